"""What happens in the controller, as it happens."""

from collections.abc import Callable

from rinp.control.service.part import Part
from rinp.control.state.journal import LEVELS, Event

__all__ = ["KINDS", "Event", "EventService"]

KINDS = tuple(LEVELS)


class EventService(Part):
    def listen(self, listener: Callable[[Event], None]) -> None:
        """`listener` gets every event from now on, and must not block."""
        self._controller.journal.listeners.append(listener)
