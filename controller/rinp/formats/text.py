"""From a file's bytes to its text, however it was saved."""

import codecs
import gc
import gzip
import io
import math
import re
import sys
import unicodedata
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from rinp.formats.units import RATE, in_bytes, scaled
from rinp.model.errors import InputError, suggest
from rinp.model.fields import LARGEST, parse_rate

MAX_BYTES = 128 * 2**20
"""The largest file, after decompression."""
MAX_DEPTH = 32
"""The deepest nesting of lists, mappings or elements."""
MAX_VALUES = 10_000_000
"""The most values in a file, not counting what YAML aliases repeat."""
MAX_LISTED = 100
"""The most problems that one error spells out."""
TOO_DEEP = f"nested more than {MAX_DEPTH} deep, which is the limit"
TOO_MANY = f"holds more than {MAX_VALUES:,} values, which is the limit"

Warn = Callable[[str], None]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding=["']([\w.-]+)["']""")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@contextmanager
def without_collector() -> Iterator[None]:
    """Reading and writing make many objects and no cycles. Searching them for cycles would take half of the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def printable(text: str) -> str:
    """One line of text that cannot steer a terminal."""
    return _UNPRINTABLE.sub(lambda found: repr(found[0])[1:-1], text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "es" if noun.endswith(("ch", "ss")) else "s")


@dataclass(frozen=True)
class Document:
    """A file's text, and the way to say what is wrong with it."""

    name: str
    text: str
    on_warning: Warn
    problems: list[tuple[int | None, str]] = field(default_factory=list)
    """What a reader has found wrong so far. It reads on, so that one run reports everything."""

    def warn(self, message: str) -> None:
        self.on_warning(printable(f"{self.name}: {message}"))

    def warn_of(self, examples: list[str], noun: str, message: str, most: int = 3) -> None:
        """One warning for all the cases of a kind, if there are any. `{}` in the message stands for their number."""
        if examples:
            more = f" and {len(examples) - most:,} more" if len(examples) > most else ""
            shown = ", ".join(example[:80] for example in examples[:most])
            self.warn(f"{message.replace('{}', counted(len(examples), noun), 1)}: {shown}{more}")

    def report(self, message: str, line: int | None = None) -> None:
        self.problems.append((line, message))
        if len(self.problems) > 100 * MAX_LISTED:
            raise self.errors([*self.problems[: MAX_LISTED - 1], (line, "too many problems; stopped reading here")])

    def report_unknown(self, noun: str, name: str, known: Collection[str], line: int | None = None) -> None:
        hint = suggest(name[:256], known) if len(self.problems) < MAX_LISTED else ""
        self.report(f"unknown {noun} {name!r}{hint}", line)

    def raise_problems(self) -> None:
        if self.problems:
            raise self.errors(list(dict.fromkeys(self.problems)))

    def amount(self, value: object, what: str, line: int | None = None, unit: float = 1.0) -> float | None:
        """A rate in Mbit/s, or work; None if there is none. A number without a unit is multiplied by `unit`."""
        if value is None or (isinstance(value, str) and not value.strip()):
            return None
        try:
            if isinstance(value, str) and value.strip()[-1].isalpha():
                measure = RATE.measure(value)
                number = scaled(measure.number, measure.unit or 1.0) if measure else math.nan
            else:
                number = scaled(float(parse_rate(value)), unit)
        except (ValueError, TypeError, OverflowError):
            number = math.nan
        if not 0 <= number <= LARGEST:
            hint = "; give bits a second, not bytes" if isinstance(value, str) and in_bytes(value[:100]) else ""
            self.report(f"{what} must be a number from 0 to {LARGEST:g}, not {value!r}{hint}", line)
            return 0.0
        return number

    def error(self, message: str, line: int | None = None) -> InputError:
        return self.errors([*self.problems, (line, message)])

    def errors(self, problems: list[tuple[int | None, str]], total: int = 0) -> InputError:
        """One error for all `problems`, each with its line if known. `total` counts those left out of the list too."""
        listed = sorted(problems[:MAX_LISTED], key=lambda problem: problem[0] or 0)
        lines = [printable(f"{self.name}{f', line {line}' if line else ''}: {text}"[:600]) for line, text in listed]
        if (rest := max(total, len(problems)) - len(listed)) > 0:
            lines.append(f"... and {rest:,} more")
        return InputError("\n".join(lines))

    def line_at(self, offset: int) -> int:
        return self.text.count("\n", 0, offset) + 1


def read(path: str, warn: Warn, encoding: str | None = None) -> Document:
    """The text of a file, or of standard input for `-`."""
    file = Document("standard input" if path == "-" else path, "", warn)
    try:
        if path == "-":
            data = bounded(sys.stdin.buffer, file)
        else:
            with Path(path).open("rb") as stream:
                data = bounded(stream, file)
    except (OSError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise file.error(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    return from_bytes(file.name, data, warn, encoding)


def from_bytes(name: str, data: bytes, warn: Warn, encoding: str | None = None) -> Document:
    """The text in a file's bytes. Gzip is recognised by content."""
    file = Document(name, "", warn)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = bounded(gzip.GzipFile(fileobj=io.BytesIO(data)), file)
        except (OSError, EOFError, zlib.error) as error:
            raise file.error(f"the gzip data is damaged: {error}") from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise file.error("this is a spreadsheet or a zip archive; save it as CSV, or unpack it")
    if data.startswith((b"BZh9", b"\xfd7zXZ")) or data[257:262] == b"ustar":
        raise file.error("this is an archive; unpack it, or give an archive of demand matrices to 'rinp series'")
    text = _decode(data, file, encoding).lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        raise file.error("this is not a text file")
    if not text or text.isspace():
        raise file.error("the file is empty")
    # macOS writes an accent as a character of its own, and such a name would match no other file's.
    text = unicodedata.normalize("NFC", text)
    return Document(file.name, text.replace("\r\n", "\n").replace("\r", "\n"), warn)


def bounded(stream: IO[bytes] | gzip.GzipFile, file: Document) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(2**20):
        chunks.append(chunk)
        size += len(chunk)
        if size > MAX_BYTES:
            raise file.error(f"holds more than {MAX_BYTES >> 20} MiB, which is the limit")
    return b"".join(chunks)


def _decode(data: bytes, file: Document, asked: str | None) -> str:
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), asked)
    start = data[:256]
    if not encoding and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if not encoding:
        try:
            # Before any declaration: editors save as UTF-8 and leave it, and other text is rarely valid UTF-8.
            return data.decode("utf-8")
        except UnicodeDecodeError as error:
            declared = _DECLARED.match(data)
            if not declared or declared[1].lower().startswith(b"utf"):
                return _decode_legacy(data, data.count(b"\n", 0, error.start) + 1, file)
            encoding = declared[1].decode()
    try:
        return data.decode(encoding)
    except LookupError:
        raise file.error(f"unknown encoding {encoding!r}") from None
    except ValueError:
        raise file.error(f"this is not {encoding} text; name its encoding with --encoding") from None


def _decode_legacy(data: bytes, line: int, file: Document) -> str:
    """Only the bytes that are not UTF-8 are taken as Windows-1252, since a file may have been edited in both."""
    if b"\0" not in data:
        file.warn(f"line {line} is not UTF-8; read it as Windows-1252 (--encoding names another code page)")
    western = {0xDC00 + byte: bytes([byte]).decode("windows-1252", "replace") for byte in range(0x80, 0x100)}
    return data.decode("utf-8", "surrogateescape").translate(western)
