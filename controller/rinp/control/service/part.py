"""What each part of the service works with."""

from rinp.control.controller import Controller
from rinp.control.service.operations import Operations
from rinp.control.service.waiting import CONFIRM_DEADLINE, Waiting


class Part:
    def __init__(self, controller: Controller, operations: Operations, waiting: Waiting) -> None:
        self._controller, self._operations, self._waiting = controller, operations, waiting

    def _await_graph(self) -> None:
        """Return once a change of compute hosts or drains holds for the next request."""
        self._waiting.until(lambda: not self._controller.compiler.is_busy, CONFIRM_DEADLINE)
