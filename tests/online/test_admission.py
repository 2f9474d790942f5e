import math
import random

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import linprog

from rinp.model.resources import Pool, usage
from rinp.model.route import Arc
from rinp.model.scenario import Scenario
from rinp.model.traffic import Step
from rinp.online import Admission, Offer, Refusal, Request


def network(links, compute=(), capacity=100):
    return Scenario.model_validate(
        {
            "version": 1,
            "links": [{"from": a, "to": b, "capacity": capacity} for a, b in links],
            "compute": [{"name": f"at-{at}", "at": at, "capacity": size} for at, size in compute],
        }
    )


def chain(*works, scale=1):
    return [Step(function=f"f{index}", work=work, scale=scale) for index, work in enumerate(works)]


def admit(admission, request, now=0):
    decision = admission.decide(request, now)
    if isinstance(decision, Offer):
        admission.hold(request.name, decision.claim, request.rate, now, request.duration)
    return decision


DIAMOND = ["sa", "at", "sb", "bt"]


@pytest.mark.parametrize("policy", ["primal-dual", "primal-dual-overbook", "fit", "fewest-hops"])
def test_the_papers_example_takes_the_second_host(policy):
    admission = Admission.for_scenario(network(DIAMOND, [("a", 100), ("b", 200)]), policy, 1)
    route = admit(admission, Request("d", "s", "t", 8, 1, chain(160))).route
    assert route.path == ("s", "b", "t")
    assert route.stops == ((1, "at-b", "f0", 160),)


def test_prices_follow_the_papers_update():
    admission = Admission.for_scenario(network(["sa", "at"]), "primal-dual", 1)
    admit(admission, Request("long", "s", "t", 10, 2))
    admit(admission, Request("short", "s", "a", 20, 1))
    number = admission.ledger.numbers[Arc("s", "a")]
    first = 10 / (100 * 2)
    assert admission.prices.over(0, 1)[number] == pytest.approx(first * 1.2 + 20 / 100)
    assert admission.prices.over(0, 4)[number] == pytest.approx((first * 1.2 + 0.2 + first) / 4)
    admission.release("long")
    assert admission.prices.over(0, 1)[number] == pytest.approx(0.2)
    admission.release("short")
    assert not admission.prices.over(0, 4).any()


@pytest.mark.parametrize("duration", [2, 86400 * 3])
def test_a_flow_stays_priced_while_it_lasts(duration):
    admission = Admission.for_scenario(network(["st"]), "primal-dual", 1, horizon=4)
    admit(admission, Request("d", "s", "t", 10, duration))
    for now in [*range(40), 1000, 1001]:
        assert admission.prices.over(now, 1 if duration == 2 else 4).max() == pytest.approx(0.1)
    admission.release("d")
    assert not admission.prices.over(1001, 4).any()


def test_two_steps_do_not_overfill_one_pool():
    admission = Admission.for_scenario(network(["sa", "at", "tb"], [("a", 10), ("b", 10)]), "primal-dual", 1)
    route = admit(admission, Request("d", "s", "t", 1, 1, chain(6, 6))).route
    assert [stop.compute for stop in route.stops] == ["at-a", "at-b"]


def test_a_growing_flow_is_checked_at_its_grown_rate():
    admission = Admission.for_scenario(network(["sa", "at"], [("a", 10)]), "primal-dual", 1)
    refusal = admit(admission, Request("d", "s", "t", 60, 1, chain(1, scale=2)))
    assert refusal == Refusal("link-full", "link a -> t has 100 Mbit/s free, and the flow needs 120")


@pytest.mark.parametrize(
    ("request_", "cause", "words"),
    [
        (Request("d", "s", "t", 1, 1, chain(11)), "compute-full", "needs 11 of work, but compute host at-a has 10"),
        (Request("d", "s", "x", 1, 1), "no-path", "from s to x"),
        (Request("d", "s", "gone", 1, 1), "no-path", "gone is not connected"),
        (Request("d", "s", "t", 1, 1, chain(1), ["other"]), "no-function", "offers f0"),
    ],
)
def test_a_refusal_names_its_cause(request_, cause, words):
    refusal = Admission.for_scenario(network(["sa", "at", "xy"], [("a", 10)]), "fit", 1).decide(request_, 0)
    assert refusal.cause == cause
    assert words in refusal.detail


@pytest.mark.parametrize(("policy", "admitted"), [("primal-dual", 8), ("fit", 10)])
def test_only_primal_dual_refuses_on_price(policy, admitted):
    admission = Admission.for_scenario(network(["st"]), policy, 1)
    decisions = [admit(admission, Request(str(index), "s", "t", 10, 1)) for index in range(12)]
    assert sum(isinstance(decision, Offer) for decision in decisions) == admitted
    assert decisions[-1].cause == ("price" if policy == "primal-dual" else "link-full")


def workload(seed, work_unit=1):
    rng = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(6, 3, 0.5, seed=seed)
    scenario = network([(str(a), str(b)) for a, b in graph.edges], [("0", 60 * work_unit), ("3", 40 * work_unit)], 50)
    requests = []
    for index in range(90):
        rate, ends = rng.uniform(2, 10), rng.sample("012345", 2)
        steps = chain(rate * rng.uniform(0.5, 1.5) * work_unit)
        requests.append((index // 15, Request(str(index), *ends, rate, rng.randint(1, 4), steps)))
    return scenario, requests


def replay(admission, requests):
    """Yields each request with its decision, while the flows that are active hold their claims."""
    ends = {}
    for now, request in requests:
        for name in [name for name, end in ends.items() if end <= now]:
            admission.release(name)
            del ends[name]
        ends[request.name] = now + request.duration
        yield request, admit(admission, request, now)


def offline_bound(scenario, requests):
    """The LP relaxation of the paper's offline problem, over all simple legs."""
    graph = nx.Graph((link.source, link.target) for link in scenario.links)
    columns, limits = [], {}
    for start, request in requests:
        for host in scenario.compute:
            there = list(nx.all_simple_paths(graph, request.source, host.at)) or [[host.at]]
            onward = list(nx.all_simple_paths(graph, host.at, request.target)) or [[host.at]]
            for path in (a + b[1:] for a in there for b in onward):
                column = {request.name: 1}
                limits[request.name] = 1
                for slot in range(start, start + request.duration):
                    column[host.name, slot], limits[host.name, slot] = request.chain[0].work, host.capacity
                    for arc in nx.utils.pairwise(path):
                        column[arc, slot], limits[arc, slot] = column.get((arc, slot), 0) + request.rate, 50
                columns.append((request.rate * request.duration, column))
    matrix = [[column.get(row, 0) for _, column in columns] for row in limits]
    return -linprog([-value for value, _ in columns], matrix, list(limits.values())).fun


@pytest.mark.parametrize("seed", range(4))
def test_theorems_4_and_5(seed):
    scenario, requests = workload(seed)
    admission = Admission.for_scenario(scenario, "primal-dual-overbook", 1, unit=1)
    ledger, accepted, peak = admission.ledger, 0, 0
    largest, gamma, delta = (np.full(len(ledger.resources), 1e-9) for _ in range(3))
    for request, decision in replay(admission, requests):
        if isinstance(decision, Offer):
            accepted += request.rate * request.duration
            used, amounts = decision.claim
            largest[used] = np.maximum(largest[used], amounts)
            gamma[used] = np.maximum(gamma[used], request.duration * request.rate / amounts)
            delta[used] = np.maximum(delta[used], amounts.sum() / request.rate)
            peak = np.maximum(peak, ledger.reserved / ledger.capacity)
    assert offline_bound(scenario, requests) / 3 <= accepted < sum(r.rate * r.duration for _, r in requests)
    w = 1 / (ledger.capacity * np.expm1(np.log1p(largest / ledger.capacity) / largest))
    assert (peak <= np.maximum(w, 1) * np.log(delta * (2 * gamma + 1) + 1)).all()
    assert peak.max() > 1


@pytest.mark.parametrize("policy", ["primal-dual", "fit", "fewest-hops", "shortest-path"])
@pytest.mark.parametrize("seed", range(3))
def test_capacity_holds_and_claims_are_the_routes_usage(policy, seed):
    scenario, requests = workload(seed)
    admission = Admission.for_scenario(scenario, policy, 1)
    ledger, hosts = admission.ledger, {host.name: host for host in scenario.compute}
    for request, decision in replay(admission, requests):
        assert (ledger.reserved <= ledger.capacity * (1 + 1e-9)).all()
        if isinstance(decision, Offer):
            claimed = {ledger.resources[number]: amount for number, amount in zip(*decision.claim, strict=True)}
            assert claimed == pytest.approx(usage([decision.route], request.rate, request.chain, hosts))
    assert ledger.held(Pool("at-0", "*")) > 0


def test_the_unit_of_work_changes_no_decision():
    def paths(unit):
        scenario, requests = workload(1, unit)
        decisions = replay(Admission.for_scenario(scenario, "primal-dual", 1), requests)
        return [decision.route.path if isinstance(decision, Offer) else decision.cause for _, decision in decisions]

    assert paths(1) == paths(math.ldexp(1, 20))
