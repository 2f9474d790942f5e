"""What each part of the service works with."""

from rinp.control.controller import Controller
from rinp.control.service.operations import Operations
from rinp.control.service.waiting import Waiting


class Part:
    def __init__(self, controller: Controller, operations: Operations, waiting: Waiting) -> None:
        self._controller, self._operations, self._waiting = controller, operations, waiting
