"""The base class and the field types of everything that users write."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer, WithJsonSchema

from rinp.model import addresses

LARGEST = 1e15
"""No rate, work or capacity is larger, so that their sums and products stay finite."""

_DECIMAL = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*"
_RATE = re.compile(_DECIMAL + r"([kKmMgGtT]?)(bits?/s|bits?|bps|b/s|b)?")
_MEGABITS = {"k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_LATENCY = re.compile(_DECIMAL + r"(s|ms|us|\u00b5s|\u03bcs|ns)")
_PER_MILLISECOND = {"s": 1e-3, "ms": 1.0, "us": 1e3, "\u00b5s": 1e3, "\u03bcs": 1e3, "ns": 1e6}


class Model(BaseModel):
    """Immutable, and strict about unknown keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        validate_by_name=True,
        serialize_by_alias=True,
        use_attribute_docstrings=True,
    )


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def parse_rate(value: Any) -> Any:
    """Mbit/s from text such as `2.5 Gbit/s` or `500k`. A bare number is Mbit/s already."""
    if not isinstance(value, str):
        return _no_boolean(value)
    found = _RATE.fullmatch(value.strip())
    if not found:
        raise ValueError(f"{value!r} is not a rate; write Mbit/s as a number, or add a unit as in '2.5 Gbit/s'")
    number, prefix, unit = found.groups()
    if prefix:
        return float(number) * _MEGABITS[prefix.lower()]
    return float(number) * (1e-6 if unit else 1.0)


def parse_latency(value: Any) -> float:
    """Milliseconds from text such as `4 ms` or `250us`. A bare number is refused, since tools differ in its unit."""
    found = _LATENCY.fullmatch(value.strip()) if isinstance(value, str) else None
    if not found:
        raise ValueError(f"{value!r} is not a latency; write a number and its unit (s, ms, us or ns), as in '4 ms'")
    return float(found[1]) / _PER_MILLISECOND[found[2]]


def format_latency(milliseconds: float) -> str:
    """The text that `parse_latency` reads back as the same number."""
    return f"{float(milliseconds)!r}".removesuffix(".0") + " ms"


def _address(text: str) -> str:
    try:
        return addresses.to_text(addresses.parse(text.strip()))
    except ValueError:
        raise ValueError(f"{text!r} is not an IP address such as 10.0.0.1 or fd00::1") from None


def _prefix(text: str) -> str:
    try:
        return addresses.prefix_to_text(*addresses.parse_prefix(text.strip()))
    except ValueError:
        raise ValueError(f"{text!r} is not an IP address or prefix such as 10.0.0.0/24 or fd00::/64") from None


_NUMBER = BeforeValidator(_no_boolean)
_RATE_SCHEMA = WithJsonSchema({"anyOf": [{"type": "number", "minimum": 0}, {"type": "string"}]}, mode="validation")

Name = Annotated[str, Field(min_length=1, max_length=256)]
Amount = Annotated[float, Field(ge=0, le=LARGEST), _NUMBER]
Positive = Annotated[float, Field(gt=0, le=LARGEST), _NUMBER]
Count = Annotated[int, Field(ge=1), _NUMBER]
Priority = Annotated[int, Field(ge=-(2**31), lt=2**31), _NUMBER]
Port = Annotated[int, Field(ge=1, le=65535), _NUMBER]
Vlan = Annotated[int, Field(ge=0, le=4094), _NUMBER]
Rate = Annotated[float, Field(ge=0, le=LARGEST), BeforeValidator(parse_rate), _RATE_SCHEMA]
Bandwidth = Annotated[float, Field(gt=0, le=LARGEST), BeforeValidator(parse_rate), _RATE_SCHEMA]
Latency = Annotated[
    float,
    Field(ge=0, le=LARGEST),
    BeforeValidator(parse_latency),
    PlainSerializer(format_latency, return_type=str),
    WithJsonSchema({"type": "string", "examples": ["4 ms"]}),
]
"""Milliseconds in memory; text with a unit wherever it is read or written."""
Address = Annotated[str, AfterValidator(_address)]
Prefix = Annotated[str, AfterValidator(_prefix)]
