"""A network with a series of demand matrices, as SNDlib and TOTEM publish them."""

import os
import pickle
import re
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import Any, NamedTuple

from rinp.formats import additions, archives, loading
from rinp.formats.archives import Member
from rinp.formats.draft import distinct
from rinp.formats.options import ReadOptions, checked
from rinp.formats.text import Document, Warn, counted
from rinp.jobs import Workers
from rinp.model.errors import InputError
from rinp.model.scenario import Scenario
from rinp.model.traffic import Demand

_BATCH = 16
"""Files in one call. A call for each would cost a worker about as much as reading the file."""
_NAMED_BY_PLACE = re.compile(r"(d|demand_?)\d+")


class Matrix(NamedTuple):
    name: str
    time: datetime | None
    packed: bytes
    """Its demands. As objects, those of a few months would take gigabytes."""


@dataclass(frozen=True)
class Series:
    """What all matrices share."""

    network: Scenario
    """With its compute hosts, and no demands."""
    factor: float = 1.0
    work_per_mbit: float | None = None

    def scenario(self, matrix: Matrix) -> Scenario:
        """A demand has the same name in every matrix."""
        document = Document(matrix.name, "", lambda _: None)
        scenario = self.network.model_copy(update={"demands": pickle.loads(zlib.decompress(matrix.packed))})
        if self.factor != 1:
            scenario = additions.with_factor(scenario, self.factor, document)
        return scenario if self.work_per_mbit is None else additions.with_work(scenario, self.work_per_mbit, document)


class _Reading(NamedTuple):
    matrix: Matrix
    peak: float
    """The utilisation of the busiest link on fewest-hop paths."""
    work: float
    warnings: list[str]


def load_series(
    source: str, path: str, since: datetime | None, until: datetime | None, workers: Workers, **options: Any
) -> tuple[Series, list[Matrix]]:
    """The network `source`, and the matrices in the folder or archive `path`, in order.

    The keywords are those of `ReadOptions`. The scale for `load` and the sizes of hosts suit the heaviest matrix.
    """
    chosen = checked(ReadOptions(**options))
    if chosen.demands is not None or chosen.uniform_demands is not None:
        raise InputError("a series takes its demands from its matrices; leave out --demands and --uniform-demands")
    network = loading.read_network(loading.open_document(source, chosen), replace(chosen, demands=path))
    network = replace(network, scenario=network.scenario.model_copy(update={"demands": ()}))
    whole = Document(path, "", chosen.warn)
    readings = _read_all(_members(whole, source, since, until), network, chosen, whole, workers)

    busiest = max(readings, key=lambda reading: reading.peak)
    about, factor = Document(busiest.matrix.name, "", chosen.warn), 1.0
    if chosen.load is not None:
        factor = additions.factor_for_load(busiest.peak, chosen.load, about)
    elif network.assumed_capacity:
        loading.warn_of_overload(busiest.peak, about)
    series = Series(network.scenario, factor, chosen.work_per_mbit)
    heaviest = series.scenario(max(readings, key=lambda reading: reading.work).matrix)
    with_hosts = loading.with_hosts(heaviest, network, chosen).model_copy(update={"demands": ()})
    return replace(series, network=with_hosts), [reading.matrix for reading in readings]


def _members(whole: Document, source: str, since: datetime | None, until: datetime | None) -> list[Member]:
    """In order of time, or else of name and without times."""
    members = archives.read(whole.name, lambda time: (since or time) <= time and (not until or time < until))
    if os.path.isdir(whole.name):
        own = os.path.relpath(os.path.realpath(source), os.path.realpath(whole.name))
        members = [member for member in members if member.name != own]
    timed = [member for member in members if member.time]
    untimed = [member.name for member in members if not member.time]
    times = Counter(member.time for member in timed)
    if since or until or 2 * len(times) > len(members):
        if not timed:
            raise whole.error("holds no matrix between --since and --until; a file's name or header gives its time")
        whole.warn_of(untimed, "file", "left out {} with no time in the name or header")
        whole.warn_of([m.name for m in timed if times[m.time] > 1], "file", "{} share their time with another")
        return sorted(timed, key=lambda member: member.time or datetime.min)
    if not members:
        raise whole.error("holds no files")
    whole.warn("most files have no time of their own in the name or header; took them in the order of their names")
    return [member._replace(time=None) for member in members]


def _read_all(
    members: list[Member], network: loading.Network, options: ReadOptions, whole: Document, workers: Workers
) -> list[_Reading]:
    batches = [members[first : first + _BATCH] for first in range(0, len(members), _BATCH)]
    call = partial(_read_batch, network, options.encoding, options.decimal_mark, options.work_per_mbit or 0.0)
    results = [result for batch in workers.map(call, batches, f"batches of {_BATCH} files read") for result in batch]
    readings = [result for result in results if isinstance(result, _Reading)]
    errors = [result for result in results if isinstance(result, str)]
    if len(errors) >= len(readings):
        raise InputError(f"{whole.error(f'{len(errors):,} of its {len(members):,} files cannot be read')}\n{errors[0]}")
    _warn_once(options.warn, [f"left out {error.splitlines()[0]}" for error in errors])
    _warn_once(options.warn, [warning for reading in readings for warning in reading.warnings])
    return readings


def _warn_once(warn: Warn, messages: Sequence[str]) -> None:
    """The first message of each kind, with the number of others."""
    kinds: dict[str, list[str]] = {}
    for message in messages:
        kinds.setdefault(re.sub(r"[\d,.]+|s\b", "", message.split(": ")[1]), []).append(message)
    for first, *others in kinds.values():
        warn(first + (f" (and likewise in {counted(len(others), 'other file')})" if others else ""))


def _read_batch(
    network: loading.Network, encoding: str | None, decimal_mark: str | None, work_per_mbit: float, batch: list[Member]
) -> list[_Reading | str]:
    """A file that cannot be read gives its error."""
    results: list[_Reading | str] = []
    for member in batch:
        warnings: list[str] = []
        try:
            scenario = loading.with_demands_in(member.document(warnings.append, encoding), network, decimal_mark)
        except InputError as error:
            results.append(str(error))
            continue
        demands = _named_by_ends(scenario.demands)
        work = sum(sum(step.work for step in d.chain) if d.chain else d.rate * work_per_mbit for d in demands)
        matrix = Matrix(member.name, member.time, zlib.compress(pickle.dumps(demands), 1))
        results.append(_Reading(matrix, additions.peak_utilization(scenario), work, warnings))
    return results


def _named_by_ends(demands: Sequence[Demand]) -> tuple[Demand, ...]:
    """A name such as `d7` is a place in the file, which shifts when a pair is missing."""
    names = distinct([f"{d.source}:{d.target}" if _NAMED_BY_PLACE.fullmatch(d.name) else d.name for d in demands])
    return tuple(demand.model_copy(update={"name": name}) for demand, name in zip(demands, names, strict=True))
