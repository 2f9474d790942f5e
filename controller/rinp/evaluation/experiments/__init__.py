"""The paper's experiments, one module each."""

from collections.abc import Callable
from functools import partial

from rinp.evaluation.experiments import city, online, vr, wan
from rinp.evaluation.experiments.effort import Effort
from rinp.evaluation.findings import Findings

EXPERIMENTS: dict[str, Callable[[Effort], Findings]] = {
    "vr": vr.run,
    "city": city.run,
    "geant": partial(wan.run, wan.GEANT),
    "abilene": partial(wan.run, wan.ABILENE),
    "online": online.run,
}

__all__ = ["EXPERIMENTS", "Effort"]
