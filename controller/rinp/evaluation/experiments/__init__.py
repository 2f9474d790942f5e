"""The paper's experiments, one module each."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice

from rinp.evaluation.experiments import city, online, totem, vr, wan
from rinp.evaluation.experiments.effort import Effort, Trial, notes_on
from rinp.evaluation.findings import Findings
from rinp.jobs import Workers

EXPERIMENTS: dict[str, Callable[[Effort, int], Trial]] = {
    "vr": vr.run,
    "city": city.run,
    "geant": partial(wan.run, wan.GEANT),
    "abilene": partial(wan.run, wan.ABILENE),
    "online": online.run,
}
"""Each runs one seed."""
TOTEM = wan.TOTEM.name
"""The experiment that needs the user's data."""


def run(names: Sequence[str], effort: Effort, workers: Workers, totem_path: str = "") -> Iterator[Findings]:
    """What each experiment finds over all seeds."""
    drawn = totem.draw(totem_path, effort.seeds) if TOTEM in names else {}
    calls = [
        partial(wan.run, wan.TOTEM, effort, seed, drawn[seed])
        if name == TOTEM
        else partial(EXPERIMENTS[name], effort, seed)
        for name in names
        for seed in effort.seeds
    ]
    trials = workers.map(_call, calls, "runs, one for each experiment and seed")
    for _ in names:
        (findings, solves), *others = islice(trials, len(effort.seeds))
        for more, more_solves in others:
            findings.include(more)
            solves += more_solves
        findings.notes += notes_on(solves, effort)
        yield findings


def _call(trial: Callable[[], Trial]) -> Trial:
    return trial()


__all__ = ["EXPERIMENTS", "TOTEM", "Effort", "run"]
