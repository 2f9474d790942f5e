"""The thread that reads the state from etcd on a standby, and writes it there on the leader."""

from collections.abc import Callable
from typing import NamedTuple

from rinp.control.state.store import Texts
from rinp.etcd.address import Address
from rinp.etcd.election import Election, Term, now
from rinp.etcd.gateway import EtcdError, Gateway, RefusedError
from rinp.etcd.history import History
from rinp.etcd.log import DeposedError, RecordLog
from rinp.runtime.native import threading

POLL_INTERVAL = 0.1
PATIENCE = 4.0
"""Seconds after which a change that is not stored counts as failed. etcd takes 1 to 2 s to elect its own leader."""


class Outbox:
    """The replica's `Log`. The changes that gather while one is on its way go out together."""

    def __init__(self, term: Term, election: Election) -> None:
        self.term, self._election = term, election
        self.stored = 0
        self.is_deposed = False
        self.error: EtcdError | None = None
        self._changed = threading.Condition()
        self._waiting: Texts = {}
        self._appended = 0
        self._progress = now()
        """When a change was last stored, or else when the first that is not was made."""

    @property
    def is_leading(self) -> bool:
        return self._election.has_lease and not self.has_ended

    @property
    def has_ended(self) -> bool:
        return self.is_deposed or self._election.term != self.term

    @property
    def failure(self) -> str | None:
        if self.has_ended:
            return "this controller does not lead any more"
        is_late = self.stored < self._appended and now() > self._progress + PATIENCE
        if is_late or isinstance(self.error, RefusedError) or not self._election.has_lease:
            return f"cannot write the state: {self.error or 'etcd does not answer in time'}"
        return None

    def append(self, records: Texts) -> int:
        with self._changed:
            if self.stored == self._appended:
                self._progress = now()
            self._waiting.update(records)
            self._appended += 1
            self._changed.notify_all()
            return self._appended

    def wait(self, number: int) -> None:
        with self._changed:
            while self.stored < number and not self.failure:
                self._changed.wait(0.02)

    def take(self, seconds: float) -> tuple[Texts, int]:
        with self._changed:
            self._changed.wait_for(lambda: self.stored < self._appended, seconds)
            records, self._waiting = self._waiting, {}
            return records, self._appended

    def confirm(self, number: int) -> None:
        with self._changed:
            self.stored, self.error, self._progress = number, None, now()
            self._changed.notify_all()


class News(NamedTuple):
    records: Texts
    time: float
    """When etcd was asked."""
    term: Term | None
    """The term that this controller had by then, in which nothing more will come."""


class Replication:
    def __init__(self, address: Address, election: Election, ring: Callable[[], None]) -> None:
        gateway = Gateway(address)
        self._log, self._history, self._election, self._ring = RecordLog(gateway), History(gateway), election, ring
        self._lock, self._is_due = threading.Lock(), threading.Event()
        self._outbox: Outbox | None = None
        self._news: News | None = None
        self._wants_all = True

    def follow(self) -> None:
        """Stop writing. The next news has every record."""
        with self._lock:
            self._outbox, self._news, self._wants_all = None, None, True
        self.hurry()

    def lead(self, term: Term) -> Outbox:
        self._outbox = outbox = Outbox(term, self._election)
        self.hurry()
        return outbox

    def hurry(self) -> None:
        self._is_due.set()

    def take(self) -> News | None:
        with self._lock:
            news, self._news = self._news, None
        return news

    def run(self) -> None:
        while True:
            self._is_due.clear()
            outbox = self._outbox
            if outbox is None:
                self._read()
            elif not outbox.has_ended:
                self._write(outbox)
            self._is_due.wait(POLL_INTERVAL)

    def _read(self) -> None:
        term, asked = self._election.term, now()
        try:
            records = self._log.read()
        except EtcdError:
            return
        with self._lock:
            if self._wants_all:
                records, self._wants_all = dict(self._log.records), False
            elif self._news:
                self._news.records.update(records)
                records = self._news.records
            self._news = News(records, asked, term)
        self._ring()

    def _write(self, outbox: Outbox) -> None:
        log, number = self._log, 0
        while self._outbox is outbox and not outbox.has_ended:
            try:
                if not log.is_sending:
                    records, number = outbox.take(POLL_INTERVAL)
                    if records:
                        log.begin(records)
                while log.is_sending:
                    log.send(outbox.term)
                if number > outbox.stored or outbox.error:
                    outbox.confirm(number)
                    self._ring()
                log.shorten(outbox.term)
                self._history.compact_if_due()
            except DeposedError:
                outbox.is_deposed = True
            except EtcdError as error:
                outbox.error = error
                self._is_due.wait(POLL_INTERVAL)
                self._is_due.clear()
