"""The controller's state in SQLite: JSON records, each under a kind and a key."""

import json
import sqlite3
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from pydantic_core import PydanticSerializationError, to_json

from rinp.model.errors import InputError

VERSION = 2
"""Version 2 has more kinds of records. Those of version 1 are read as they are."""
IN_MEMORY = ":memory:"

_APPLICATION_ID = int.from_bytes(b"rinp", "big")
_SCHEMA = f"""
BEGIN;
CREATE TABLE records (
    kind TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, key)
) WITHOUT ROWID;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""
_PUT, _DELETE = "INSERT OR REPLACE INTO records VALUES (?, ?, ?)", "DELETE FROM records WHERE kind = ? AND key = ?"
_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode

Records = Mapping[tuple[str, object], Any]
"""Values by kind and key. None deletes a record."""
Texts = dict[tuple[str, str], str | None]
"""The same with each value as JSON text, as it is stored."""


class StoreError(Exception):
    """The state could not be written."""


class Store:
    """Changes gather in memory until `commit` writes them as one transaction. One controller has the file at a time."""

    mend = "free space on its disk, or make it writable"
    """What to do when it cannot be written."""

    def __init__(self, path: str = IN_MEMORY) -> None:
        self.path = path
        self.wake: Callable[[], None] = lambda: None
        self._pending: dict[tuple[str, str], Any] = {}
        self._unwritten: Texts = {}
        self._synchronous = "NORMAL"
        try:
            fresh = path == IN_MEMORY or self._is_fresh(Path(path))
            self._db = sqlite3.connect(path, isolation_level=None, timeout=0, check_same_thread=False)
            self._db.executescript("PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL;")
            self._db.executescript(_SCHEMA if fresh else "BEGIN EXCLUSIVE; COMMIT;")
            self._db.execute("PRAGMA synchronous = NORMAL")
        except (sqlite3.OperationalError, OSError) as error:
            problem = "another controller is using it" if "locked" in str(error) else str(error)
            raise InputError(f"{path}: cannot open the state: {problem}; set RINP_STATE to another file") from None
        except sqlite3.DatabaseError as error:
            raise self.damaged(error) from None

    def upgrade(self) -> None:
        """Call this once all records have been read, so that a state that is refused stays as it is."""
        if self._db.execute("PRAGMA user_version").fetchone()[0] < VERSION:
            self._db.execute(f"PRAGMA user_version = {VERSION}")

    def damaged(self, cause: object) -> InputError:
        return InputError(
            f"{self.path}: the state is damaged ({cause}), and was left as it is; "
            "restore a copy, or move it away to start with no flows"
        )

    def _is_fresh(self, path: Path) -> bool:
        """Looks without writing, so that a file that is refused stays as it is."""
        if not path.exists() or not path.stat().st_size:
            path.parent.mkdir(parents=True, exist_ok=True)
            return True
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True, timeout=0)) as db:
            owner, version, tables, verdict = (
                db.execute(query).fetchone()[0]
                for query in (
                    "PRAGMA application_id",
                    "PRAGMA user_version",
                    "SELECT count(*) FROM sqlite_master",
                    "PRAGMA quick_check(1)",
                )
            )
        if not (owner or tables):
            return True
        if owner != _APPLICATION_ID:
            raise InputError(f"{path}: this is another program's database; set RINP_STATE to another file")
        if version > VERSION:
            raise InputError(
                f"{path}: the state has version {version}, and this rinp reads up to {VERSION}; "
                "upgrade rinp, or set RINP_STATE to another file"
            )
        if verdict != "ok":
            raise self.damaged(" ".join(verdict.split()))
        return False

    def load(self, kind: str) -> dict[str, Any]:
        rows = self._db.execute("SELECT key, value FROM records WHERE kind = ?", (kind,))
        return {key: json.loads(value) for key, value in rows}

    def texts(self) -> Texts:
        """Every record."""
        return {(kind, key): text for kind, key, text in self._db.execute("SELECT kind, key, value FROM records")}

    def put(self, kind: str, key: object, value: Any) -> None:
        """Set a record, or delete it with None. A function is called for its value when that is written."""
        self._pending[kind, str(key)] = value
        self.wake()

    def commit(self) -> None:
        """Write what has gathered. It survives the process being killed. After an error, it stays for the next try."""
        if self._pending or self._unwritten:
            self._unwritten.update(self._take_pending())
            self._write({}, "NORMAL")

    def write(self, records: Records) -> None:
        """Write these records now, with all that has gathered, so that they survive a power cut too.

        After an error, they are neither on disk nor kept.
        """
        self.write_texts({(kind, str(key)): _text(value) for (kind, key), value in records.items()})

    def write_texts(self, records: Texts) -> None:
        self._unwritten.update(self._take_pending())
        self._write(records, "FULL")

    def when_stored(self, then: Callable[[], None]) -> None:
        """Call `then` once all that was committed is stored, or has failed to be."""
        then()

    def _take_pending(self) -> Texts:
        texts = {key: _text(value) for key, value in self._pending.items()}
        self._pending.clear()
        return texts

    def _write(self, records: Texts, synchronous: str) -> None:
        try:
            if synchronous != self._synchronous:
                self._db.execute(f"PRAGMA synchronous = {synchronous}")
                self._synchronous = synchronous
            with self._db:
                self._db.execute("BEGIN")
                for batch in self._unwritten.items(), records.items():
                    self._db.executemany(_PUT, ((*key, text) for key, text in batch if text is not None))
                    self._db.executemany(_DELETE, (key for key, text in batch if text is None))
        except sqlite3.Error as error:
            raise StoreError(f"cannot write the state to {self.path}: {error}") from None
        self._unwritten.clear()

    def close(self) -> None:
        self._db.close()


def _text(value: Any) -> str | None:
    if value is None:
        return None
    value = value() if callable(value) else value
    try:
        return to_json(value).decode()
    except PydanticSerializationError:  # Text that is no valid Unicode.
        return _encode(value)
