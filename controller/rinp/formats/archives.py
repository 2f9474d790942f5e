"""The files in a folder or an archive, with the time that each is about. Nothing is unpacked to disk."""

import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

from rinp.formats import text
from rinp.formats.text import Document

MAX_FILES = 200_000
MAX_TOTAL_BYTES = 8 * 2**30
_HEADER_BYTES = 2048
_TIME = (
    r"((?:19|20)\d\d)[-_.]?([01]\d)(?:[-_.]?([0-3]\d)"
    r"(?:[-_.T ]?([0-2]\d)(?:[-_.:h]?([0-5]\d)(?:[-_.:]?([0-5]\d))?)?)?)?"
)
_IN_NAME = re.compile(rf"(?<!\d){_TIME}(?!\d)")
_IN_TEXT = re.compile(rf"(?:<time>|<date>|\n[ \t]*time[ \t]*=)\s*{_TIME}(?!\d)")
_NO_DATA = re.compile(r"(readme|licen[cs]e|copying|thumbs\.db|desktop\.ini)\b.*", re.IGNORECASE)
_DAMAGED = (OSError, EOFError, RuntimeError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


class Member(NamedTuple):
    name: str
    time: datetime | None
    packed: bytes
    """Compressed, so that months of matrices fit in memory, and can be sent to workers that lack the files."""

    def has(self, marker: str) -> bool:
        """Whether this ASCII text is near the start of the file."""
        return marker.encode() in zlib.decompressobj().decompress(self.packed, _HEADER_BYTES)

    def document(self, warn: text.Warn, encoding: str | None = None) -> Document:
        return text.from_bytes(self.name, zlib.decompress(self.packed), warn, encoding)


def read(path: str, wanted: Callable[[datetime], bool] = lambda _: True) -> list[Member]:
    """The files at any depth, without hidden ones and READMEs, in order of name. A time must be `wanted`."""
    whole = Document(path, "", lambda _: None)
    members: list[Member] = []
    total = 0
    try:
        for number, (name, opened) in enumerate(_entries(whole)):
            if number >= MAX_FILES or total > MAX_TOTAL_BYTES:
                raise whole.error(f"holds more than {MAX_FILES:,} files or {MAX_TOTAL_BYTES >> 30} GiB, the limits")
            parts = PurePosixPath(name).parts
            if not parts or _NO_DATA.fullmatch(parts[-1]) or any(map(_is_hidden, parts)):
                continue
            if (time := _time(_IN_NAME, parts[-1])) and not wanted(time):
                continue
            with opened() as stream:
                data = text.bounded(stream, Document(f"{path}: {name}", "", whole.on_warning))
            total += len(data)
            time = time or _time(_IN_TEXT, data[:_HEADER_BYTES].decode("latin-1"))
            if not time or wanted(time):
                members.append(Member("/".join(parts), time, zlib.compress(data, 1)))
    except _DAMAGED as error:
        cause = getattr(error, "strerror", None) or f"the archive is damaged or locked ({error})"
        raise whole.error(f"cannot be read: {cause}") from None
    return sorted(members, key=lambda member: _natural(member.name))


def _entries(whole: Document) -> Iterator[tuple[str, Callable[[], IO[bytes] | Any]]]:
    """The name of each regular file, and the way to open it before the next is asked for."""
    path = Path(whole.name)
    if path.is_dir():
        for folder, inner, names in os.walk(path):
            inner[:] = [name for name in inner if not _is_hidden(name)]
            for file in filter(Path.is_file, (Path(folder, name) for name in names)):
                yield file.relative_to(path).as_posix(), partial(file.open, "rb")
    elif tarfile.is_tarfile(path):
        with tarfile.open(path) as tar:
            yield from ((entry.name, partial(tar.extractfile, entry)) for entry in tar if entry.isfile())
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            files = [entry for entry in archive.infolist() if not entry.is_dir()]
            yield from ((entry.filename, partial(archive.open, entry)) for entry in files)
    else:
        raise whole.error("is neither a folder nor a whole tar or zip archive")


def _is_hidden(name: str) -> bool:
    return name == "__MACOSX" or (name.startswith(".") and name != "..")


def _time(pattern: re.Pattern[str], where: str) -> datetime | None:
    """As in `20040301-0005`, `2005-01-01-00-30`, `2005-01-01T00:30:00`, `20050201` and `200402`."""
    for year, month, day, hour, minute, second in reversed(pattern.findall(where)):
        with suppress(ValueError):
            return datetime(int(year), int(month), int(day or 1), int(hour or 0), int(minute or 0), int(second or 0))
    return None


def _natural(name: str) -> list[str]:
    """So that `tm9` comes before `tm10`."""
    return [part.rjust(30, "0") if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
