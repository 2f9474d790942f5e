"""What the controller needs of a connection to a switch."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

from rinp.control.base.tasks import Steps
from rinp.pipeline.rules import Action, Entry, Key, Rule, RuleKey, Table


class Port(NamedTuple):
    number: int
    up: bool
    speed: float
    """Mbit/s, or 0 if the switch does not say."""


class Reading(NamedTuple):
    """A switch's counters."""

    ports: Mapping[int, int]
    """Bytes sent, by port."""
    flows: Mapping[int, int]
    """Bytes matched in the table FLOWS, by cookie."""
    rules: Mapping[RuleKey, tuple[int, int]]
    """Packets and bytes matched in the other tables that were asked for."""
    unsent: Mapping[int, int]
    """Packets that were dropped in sending, by port."""


class MeterReading(NamedTuple):
    """A meter's counters. A switch may start them anew when the meter is changed."""

    seconds: float
    """Since it was added."""
    octets: int
    dropped: int
    """Packets."""


MeterReadings = Mapping[int, MeterReading]


class Channel(Protocol):
    """Nothing here blocks. Answers come in the order of the requests, unless the connection ends first."""

    def apply(self, entry: Entry, replace: bool = False) -> None:
        """Add an entry, or replace the one with its key. The controller is told if the switch refuses."""

    def delete(self, key: Key) -> None: ...

    def bundle(self, changes: Mapping[RuleKey, Rule | None], done: Callable[[str | None], None]) -> Steps:
        """Add, replace and (with None) delete rules all at once. If the switch refuses any, it changes none.

        `done` is given the switch's reason, or None.
        """

    def send_frame(self, frame: bytes, port: int) -> None: ...

    def resubmit(self, frame: bytes, in_port: int, actions: Sequence[Action] = ()) -> None:
        """Put a frame through the tables as if it had just arrived, or else apply these actions to it."""

    def barrier(self, done: Callable[[], None]) -> None:
        """Call `done` once the switch has carried out everything sent so far."""

    def read_tables(self, done: Callable[[Mapping[Key, Hashable]], None]) -> None:
        """Fetch the fingerprint of every entry in the switch, but for the rules that drop refused flows."""

    def read_shared(self, done: Callable[[Mapping[Key, Hashable]], None]) -> None:
        """As `read_tables`, without the rules that have a flow's cookie."""

    def fingerprint(self, entry: Entry) -> Hashable: ...

    def read_entries(self, done: Callable[[Iterable[Entry]], None]) -> None:
        """Fetch every rule and group in the switch. Each is decoded only as it is taken from the iterable."""

    def read_counters(self, tables: Iterable[Table], done: Callable[[Reading], None]) -> None: ...

    def read_meters(self, numbers: Iterable[int], done: Callable[[MeterReadings], None]) -> None: ...

    def close(self) -> None: ...
