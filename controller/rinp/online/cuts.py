"""The load of each link while another is cut, and that one's traffic takes its detours."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rinp.model.ledger import SLACK, Claim, Ledger
from rinp.model.protection import Ways
from rinp.model.route import Arc
from rinp.online.search import Floats, Ints


class UnderCut(NamedTuple):
    cut: str
    """The link that is cut in both directions, as `A:B` or `A:B:LANE`."""
    link: Arc
    load: float
    capacity: float

    @property
    def utilization(self) -> float:
        return self.load / self.capacity

    @property
    def is_overload(self) -> bool:
        return self.load > self.capacity * (1 + 2 * SLACK)

    def __str__(self) -> str:
        load = f"{round(self.load, 3):g} Mbit/s on {self.link}"
        return f"a cut of {self.cut} would put {load}, which has a capacity of {self.capacity:g}"


class Cuts:
    """It has a row for each cut and each link on that cut's detours.

    A row's load is the sum of its parts: the link, and the directions of the cut whose detours cross it. Every `load`
    below has an amount for each resource of the ledger.
    """

    def __init__(self, ledger: Ledger, detours: Ways) -> None:
        cables = {arc: (*sorted(arc[:2]), arc.lane) for arc in detours}
        parallel = Counter(cable[:2] for cable in set(cables.values()))
        directions: defaultdict[tuple[str, Arc], list[Arc]] = defaultdict(list)
        for arc, cable in cables.items():
            name = ":".join(map(str, cable if parallel[cable[:2]] > 1 else cable[:2]))
            for hop in detours[arc]:
                directions[name, hop].append(arc)
        self._names = list(directions)
        parts = [[ledger.numbers[arc] for arc in (hop, *cut)] for (_, hop), cut in directions.items()]
        self._rows = np.repeat(np.arange(len(parts)), np.array([len(own) for own in parts], np.int64))
        self._parts = np.array([number for own in parts for number in own], np.int64)
        self._capacity = ledger.capacity[[own[0] for own in parts]]

    def room(self, load: Floats) -> Floats:
        """What each resource alone can take before some cut overloads a link."""
        room = np.full(len(load), np.inf)
        np.minimum.at(room, self._parts, self._free(load)[self._rows])
        return room

    def times_fitting(self, claim: Claim, load: Floats) -> float:
        """How many more such claims there is room for."""
        added = self._added(claim, load)
        return float((self._free(load)[added > 0] / added[added > 0]).min(initial=np.inf))

    def overloaded_by(self, claim: Claim, load: Floats) -> tuple[UnderCut, Ints] | None:
        """The worst overload that the claim would cause or add to, and the links whose loads make it up."""
        added = self._added(claim, load)
        rows = np.flatnonzero(added > self._free(load))
        if not len(rows):
            return None
        loads = self._loads(load) + added
        row = rows[(loads / self._capacity)[rows].argmax()]
        return self._describe(row, loads), self._parts[self._rows == row]

    def worst(self, load: Floats) -> UnderCut | None:
        """None if no link has a detour."""
        loads = self._loads(load)
        return self._describe((loads / self._capacity).argmax(), loads) if len(loads) else None

    def overloads(self, load: Floats) -> Iterator[UnderCut]:
        """The worst first."""
        loads = self._loads(load)
        for row in np.argsort(-loads / self._capacity, kind="stable"):
            if not (found := self._describe(row, loads)).is_overload:
                return
            yield found

    def _loads(self, load: Floats) -> Floats:
        return np.bincount(self._rows, load[self._parts], len(self._names)).astype(np.float64, copy=False)

    def _free(self, load: Floats) -> Floats:
        return np.maximum(self._capacity * (1 + SLACK) - self._loads(load), 0.0)

    def _added(self, claim: Claim, load: Floats) -> Floats:
        amounts = np.zeros_like(load)
        amounts[claim.resources] = claim.amounts
        return self._loads(amounts)

    def _describe(self, row: np.intp, loads: Floats) -> UnderCut:
        return UnderCut(*self._names[row], float(loads[row]), float(self._capacity[row]))
