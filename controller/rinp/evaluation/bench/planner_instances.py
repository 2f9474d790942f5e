"""The networks that the planner is measured on. Each has 10 Gbit/s of demands, which need 80% of its compute."""

import random
from typing import Any, NamedTuple

from rinp import formats
from rinp.evaluation.bench.measure import BenchError
from rinp.model.plan import Plan
from rinp.model.scenario import Scenario
from rinp.offline import Options, solve

_TRAFFIC = 10_000


class Instance(NamedTuple):
    topology: str
    capacity: float
    """Of every link, chosen so that the busiest is about 70% full in the best plan."""
    hosts: int
    demands: int = 0
    """How many demands to draw, with lognormal rates; with 0, the network's own matrix is scaled."""

    @property
    def name(self) -> str:
        collection, name, *_ = self.topology.split("/")
        return collection + name if name.isdecimal() else name

    def data(self) -> dict[str, Any]:
        """As in a scenario file."""
        network = formats.load(self.topology, default_capacity=self.capacity, warn=lambda _: None)
        switches, chance = list(network.switches), random.Random(1)
        places = chance.sample(switches, self.hosts)
        wanted = [(chance.sample(switches, 2), chance.lognormvariate(0, 1)) for _ in range(self.demands)]
        wanted = wanted or [([demand.source, demand.target], demand.rate) for demand in network.demands]
        factor = _TRAFFIC / sum(size for _, size in wanted)
        demands = []
        for number, ((source, target), size) in enumerate(wanted):
            rate = float(f"{size * factor:.4g}")
            chain = [{"function": "process", "work": rate}]
            demands.append({"name": f"d{number}", "from": source, "to": target, "rate": rate, "chain": chain})
        size = _TRAFFIC / 0.8 / self.hosts
        return {
            "version": 1,
            "switches": switches,
            "links": [{"from": link.source, "to": link.target, "capacity": self.capacity} for link in network.links],
            "compute": [{"name": f"edge{number}", "at": at, "capacity": size} for number, at in enumerate(places)],
            "demands": demands,
        }

    def scenario(self) -> Scenario:
        return Scenario.model_validate(self.data())


def timed_plan(scenario: Scenario, repeats: int = 1, **options: Any) -> Plan:
    """Of several runs, the one with the median time."""
    plans = [solve(scenario, Options(**options)) for _ in range(repeats)]
    if not plans[0].found:
        raise BenchError(f"{plans[0].algorithm} found no plan: {plans[0].reason}")
    return sorted(plans, key=lambda plan: plan.seconds)[repeats // 2]


GEANT = Instance("sndlib/geant", 1900, 3)
GERMANY50 = Instance("sndlib/germany50", 900, 8)
GABRIEL100 = Instance("gabriel/100/0", 950, 10, 2000)
LARGE = Instance("gabriel/500/0", 400, 25, 100_000)
