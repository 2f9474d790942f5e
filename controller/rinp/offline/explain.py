"""Why there is no plan, in the user's terms."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from rinp.model.errors import suggest
from rinp.model.resources import Pool
from rinp.offline.algorithms.sr_infinite import MANY, flow_worth, least_delay, most_throughput
from rinp.offline.kernels.arrays import Flags, Floats, ints
from rinp.offline.kernels.paths import trees
from rinp.offline.margins import WithoutHost
from rinp.offline.pricer import Pricer, least_latencies
from rinp.offline.pricing import throughput_bound
from rinp.offline.problem import TOLERANCE, Problem
from rinp.offline.run import NoPlanError, OverloadError, Run

_SHOWN = 5
_WIDEST_CHECKED = 200


@dataclass(frozen=True, slots=True)
class Explanation:
    proved: bool
    reason: str
    would_fit: float | None = None


def obstacles(problem: Problem, *, whole: bool) -> list[str]:
    """The causes that need no solver to see, each a proof that no plan exists. `whole` flows take one path each."""
    return [
        *_some(frozen_overloads(problem), "resources are overloaded"),
        *_some(_short_functions(problem), "functions are short"),
        *_some(_short_without_a_host(problem), "functions are short without a host"),
        *_some(_without_path(problem), "demands have no path"),
        *_some(_too_slow(problem), "demands cannot keep their latency limits"),
        *_some(_too_much_work(problem) if whole else (), "steps fit on no host"),
        *_some(_too_wide(problem) if whole else (), "demands fit on no path"),
    ]


def explain(problem: Problem, run: Run, failure: NoPlanError, *, whole: bool) -> Explanation:
    cut_short, causes = run.cut_short, obstacles(problem, whole=whole)
    proved = failure.proved or bool(causes)
    if any(frozen_overloads(problem)):
        return Explanation(True, "\n".join(causes))
    if str(failure):
        causes.append(str(failure))
    if cut_short and not proved:
        return Explanation(False, "\n".join([_gave_up(run, cut_short), *causes]))
    split = problem.relaxation() if whole else problem
    run = run.part(gap=1e-5 if len(split.flows) <= MANY else 0.01)
    overload = failure if isinstance(failure, OverloadError) and failure.problem is split else None
    if overload is None and not run.over:
        try:
            least_delay(split, run.part(gap=1.0))
        except OverloadError as error:
            overload = error
        except NoPlanError:
            pass
        else:
            if proved and whole:
                return Explanation(True, "\n".join([*causes, "split flows fit: try sr-infinite, or k subflows"]), 1.0)
    if overload is None:
        unknown = "the traffic does not fit" if proved else _gave_up(run, None)
        return Explanation(proved, "\n".join(causes or [unknown]))
    share, bottleneck = _what_fits(split, run, overload.price)
    if split.limits_latency and not obstacles(split, whole=False) and _fits_without_limits(split, run):
        causes.append("the traffic fits without its latency limits, but the routes that keep them have too little room")
    if share < 1 - 1e-5:
        causes += bottleneck
        causes.append(f"at most {min(share, 0.9999):.2%} of the traffic fits; the objective throughput plans that part")
    elif not obstacles(split, whole=False):
        causes += [*bottleneck, "the traffic only just fails to fit; a link must stay below its capacity"]
    if run.objective == "utilization" and not problem.margins.overload and not obstacles(split, whole=False):
        causes.append("if only links are short, --overload gives the plan at its utilisation above 100%")
    return Explanation(True, "\n".join(causes), share)


def _fits_without_limits(problem: Problem, run: Run) -> bool:
    flows = [flow._replace(demand=flow.demand.model_copy(update={"max_latency": None})) for flow in problem.flows]
    try:
        least_delay(problem.with_flows(flows), run.part(0.5, gap=1.0))
    except NoPlanError:
        return False
    return True


def _what_fits(problem: Problem, run: Run, proof: Floats) -> tuple[float, list[str]]:
    """The largest share of the traffic that can fit, and what holds back the rest."""
    worth = flow_worth(problem)
    most, price = most_throughput(problem, run, rough=True)
    fits = min(-most.bound, throughput_bound(problem, proof, Pricer(problem).costs(proof), worth))
    bottleneck = _bottleneck(problem, price, problem.loads(most.walks) >= 0.97 * problem.capacity)
    if not bottleneck and np.isfinite(Pricer(problem).costs(proof)).all():
        bottleneck = _bottleneck(problem, proof, proof > 0)
    return min(float(fits / worth.sum()), 1.0), bottleneck


def frozen_overloads(problem: Problem) -> Iterator[str]:
    count = len(problem.resources)
    over = problem.base[:count] > problem.capacity[:count] * (1 + TOLERANCE)
    over[: problem.links] = problem.room[: problem.links] <= 0
    for index in np.flatnonzero(over):
        load, capacity = problem.base[index], problem.capacity[index]
        yield f"frozen routes alone put {load:.6g} on {problem.resources[index]}, whose capacity is {capacity:.6g}"


def _gave_up(run: Run, cut_short: str | None) -> str:
    if cut_short:
        return f"{cut_short} before a plan was found"
    return f"{run.options.algorithm} found no plan, though one may exist"


def _some(causes: Iterable[str], kind: str) -> list[str]:
    found = list(dict.fromkeys(causes))
    return found if len(found) <= _SHOWN + 1 else [*found[:_SHOWN], f"and {len(found) - _SHOWN} more {kind}"]


def _short_functions(problem: Problem) -> Iterator[str]:
    needs: dict[str, float] = {}
    for demand, share, _ in problem.flows:
        for step in demand.chain:
            needs[step.function] = needs.get(step.function, 0.0) + step.work * share
    hosts, pools = problem.scenario.compute, {}
    for function in needs:
        pools[function] = frozenset(Pool(host.name, pool) for host in hosts if (pool := host.pool(function)))
        if not pools[function]:
            offered = {name for host in hosts for name in host.functions or host.pools()}
            yield f"no compute host offers {function}{suggest(function, offered)}"
    if problem.budget is not None:
        best = {f: max(host.max_utilization for host in hosts if host.pool(f)) for f in needs if pools[f]}
        need, have = sum(needs[function] / share for function, share in best.items()), problem.room[problem.limits][-1]
        if need > have + TOLERANCE * problem.budget:
            yield f"the compute budget is short by {need - have:.6g}: the demands need {need:.6g} and it has {have:.6g}"
        return
    index = {resource: at for at, resource in enumerate(problem.resources)}
    reported: list[frozenset[Pool]] = []
    for shared in sorted(dict.fromkeys([*pools.values(), frozenset().union(*pools.values())]), key=len):
        functions = [function for function in needs if pools[function] and pools[function] <= shared]
        own = sorted(index[pool] for pool in shared)
        need, have = sum(needs[function] for function in functions), problem.room[own].sum()
        if need > have + TOLERANCE * problem.capacity[own].sum() and not any(part <= shared for part in reported):
            reported.append(shared)
            subject = f"function {functions[0]} is" if len(functions) == 1 else f"functions {', '.join(functions)} are"
            yield f"{subject} short by {need - have:.6g}: the demands need {need:.6g} and the hosts have {have:.6g}"


def _short_without_a_host(problem: Problem) -> Iterator[str]:
    if not problem.margins.spare_host or any(_short_functions(problem)):
        return
    demands, needs = problem.scenario.demands, defaultdict[str, float](float)
    for step in (step for demand in demands for step in demand.chain):
        needs[step.function] += step.work
    for spare, have in zip(problem.resources, problem.capacity, strict=False):
        if isinstance(spare, WithoutHost) and (need := sum(map(needs.__getitem__, spare.functions))) > have * (
            1 + TOLERANCE
        ):
            yield f"{spare} is short by {need - have:.6g}: the demands need {need:.6g} and the others have {have:.6g}"


def _without_path(problem: Problem) -> Iterator[str]:
    for flow in np.flatnonzero(np.isinf(least_latencies(problem))).tolist():
        demand, _, pins = problem.flows[flow]
        if pins or all(problem.menu(step) for step in problem.steps(flow)):
            through = " through " + ("its pinned hosts for " if pins else "hosts for ") if demand.chain else ""
            functions = ", ".join(step.function for step in demand.chain)
            yield f"demand {demand.name} has no path from {demand.source} to {demand.target}{through}{functions}"


def _too_slow(problem: Problem) -> Iterator[str]:
    least = least_latencies(problem) if problem.limits_latency else np.zeros(len(problem.flows))
    for flow in np.flatnonzero((least > problem.arrays.max_latency) & (least < np.inf)).tolist():
        demand = problem.flows[flow].demand
        yield (
            f"demand {demand.name} has a latency limit of {demand.max_latency:.6g} ms, and the best there is from "
            f"{demand.source} to {demand.target}{' through its chain' * bool(demand.chain)} is {least[flow]:.6g} ms"
        )


def _too_much_work(problem: Problem) -> Iterator[str]:
    flows, sites = problem.arrays, problem.sites
    room = (problem.room + TOLERANCE * problem.capacity)[sites.pool] / sites.weight
    menus, menu_of = np.unique(flows.first_site * (len(room) + 1) + flows.end_site, return_inverse=True)
    largest = np.array([max(room[slice(*divmod(menu, len(room) + 1))], default=np.inf) for menu in menus])[menu_of]
    for step in np.flatnonzero((flows.work > largest) & ~flows.divisible):
        flow = int(np.searchsorted(flows.first_step[flows.first_order], step, side="right")) - 1
        yield (
            f"demand {problem.flows[flow].demand.name} needs {flows.work[step]:.6g} of "
            f"{problem.site_list[flows.first_site[step]].function} on one host, and the largest has "
            f"{largest[step]:.6g}; mark the step divisible if hosts can share it"
        )


def _too_wide(problem: Problem) -> Iterator[str]:
    flows, room = problem.arrays, problem.room[: problem.links]
    narrowest = min(room.min(initial=np.inf), problem.room[problem.limits].min(initial=np.inf))
    growing = flows.scale.max(initial=1) > 1
    for flow in np.argsort(-flows.rate, kind="stable")[:_WIDEST_CHECKED]:
        if (growing or flows.rate[flow] >= narrowest) and not _passes(problem, flow, 1) and _passes(problem, flow, 0):
            demand = problem.flows[flow].demand
            yield (
                f"demand {demand.name} needs one path for {flows.rate[flow]:.6g} Mbit/s from {demand.source} to "
                f"{demand.target}, and each has a link or access link that is too narrow"
            )


def _passes(problem: Problem, flow: int, share: float) -> bool:
    """Whether some walk has room on each link for this share of the flow, alone and crossing once."""
    flows, sites = problem.arrays, problem.sites
    room = problem.room + TOLERANCE * problem.capacity

    def reached(starts: Iterable[int], rate: float) -> Floats:
        cost = np.where(problem.room[: problem.links] > rate, 1.0, np.inf)
        distance: Floats = trees(problem.forward, cost, ints(starts))[0].min(axis=0, initial=np.inf)
        return distance

    for order in range(flows.first_order[flow], flows.first_order[flow + 1]):
        starts, rate = [flows.source[flow]], flows.rate[flow] * share
        for step in range(flows.first_step[order], flows.first_step[order + 1]):
            distance, leaving = reached(starts, rate), rate * flows.scale[step]
            starts = [
                sites.node[site]
                for site in problem.menu(step)
                if distance[sites.node[site]] < np.inf
                and ((access := sites.access[site]) < 0 or (rate <= room[access] and leaving <= room[access + 1]))
            ]
            rate = leaving
        if reached(starts, rate)[flows.target[flow]] < np.inf:
            return True
    return False


def _bottleneck(problem: Problem, price: Floats, full: Flags) -> list[str]:
    """The full resources that hold most of the value at these prices."""
    value = (price * problem.room * full)[: len(problem.resources)]
    scarce = [at for at in np.argsort(-value, kind="stable") if value[at] > 0.02 * value.max()]
    names = [f"{problem.resources[at]} ({problem.capacity[at]:.6g})" for at in scarce]
    more = f" and {len(names) - 2 * _SHOWN} more" if len(names) > 2 * _SHOWN else ""
    return [f"the bottleneck is {', '.join(names[: 2 * _SHOWN])}{more}"] if names else []
