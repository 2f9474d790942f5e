"""Units as people spell them: in a header, in the name of an attribute, or after a number."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

_PREFIXES = {
    **dict.fromkeys(("k", "kilo"), 1e-3),
    **dict.fromkeys(("m", "meg", "mega"), 1.0),
    **dict.fromkeys(("g", "gig", "giga"), 1e3),
    **dict.fromkeys(("t", "tera"), 1e6),
    "": 1e-6,
    "ki": 2**10 / 1e6,
    "mi": 2**20 / 1e6,
    "gi": 2**30 / 1e6,
    "ti": 2**40 / 1e6,
}
_RATE = re.compile(rf"({'|'.join(_PREFIXES)})(?:bits?|b)?(?:(?:/|per|p)?(?:s|secs?|seconds?))?")
_BYTES = re.compile(r"(?<![A-Za-z])([kKMGT]i?)?(B(?!PS)(ps|/[sS]\w*)?|o(/s)?)(?![A-Za-z])|(?i:byte|octet)")
_MILLISECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1e3),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisecond", "milliseconds"), 1.0),
    **dict.fromkeys(("us", "\u03bcs", "usec", "usecs", "\u03bcsec", "micros", "microsecond", "microseconds"), 1e-3),
    **dict.fromkeys(("ns", "nsec", "nanosecond", "nanoseconds"), 1e-6),
}
_KILOMETRES = {
    **dict.fromkeys(("km", "kilometres", "kilometers"), 1.0),
    **dict.fromkeys(("m", "metres", "meters"), 1e-3),
    **dict.fromkeys(("mi", "miles"), 1.609344),
}
_OTHER_UNIT = re.compile(
    r"[/%\u00d7]|000|\bx ?\d|\d ?[ex^]|\b(per|thousands?|millions?|billions?|packets?|pkts?|[kmg]?pps|erlangs?)\b"
    r"|bits?\b|bps\b|\d ?[kmgt]b?\b",
    re.IGNORECASE,
)
_QUANTITY = re.compile(r"\s*(\+?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(.*)", re.DOTALL)
_LONGEST = 100


def _letters(unit: str) -> str:
    """A unit without case, brackets, spaces and a leading `in`."""
    return re.sub(r"[^\w/%]|_", "", re.sub(r"^[\W_]*(in[\W_]+)?", "", unit.casefold()))


def in_bytes(unit: str) -> bool:
    return bool(_BYTES.search(unit))


def _megabits(unit: str) -> float | None:
    letters = _letters(unit)
    if letters in ("ge", "gbe", "gige"):
        return 1e3
    found = _RATE.fullmatch(letters)
    # A time, such as `s` or `ms`, would otherwise pass as a rate with the bits left out.
    if not found or not letters or letters in _MILLISECONDS or in_bytes(unit) or not (found[1] or "b" in letters):
        return None
    return _PREFIXES[found[1]]


def scaled(number: float, unit: float) -> float:
    """Division by a power of ten is correctly rounded; multiplication by its inverse is not."""
    inverse = round(1 / unit)
    return number / inverse if math.isclose(inverse * unit, 1) else number * unit


class Measure(NamedTuple):
    number: float
    unit: float | None
    """None if no unit follows the number."""


@dataclass(frozen=True)
class Quantity:
    """Something that has units."""

    base: str
    """The unit that rinp keeps it in."""
    size: Callable[[str], float | None]
    """The size of a unit in `base`; None if the text is no unit of this quantity."""

    def measure(self, value: object) -> Measure | None:
        """A number, not negative, with or without a unit after it; None for anything else."""
        found = _QUANTITY.fullmatch(str(value)[:_LONGEST])
        if not found or not math.isfinite(number := float(found[1])):
            return None
        if not (rest := found[2].strip()):
            return Measure(number, None)
        unit = self.size(rest) if rest[0].isalpha() else None
        return Measure(number, unit) if unit else None


RATE = Quantity("Mbit/s", _megabits)
TIME = Quantity("ms", lambda unit: _MILLISECONDS.get(_letters(unit)))
LENGTH = Quantity("km", lambda unit: _KILOMETRES.get(_letters(unit)))


def may_be_unit(text: str) -> bool:
    """Whether text that is no known unit still looks like one, so that a number under it cannot be trusted."""
    return in_bytes(text) or bool(_OTHER_UNIT.search(text.replace("_", " ")))


def squeezed(text: str) -> str:
    """A name without case and punctuation."""
    return re.sub(r"[\W_]", "", text[:_LONGEST]).casefold()


class Heading(NamedTuple):
    name: str
    rest: str
    """What follows the name: a unit, or a remark in brackets."""


def split_heading(text: str, names: Mapping[str, Quantity | None]) -> Heading | None:
    """The longest of the squeezed `names` that a header such as `Link speed (Gb/sec)` or `delay_ms` starts with."""
    text = text[:_LONGEST]
    for end in range(len(text), 0, -1):
        if not text[end - 1].isalnum() or (name := squeezed(text[:end])) not in names:
            continue
        rest, quantity = text[end:], names[name]
        if not re.search(r"[^\W_]|%", rest):
            return Heading(name, "")
        # One letter that is joined to the name is a plural, as in `delays`, and no unit.
        plural = len(rest) == 1 and rest.isupper() == text[end - 1].isupper()
        is_unit = quantity and not plural and (quantity.size(rest) or may_be_unit(rest))
        if is_unit or rest.lstrip(" _")[0] in "([":
            return Heading(name, rest.strip(" _-,:"))
    return None
