"""A plan as a few short tables."""

from collections.abc import Iterator, Sequence

from rinp.cli.tables import table
from rinp.formats.text import counted, printable
from rinp.model.network import POOLED
from rinp.model.plan import Plan
from rinp.model.resources import Access, Pool
from rinp.model.route import Arc, Route
from rinp.model.scenario import Scenario
from rinp.offline import Failure

_FEW = 5
_MANY = 10


def describe(
    plan: Plan, scenario: Scenario, failures: Sequence[tuple[Failure, Plan]] | None, *, everything: bool
) -> str:
    few, many = (None, None) if everything else (_FEW, _MANY)
    parts = [_summary(plan, scenario), _links(plan, few), _compute(plan, scenario, None if plan.provision else many)]
    parts.append(_routes(plan, scenario, many) if failures is None else _failures(plan, failures, many))
    if plan.objective == "throughput":
        parts.append(_refused(plan, scenario, few))
    return "\n\n".join(part for part in parts if part)


def no_plan(plan: Plan) -> str:
    headline = "no plan exists" if plan.status == "infeasible" else "no plan was found"
    return "\n  ".join([f"{headline}:", *map(printable, (plan.reason or "").split("\n"))])


def _summary(plan: Plan, scenario: Scenario) -> str:
    figures = {
        "delay": "unbounded, as a link is overloaded" if plan.delay is None else f"{plan.delay:.6g}",
        "utilization": f"{plan.max_utilization:.2%} on the busiest link",
        "throughput": f"{plan.accepted:,.6g} of {plan.offered:,.6g} Mbit/s",
    }
    if plan.placement:
        figures["placed at"] = printable(", ".join(plan.placement))
    if plan.worst_utilization is not None:
        cut = f"with {printable(plan.worst_cut)} cut" if plan.worst_cut else "with any link cut"
        verdict = "; no plan was found that survives it" if plan.worst_utilization > 1 and plan.worst_cut else ""
        figures["worst cut"] = f"{plan.worst_utilization:.2%} on the busiest link {cut}{verdict}"
    if plan.unprotected:
        more = f" and {len(plan.unprotected) - _FEW} more" if len(plan.unprotected) > _FEW else ""
        figures["no detour"] = printable(", ".join(plan.unprotected[:_FEW])) + more
    bound = plan.upper_bound if plan.objective == "throughput" else plan.lower_bound
    if bound is not None and plan.gap is not None:
        shown = f"{bound:.2%}" if plan.objective == "utilization" else f"{bound:,.6g}"
        bounded = "worst cut" if plan.objective == "utilization" and "worst cut" in figures else plan.objective
        figures[bounded] += f" (bound {shown}, gap {plan.gap:.2%})"
    sizes = f"{counted(len(plan.routes), 'route')} for {counted(len(scenario.demands), 'demand')}"
    lines = [f"{plan.algorithm}: {plan.status}, {sizes} in {plan.seconds:.3f} s", *filter(None, [plan.reason])]
    return "\n".join(lines + [f"{name:<13}{figure}" for name, figure in figures.items()])


def _use(load: float, capacity: float) -> list[str]:
    return [f"{load:,.6g}", f"{capacity:,.6g}", f"{load / capacity:.1%}" if capacity else "-"]


def _shortened(header: list[str], rows: list[list[str]], right: Sequence[int], most: int | None, total: int = 0) -> str:
    hidden = max(total, len(rows)) - len(rows[:most])
    more = f"\n... and {hidden:,} more; --all lists them" if hidden else ""
    return table(header, rows[:most], right) + more if rows else ""


def _links(plan: Plan, most: int | None) -> str:
    used = [(arc, load) for arc, load in plan.loads.items() if isinstance(arc, Arc) and load]
    used.sort(key=lambda item: -item[1] / plan.capacities[item[0]])
    rows = [[str(arc).removeprefix("link "), *_use(load, plan.capacities[arc])] for arc, load in used]
    return _shortened(["Link", "Mbit/s", "Capacity", "Used"], rows, [1, 2, 3], most)


def _compute(plan: Plan, scenario: Scenario, most: int | None) -> str:
    rows, resized = [], plan.provision and not plan.placement
    for host in scenario.compute:
        for name in host.pools():
            pool = Pool(host.name, name)
            label = host.name if name == POOLED else f"{host.name} ({name})"
            row = [label, host.at, *_use(plan.loads[pool], plan.capacities[pool] / host.max_utilization)]
            had = host.capacity[name] if isinstance(host.capacity, dict) else host.capacity
            rows.append([*row, f"{had:,.6g}"] if resized else row)
        if host.bandwidth is not None:
            load = max(plan.loads[Access(host.name, "in")], plan.loads[Access(host.name, "out")])
            rows.append([f"{host.name} (access link)", host.at, *_use(load, host.bandwidth)])
    header = ["Compute host", "At", "Load", *(["Provision", "Used", "Had"] if resized else ["Capacity", "Used"])]
    return _shortened(header, rows, [2, 3, 4, 5], most)


def _walk(route: Route) -> Iterator[str]:
    for hop, switch in enumerate(route.path):
        stops = [f"{stop.function} on {stop.compute}" for stop in route.stops if stop.hop == hop]
        lane = f" (lane {route.lanes[hop - 1]})" if hop and route.lanes and route.lanes[hop - 1] else ""
        yield switch + lane + (f" [{', '.join(stops)}]" if stops else "")


def _routes(plan: Plan, scenario: Scenario, most: int | None) -> str:
    rates = {demand.name: demand.rate for demand in scenario.demands}
    routes = sorted(plan.routes, key=lambda route: (-rates[route.demand], route.demand, -route.share))
    limits = {each.name: f" of {each.max_latency:.4g}" for each in scenario.demands if each.max_latency is not None}
    rows = []
    for route in routes[:most]:
        figures = [f"{route.share:.1%}", f"{route.share * rates[route.demand]:,.6g}"]
        if route.latency_ms is not None:
            figures.append(f"{route.latency_ms:.4g}{limits.get(route.demand, '')} ms")
        rows.append([route.demand, *figures, " > ".join(_walk(route))])
    columns = ["Share", "Mbit/s", *(["Latency"] if routes and routes[0].latency_ms is not None else [])]
    return _shortened(["Demand", *columns, "Route"], rows, range(1, len(columns) + 1), most, len(routes))


def _refused(plan: Plan, scenario: Scenario, most: int | None) -> str:
    left = {demand.name: 1.0 for demand in scenario.demands}
    for route in plan.routes:
        left[route.demand] -= route.share
    short = sorted((-left[each.name] * each.rate, each.name) for each in scenario.demands if left[each.name] > 1e-6)
    rows = [[name, f"{left[name]:.1%}", f"{abs(rate):,.6g}"] for rate, name in short]
    return _shortened(["Not carried", "Share", "Mbit/s"], rows, [1, 2], most)


def _failures(intact: Plan, failures: Sequence[tuple[Failure, Plan]], most: int | None) -> str:
    rows = []
    for failure, plan in failures:
        row = [f"{failure.kind} {failure.name}", plan.status]
        if plan.value is None:
            fits = "" if plan.would_fit in (None, 1) else f"at most {plan.would_fit:.1%} fits: "
            row += ["-", "-", "-", fits + (plan.reason or "").split("\n")[0]]
        else:
            change = f"{plan.value / intact.value - 1:+.1%}" if intact.value else "-"
            row += [f"{plan.value:,.6g}", change, f"{plan.max_utilization:.1%}", _provision(plan)]
        rows.append(row)
    return _shortened(
        ["Failure", "Status", intact.objective.title(), "Change", "Busiest", "Note"], rows, [2, 3, 4], most
    )


def _provision(plan: Plan) -> str:
    sizes = {
        name: size if isinstance(size, float | int) else sum(size.values())
        for name, size in (plan.provision or {}).items()
    }
    return ", ".join(f"{name} {size:,.4g}" for name, size in sizes.items())
