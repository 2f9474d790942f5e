"""The algorithms against enumeration and against each other, on seeded random scenarios."""

import math
import os
from itertools import product

import pytest

from rinp.evaluation.bench.planner_baseline import solve_compact
from rinp.evaluation.bench.planner_instances import GEANT
from rinp.evaluation.vr import vr_scenario
from rinp.model.errors import InputError
from rinp.offline import Options, scale_demands, solve
from tests.offline.enumeration import optimum
from tests.offline.support import ALGORITHMS, HEURISTICS, plan, random_scenario

SEEDS = range(int(os.environ.get("RINP_TEST_SEEDS", "25")))
OBJECTIVES = ("delay", "utilization", "throughput")
GAP = 1.001


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_mip_finds_what_enumeration_does(seed, objective):
    scenario = random_scenario(seed)
    result, best = plan(scenario, "mip", objective=objective), optimum(scenario, objective)
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.value == (best and pytest.approx(best, rel=1e-3))


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", SEEDS)
def test_the_fast_method_agrees_with_the_lp(seed, objective):
    scenario = random_scenario(seed, switches=8, extra_links=6, hosts=3, demands=12)
    fast, exact = (plan(scenario, objective=objective, method=method) for method in ("gradient", "lp"))
    assert fast.status == exact.status != "feasible"
    assert fast.value == (exact.value and pytest.approx(exact.value, rel=1e-3))
    if fast.lower_bound is not None:
        assert max(fast.lower_bound, exact.lower_bound) <= min(fast.value, exact.value) * (1 + 1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_more_freedom_never_costs_delay(seed):
    """Without growth in divisible steps, where one path can beat any split: see `Problem.relaxation`."""
    scenario = random_scenario(seed, switches=5, extra_links=3, demands=3, growth=False)
    plans = [plan(scenario), plan(scenario, "mip-k", k=2), plan(scenario, "mip")]
    split, halves, whole = (each.delay if each.found else math.inf for each in plans)
    assert split <= halves * GAP
    assert halves <= whole * GAP
    for heuristic in HEURISTICS:
        result = plan(scenario, heuristic)
        assert not result.found or (result.lower_bound or 0) / GAP <= whole <= result.delay * GAP
        assert result.status != "infeasible" or whole == math.inf


@pytest.mark.parametrize("seed", SEEDS[::5])
def test_every_combination_gives_a_judged_answer_or_is_refused_by_name(seed):
    scenario = random_scenario(seed, switches=5, extra_links=2, demands=3)
    for algorithm, objective, k, provision in product(ALGORITHMS, OBJECTIVES, (1, 2), (False, True)):
        try:
            options = Options(algorithm=algorithm, objective=objective, k=k, provision=provision, time_limit=5)
        except InputError as error:
            assert f"{algorithm} cannot model" in str(error)  # noqa: PT017
        else:
            result = solve(scenario, options)
            assert result.found or (result.reason and "evaluator" not in result.reason), options


def test_the_papers_own_lp_has_the_same_optimum():
    scenario = GEANT._replace(demands=20).scenario()
    result, (_, delay) = plan(scenario), solve_compact(scenario, 600)
    assert result.lower_bound <= delay <= result.delay * 1.01


def test_a_real_network_at_99_percent_load_is_proved():
    scenario = GEANT.scenario()
    scenario = scenario.model_copy(
        update={"compute": [x.model_copy(update={"capacity": 1e5}) for x in scenario.compute]}
    )
    result = plan(scale_demands(scenario, 0.99 / plan(scenario, objective="utilization", gap=1e-5).max_utilization))
    assert result.status == "optimal"
    assert 0.9899 < result.max_utilization < 1


@pytest.mark.parametrize("objective", OBJECTIVES[1:])
def test_many_flows_reach_the_same_optimum_by_descent(objective, monkeypatch):
    scenario = scale_demands(GEANT.scenario(), 1 if objective == "utilization" else 3)
    by_columns = plan(scenario, objective=objective)
    monkeypatch.setattr("rinp.offline.algorithms.sr_infinite.MANY", 10)
    by_descent = plan(scenario, objective=objective)
    assert (by_descent.status, by_descent.value) == ("optimal", pytest.approx(by_columns.value, rel=1e-3))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_seed_repeats(algorithm):
    scenario = scale_demands(vr_scenario(0, flows=8), 0.5)
    first, second = (plan(scenario, algorithm, seed=5) for _ in range(2))
    assert first.routes == second.routes != ()


@pytest.mark.parametrize(
    ("algorithm", "method"), [("sr-infinite", "gradient"), ("sr-infinite", "lp"), ("mip", "gradient")]
)
@pytest.mark.parametrize("seed", SEEDS[::3])
def test_narrower_links_only_scale_an_overloaded_plan(seed, algorithm, method):
    scenario, options = random_scenario(seed), {"objective": "utilization", "method": method, "overload": True}
    wide, narrow = (
        scenario.model_copy(
            update={"links": [x.model_copy(update={"capacity": x.capacity * f}) for x in scenario.links]}
        )
        for f in (10, 0.01)
    )
    fitting, overloaded = plan(wide, algorithm, objective="utilization"), plan(narrow, algorithm, **options)
    assert overloaded.status == fitting.status
    assert overloaded.value == (fitting.value and pytest.approx(1000 * fitting.value, rel=2e-3))
