"""How to read a network, and what to add to it."""

import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from rinp.formats import text
from rinp.formats.text import Document
from rinp.formats.units import TIME
from rinp.model.traffic import Demand

Path = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field but `place_later` and `warn` has a flag of the same name."""

    demands: Path | Mapping[Any, Any] | Iterable[Demand | Mapping[str, Any]] | None = None
    """In place of the network's own: a file, `{(source, target): rate}`, or items as in a scenario file."""
    uniform_demands: float | str | None = None
    """In place of the network's own: this rate from every switch to every other."""
    load: float | None = None
    """Scale the demands so that, on fewest-hop paths, the busiest link carries this share of its capacity."""
    default_capacity: float | str | None = None
    """The capacity of links that have none."""
    two_way: bool = False
    """Makes one-way links two-way."""
    latency_unit: str | None = None
    """The unit of latencies that are bare numbers."""
    derive_latency: bool = False
    """Gives each link that has no latency that of light in fibre, over its length or between its coordinates."""
    compute: Iterable[Any] | Mapping[Any, float | None] = ()
    """The switches that get a compute host, alone or mapped to its capacity."""
    compute_count: int = 0
    """How many of the best connected switches get a compute host."""
    compute_capacity: float | None = None
    """The capacity of added hosts that have none."""
    work_per_mbit: float | None = None
    """Gives each demand without a chain one step, with this much work for each Mbit/s."""
    place_later: bool = False
    """Allows `work_per_mbit` with no compute host, for a plan that will place them."""
    encoding: str | None = None
    """The code page of files that have no byte-order mark."""
    decimal_mark: str | None = None
    """`.` or `,`, for CSV files that leave it in doubt."""
    warn: text.Warn = warnings.warn
    """Receives each warning."""


def checked(options: ReadOptions) -> ReadOptions:
    """The options with their rates as numbers."""
    flags = Document("options", "", options.warn)
    numbers: dict[str, Any] = {}
    for name in ("uniform_demands", "load", "default_capacity", "compute_capacity", "work_per_mbit"):
        flag, problems = "--" + name.replace("_", "-"), len(flags.problems)
        numbers[name] = flags.amount(getattr(options, name), flag)
        if numbers[name] == 0 and len(flags.problems) == problems and name in ("load", "default_capacity"):
            flags.report(f"{flag} must be above 0")
    if options.demands is not None and options.uniform_demands is not None:
        flags.report("give --demands or --uniform-demands, not both")
    if not isinstance(options.compute_count, int) or options.compute_count < 0:
        flags.report(f"--compute-count must not be negative or a fraction, but is {options.compute_count!r}")
    if options.latency_unit is not None and not TIME.size(str(options.latency_unit)):
        flags.report(f"--latency-unit must be s, ms, us or ns, not {options.latency_unit!r}")
    named = bool(options.compute) or options.compute == 0  # type: ignore[comparison-overlap]
    if options.compute_capacity is not None and not (named or options.compute_count):
        flags.report("--compute-capacity needs --compute or --compute-count")
    if not isinstance(options.encoding, str | None):
        flags.report(f"--encoding must be a name such as cp1250, not {options.encoding!r}")
    if options.decimal_mark not in (None, ".", ","):
        flags.report(f"--decimal-mark must be '.' or ',', not {options.decimal_mark!r}")
    flags.raise_problems()
    one_switch = isinstance(options.compute, str) or not isinstance(options.compute, Iterable)
    return replace(options, **numbers, compute=[options.compute] if one_switch and named else options.compute or ())
