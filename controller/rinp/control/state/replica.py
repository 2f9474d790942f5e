"""A controller's copy of a state that several controllers share."""

import json
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

from rinp.control.state.store import IN_MEMORY, Store, StoreError, Texts


class Log(Protocol):
    """Where the leader's changes go for one term. They are stored in order, and each whole or not at all."""

    @property
    def is_leading(self) -> bool:
        """Whether it is certain that no other controller leads at this moment."""

    @property
    def failure(self) -> str | None:
        """Why changes are not being stored."""

    @property
    def stored(self) -> int:
        """The number of the last change that is stored."""

    def append(self, records: Texts) -> int:
        """Returns the number of the change. It is tried until it is stored, or the term ends."""

    def wait(self, number: int) -> None:
        """Block until that change is stored, or there is a `failure`."""


class Change(NamedTuple):
    """A record's texts. None stands for no record."""

    old_text: str | None
    new_text: str | None

    @property
    def before(self) -> Any:
        return self.old_text and json.loads(self.old_text)

    @property
    def after(self) -> Any:
        return self.new_text and json.loads(self.new_text)


class Replica(Store):
    """On a standby, it takes the leader's records, and its own changes gather unwritten. Once it leads, they go out."""

    mend = "see to etcd"

    def __init__(self, name: str) -> None:
        super().__init__(IN_MEMORY)
        self.path = name
        self.log: Log | None = None
        self._appended = 0
        self._held: deque[tuple[int, Callable[[], None]]] = deque()

    def receive(self, records: Texts) -> dict[tuple[str, str], Change]:
        """Take in the leader's records. Returns those that differ from what was there."""
        changes = {key: Change(old, records[key]) for key, old in self._read(records).items() if old != records[key]}
        self._write(records, "NORMAL")
        return changes

    def discard(self, keys: Iterable[tuple[str, str]] | None = None) -> None:
        """Drop a standby's own changes to these records, or to all."""
        for key in list(self._pending) if keys is None else keys:
            self._pending.pop(key, None)

    def commit(self) -> None:
        if self.log is None:
            return
        if self._pending:
            self._append(self.log, self._take_pending())
        if failure := self.log.failure:
            raise StoreError(failure)

    def write_texts(self, records: Texts) -> None:
        """A write that was not confirmed may still be stored, so it is followed by one that undoes it."""
        log = self.log
        if log is None or log.failure:
            raise StoreError(log.failure if log else "this controller does not lead")
        gathered = self._take_pending()
        before = self._read(records) | {key: gathered[key] for key in records if key in gathered}
        self._append(log, gathered | records)
        log.wait(self._appended)
        if log.stored < self._appended:
            self._append(log, before)
            raise StoreError(log.failure or "the state was not stored in time")

    def when_stored(self, then: Callable[[], None]) -> None:
        self._held.append((self._appended, then))
        self.release()

    def release(self) -> None:
        """Make the calls that need wait no longer. None is made unless this controller is sure that it leads."""
        log, held = self.log, self._held
        while held and log and log.is_leading and (held[0][0] <= log.stored or log.failure):
            held.popleft()[1]()

    def close(self) -> None:
        if self.log:
            self.log.wait(self._appended)

    def _append(self, log: Log, records: Texts) -> None:
        self._write(records, "NORMAL")
        self._appended = log.append(records)

    def _read(self, keys: Iterable[tuple[str, str]]) -> Texts:
        query = "SELECT value FROM records WHERE kind = ? AND key = ?"
        return {key: (self._db.execute(query, key).fetchone() or [None])[0] for key in keys}
