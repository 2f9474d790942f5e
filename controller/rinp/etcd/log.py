"""The records, as a numbered series of changes below `PREFIX/log/`.

By default, an etcd transaction takes 128 operations and 1.5 MiB, and a change may have 50,000 records. So a change is
compressed and cut into entries, and counts only once its last entry is there.
"""

import json
import time
import zlib
from collections.abc import Callable
from itertools import islice

from rinp.control.state.store import Texts
from rinp.etcd.election import Term
from rinp.etcd.gateway import Gateway, Json, changed_at, encode, found, get, put, span
from rinp.model.errors import InputError

ENTRY_SIZE = 128 << 10
PAGE = 100
"""Entries that are read at a time."""
SLACK = 5000
"""The log is rewritten when it has this many records more than twice those of the state."""
KEPT_FOR = 10.0
"""Seconds for which entries stay after that, so that a standby need not start again."""

_FIRST, _LAST = 1, 2
_REWRITTEN_AT_A_TIME = 500


class DeposedError(Exception):
    """The term has ended, and nothing more can be written in it."""


class RecordLog:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self.records: Texts = {}
        """The state after the last whole change that was read or appended."""
        self._last = 0, 0
        """The number and the revision of the last entry."""
        self._parts: list[bytes] = []
        self._unreported: Texts = {}
        self._logged = 0
        self._unsent: list[bytes] = []
        self._sending: Texts = {}
        self._sent = 0, 0
        self._unrewritten: dict[tuple[str, str], None] = {}
        self._obsolete_below, self._delete_at = 0, 0.0

    def read(self, between_pages: Callable[[], None] = lambda: None) -> Texts:
        """Read to the end, and return the records that have changed since the last call that returned."""
        self._unsent, self._unrewritten, self._obsolete_below = [], {}, 0
        while self._read_page():
            between_pages()
        changes, self._unreported = self._unreported, {}
        return changes

    def check_access(self) -> None:
        """Raises RefusedError unless the user may write. etcd checks that even for the branch that is not taken."""
        self._gateway.transact([], [], [{"request_delete_range": span(self._gateway.address.key(""))}])

    def begin(self, records: Texts) -> None:
        """Make this the change that `send` writes. The log must have been read to its end in this term."""
        data = zlib.compress(json.dumps([[*key, text] for key, text in records.items()]).encode(), 1)
        starts = range(0, len(data), ENTRY_SIZE)
        self._unsent = [
            bytes([_FIRST * (start == 0) | _LAST * (start == starts[-1])]) + data[start : start + ENTRY_SIZE]
            for start in starts
        ]
        self._sending, self._sent = records, self._last

    @property
    def is_sending(self) -> bool:
        return bool(self._unsent)

    def send(self, term: Term) -> None:
        """Write the next entry. After an EtcdError, call it again: no entry is ever stored twice or out of order."""
        key = self._key(self._sent[0] + 1)
        conditions = [term.fence, changed_at(self._key(self._sent[0]), self._sent[1]), changed_at(key, 0)]
        is_new, answer = self._gateway.transact(conditions, [put(key, self._unsent[0])], [get(key)])
        revision = int(answer["header"]["revision"])
        if not is_new:
            earlier = [revision for _, value, revision in found(answer) if value == self._unsent[0]]
            if not (earlier and self._gateway.transact([term.fence], [get(term.key)], [])[0]):
                raise DeposedError
            revision = earlier[0]
        self._sent = self._sent[0] + 1, revision
        del self._unsent[0]
        if not self._unsent:
            self._last, self._parts = self._sent, []
            self._apply(self._sending)

    def shorten(self, term: Term) -> None:
        """Take a step to keep the log in proportion to the state: `begin` to repeat records, or delete old entries."""
        if not self._obsolete_below and self._logged > 2 * len(self.records) + SLACK:
            self._unrewritten, self._logged = dict.fromkeys(self.records), 0
            self._obsolete_below = self._last[0] + 1
        elif not self._unrewritten:
            if self._obsolete_below and time.monotonic() >= self._delete_at:
                old = {"key": encode(self._key(0)), "range_end": encode(self._key(self._obsolete_below))}
                if not self._gateway.transact([term.fence], [{"request_delete_range": old}], [])[0]:
                    raise DeposedError
                self._obsolete_below = 0
            return
        keys = list(islice(self._unrewritten, _REWRITTEN_AT_A_TIME))
        for key in keys:
            del self._unrewritten[key]
        self.begin({key: self.records.get(key) for key in keys})
        self._delete_at = time.monotonic() + KEPT_FOR

    def _read_page(self) -> bool:
        """Returns whether there is more."""
        number, revision = self._last
        page: Json = span(self._gateway.address.key("log/")) | {"key": encode(self._key(number + 1)), "limit": PAGE}
        is_next, answer = self._gateway.transact(
            [changed_at(self._key(number), revision)], [{"request_range": page}], []
        )
        if not is_next:  # The entries have been deleted up to here or further.
            self._unreported |= dict.fromkeys(self.records)
            self.records, self._last, self._parts, self._logged = {}, (0, 0), [], 0
            return True
        for key, value, revision in found(answer):
            try:
                self._take(value)
                self._last = int(key.rpartition("/")[2]), revision
            except (ValueError, LookupError, TypeError, zlib.error) as error:
                mend = "restore a backup under another prefix"
                raise InputError(f"the state in etcd is damaged at {key} ({error}); {mend}") from None
        return bool(answer["responses"][0]["response_range"].get("more"))

    def _take(self, entry: bytes) -> None:
        self._parts = [entry[1:]] if entry[0] & _FIRST else [*self._parts, entry[1:]]
        if entry[0] & _LAST:
            records = {(kind, key): text for kind, key, text in json.loads(zlib.decompress(b"".join(self._parts)))}
            self._parts = []
            self._apply(records)
            self._unreported |= records

    def _apply(self, records: Texts) -> None:
        self._logged += len(records)
        for key, text in records.items():
            if text is None:
                self.records.pop(key, None)
            else:
                self.records[key] = text

    def _key(self, number: int) -> str:
        return self._gateway.address.key(f"log/{number:016d}")
