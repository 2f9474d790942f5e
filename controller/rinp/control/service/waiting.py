"""How a request waits, and does long work, without holding up the controller."""

from collections.abc import Callable, Iterable, Iterator
from typing import Protocol, TypeVar

_Item = TypeVar("_Item")

CONFIRM_DEADLINE = 10.0
"""Seconds for which a request waits for the switches to confirm a flow."""
SEARCH_DEADLINE = 3.0
"""Seconds for which it waits for hosts to be found."""


class Waiting(Protocol):
    """The event loop provides this. The controller runs on during each call, so anything may change."""

    def for_call(self, subscribe: Callable[[Callable[..., None]], object], seconds: float) -> None:
        """Hand `subscribe` a callback, and return when that is called or the time is up."""

    def until(self, check: Callable[[], bool], seconds: float) -> None:
        """Return when `check` holds or the time is up."""

    def in_turns(self, items: Iterable[_Item]) -> Iterator[_Item]:
        """The items, with a turn for the event loop every few milliseconds."""
