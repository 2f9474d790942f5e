"""Numba, for the planner and for admission, with a cache that never gives stale or damaged code."""

import hashlib
import pickle
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, serialize

F = TypeVar("F", bound=Callable[..., Any])

_IMPORT = re.compile(r"^ *(?:from +(\.*)([\w.]*) +)?import +(\([^)]*\)|.*)", re.MULTILINE)


def compiled(function: F, **options: Any) -> F:
    """Compile on first use, and cache beside the source or else in the user's cache folder."""
    dispatcher = numba.njit(**options)(function)
    with suppress(RuntimeError, OSError):  # Neither folder is writable, or the source cannot be read.
        dispatcher._cache = _Cache(function)
    return cast(F, dispatcher)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Numba watches only a function's own file, yet compiles in the helpers and constants of other files too."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, _source_digest(function))

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):  # On a full disk the code still runs, and the next process compiles it again.
            super().save_overload(signature, result)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """A damaged file counts as missing, so Numba compiles again and overwrites it.

    Numba writes the index before the code. So the code's own file says which source and signature it is for.
    """

    def save(self, key: Any, data: Any) -> None:
        payload = serialize.dumps((key, data))
        super().save(key, (self._checksum(payload), payload))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # Unpickling damaged bytes can raise any exception.
            if (entry := super().load(key)) and entry[0] == self._checksum(entry[1]):
                saved_key, data = pickle.loads(entry[1])
                return data if saved_key == key else None
        return None

    def _load_index(self) -> Any:
        with suppress(Exception):
            index = super()._load_index()
            if set(index.values()) == {self._data_name(number + 1) for number in range(len(index))}:
                return index
        return {}

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._source_stamp + numba.__version__.encode() + payload).digest()


def _source_digest(function: Callable[..., Any]) -> bytes:
    """A hash of the function's file, and of each file of its project that this imports, directly or not."""
    own = Path(function.__code__.co_filename).absolute()
    root = own.parents[function.__module__.count(".") + (own.name == "__init__.py")]
    digest, files = hashlib.sha256(), [own]
    for file in files:
        source = file.read_bytes()
        digest.update(hashlib.sha256(source).digest())
        files += [each for each in _imported_files(root, file, source) if each not in files]
    return digest.digest()


@cache
def _imported_files(root: Path, file: Path, source: bytes) -> list[Path]:
    """The files in `file`'s top-level package that its import statements name. A pattern is faster than `ast`."""
    package = file.relative_to(root).parts[:-1]

    def modules() -> Iterator[tuple[str, ...]]:
        for dots, parent, names in _IMPORT.findall(re.sub(r"#.*", "", source.decode(errors="replace"))):
            base = (*(package[: len(package) + 1 - len(dots)] if dots else ()), *filter(None, parent.split(".")))
            yield base
            yield from ((*base, *name.split(".")) for name in re.findall(r"\w[\w.]*", names))

    paths = [root.joinpath(*parts) for parts in modules() if parts and parts[:1] == package[:1]]
    candidates = (each for path in paths for each in (path.with_suffix(".py"), path / "__init__.py"))
    return sorted({each for each in candidates if each.is_file()})
