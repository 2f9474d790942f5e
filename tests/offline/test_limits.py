"""Tight packing, hard arithmetic, and runs that end early."""

import threading
from itertools import count

import pytest

from rinp.evaluation.bench.planner_instances import GEANT
from rinp.offline import Options, solve
from rinp.offline.programs.program import Program
from tests.offline.enumeration import optimum
from tests.offline.support import ALGORITHMS, demand, host, network, plan, step


@pytest.mark.parametrize("seed", range(5))
def test_the_search_packs_a_chain_that_needs_both_hosts(seed):
    chain = step(6, "f"), step(9, "g"), step(3, "h")
    scenario = network("s-a a-b b-t", [host("a", 10), host("b", 10)], [demand("s", "t", 1, *chain)])
    assert plan(scenario, "sr-search", seed=seed).delay == pytest.approx(optimum(scenario))


@pytest.mark.parametrize("scale", [0.3, 2, 3])
def test_the_mip_proves_a_step_that_is_divisible_and_scales(scale, capfd):
    demands = [demand(*ends, rate, step(5, divisible=True, scale=scale)) for ends, rate in [("st", 2), ("ta", 1)]]
    scenario = network("s-a a-b b-t s-t", [host("a", 4), host("b", 4), host("s", 3)], demands)
    result = plan(scenario, "mip")
    assert (result.status, result.delay) == ("optimal", pytest.approx(optimum(scenario), rel=1e-3))
    assert capfd.readouterr() == ("", "")


@pytest.fixture
def ticking(monkeypatch):
    """Each look at the clock takes a second."""
    ticks = count()
    monkeypatch.setattr("rinp.offline.run.solving_time", lambda: float(next(ticks)))


@pytest.mark.usefixtures("ticking")
@pytest.mark.parametrize("algorithm", ["nearest", "sr-iteration", "sr-tsp", "greedy-allocation"])
def test_a_heuristic_that_runs_out_of_time_names_the_limit(algorithm):
    result = plan(GEANT.scenario(), algorithm, time_limit=100)
    assert (result.status, result.reason) == ("not-found", "the time limit of 100 s came before a plan was found")


@pytest.mark.usefixtures("ticking")
@pytest.mark.parametrize("options", [{"method": "lp"}, {"algorithm": "mip", "gap": 0}])
def test_the_time_limit_ends_the_building_of_a_model(options, monkeypatch):
    widths, model = [], Program.model
    monkeypatch.setattr(Program, "model", lambda program: widths.append(program.width) or model(program))
    scenario = GEANT.scenario()
    result = solve(scenario, Options(time_limit=300, **options))
    assert "the time limit of 300 s came" in result.reason
    assert max(widths, default=0) < len(scenario.demands) * len(scenario.compute)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_run_that_is_stopped_at_once_blames_no_capacity(algorithm):
    stop = threading.Event()
    stop.set()
    result = solve(GEANT.scenario(), Options(algorithm=algorithm), stop=stop)
    assert (result.status, result.reason) == ("not-found", "it was stopped before a plan was found")
