"""Flows that come and go: online admission against its baselines and the offline bound."""

from dataclasses import replace

import numpy as np

from rinp.evaluation.experiments.effort import Effort, Trial
from rinp.evaluation.findings import Chart, Findings, ratio
from rinp.evaluation.hindsight import upper_bound
from rinp.evaluation.replay import Replay, replay
from rinp.evaluation.simulation import Simulation
from rinp.evaluation.workload import Workload
from rinp.formats import load
from rinp.model.scenario import Scenario

_VARIANTS = ("primal-dual", "primal-dual-overbook")
_POLICIES = (*_VARIANTS, "adaptive", "fewest-hops", "shortest-path")
_IN_PAPER = {"adaptive": "not in the paper", "fewest-hops": "not in the paper", "shortest-path": "far lower"}
_RATE = 85
_METHOD = (
    "The network is city-online-stand-in: 40 nodes, links of 550 Mbit/s, 14 compute hosts of capacity 300 and 8 pairs. "
    "For {minutes:g} minutes, each pair gets two flows a minute, of 3 minutes and 85 Mbit/s on average, with work "
    "equal to rate. (The paper says two a minute in all, but that would fill an eighth of the compute, and it also "
    "says that capacity is reached.) Traffic is rate times duration. The paper's offline bound is a MIP. This one is "
    "that MIP's LP, which is looser: it may cut flows to fill a host exactly, though only three whole ones usually fit."
)


def run(effort: Effort, seed: int) -> Trial:
    workload = Workload(minutes=effort.choose(20, 8), mean_rate=_RATE, seed=seed)
    findings = Findings("online", "Online admission", _METHOD.format(minutes=workload.minutes))
    city = load("city-online-stand-in")
    caption = "primal-dual-overbook may exceed capacity, so the bound does not hold for it."
    x, y = "Standard deviation of rates (Mbit/s)", "Share of the offered traffic"
    accepted = findings.chart("accepted", "Accepted traffic", "bar", x, y, caption)
    for deviation in (10, 20):
        arrivals = replace(workload, rate_spread=deviation / _RATE).arrivals(city)
        bound = upper_bound(city, arrivals, 10 * effort.time_limit, mip=False)
        simulation = Simulation(arrivals, [replay(city, arrivals, policy) for policy in _POLICIES], bound)
        for result in simulation.replays:
            accepted.add(result.policy, deviation, simulation.share(result.volume))
        accepted.add("offline bound (LP)", deviation, simulation.share(bound.volume))
        if not bound.solved:
            findings.notes.append(f"The bound for seed {seed} and deviation {deviation} was stopped early.")
        _record(findings, simulation, bound.volume, deviation)
        if (deviation, seed) == (10, effort.seeds[0]):
            findings.charts += _over_time(simulation, seed)
    _utilizations(findings, city, workload, effort)
    return findings, []


def _record(findings: Findings, simulation: Simulation, bound: float, deviation: int) -> None:
    volumes = {result.policy: result.volume for result in simulation.replays}
    if deviation == 10:
        for policy, volume in volumes.items():
            findings.record(
                f"Traffic accepted by {policy}", _IN_PAPER.get(policy, "plot only"), simulation.share(volume)
            )
        findings.record("Offline bound", "plot only", simulation.share(bound))
    for policy, paper in zip(_VARIANTS, ("slightly below 100%", "slightly above 100%"), strict=True):
        findings.record(f"{policy} / offline bound, deviation {deviation}", paper, ratio(volumes[policy], bound))
    adaptive = next(result for result in simulation.replays if result.policy == "adaptive")
    unknown = _IN_PAPER["adaptive"]
    findings.record(f"adaptive / offline bound, deviation {deviation}", unknown, ratio(adaptive.volume, bound))
    if deviation == 10:
        findings.record("Moves for each flow that adaptive accepts", unknown, adaptive.moves / adaptive.accepted, ".2f")


def _over_time(simulation: Simulation, seed: int) -> list[Chart]:
    caption = f"Seed {seed}, with a deviation of 10."
    active = replace(simulation.active_traffic(), name="online-active", caption=caption)
    links = Chart("online-links", "Link utilisation over time", "line", "Minutes", "Utilisation", caption)
    for result in simulation.replays[: len(_VARIANTS)]:
        for time, busiest, median in np.column_stack([result.times, result.busiest_link, result.median_link]).tolist():
            links.add(f"{result.policy}, busiest", time / 60, busiest)
            links.add(f"{result.policy}, median", time / 60, median)
    return [active, links]


def _utilizations(findings: Findings, city: Scenario, workload: Workload, effort: Effort) -> None:
    """The paper's three spreads of duration, all with a mean of 3 minutes, at its three mean rates."""
    for policy, paper in zip(_VARIANTS, ("at most 1", "1.75"), strict=True):
        caption = "The peak of each link over a run, for all seeds. Triangles are means."
        chart = findings.chart(
            policy, f"Link utilisation: {policy}", "box", "Mean rate (Mbit/s)", "Utilisation", caption
        )
        results: list[Replay] = []
        for sigma in (0.5, 1.0, 1.2):
            for rate in effort.choose((70, 85, 100), (70, 100)):
                varied = replace(workload, duration_sigma=sigma, mean_rate=rate, rate_spread=10 / rate)
                results.append(replay(city, varied.arrivals(city), policy))
                for peak in results[-1].link_peaks.tolist():
                    chart.add(f"duration sigma {sigma:g}", rate, peak)
        peaks = np.concatenate([result.link_peaks for result in results])
        findings.record(f"Highest link utilisation, {policy}", paper, float(peaks.max()), ".2f")
        if policy == "primal-dual-overbook":
            findings.record(f"Links that never exceed capacity, {policy}", "most", float(np.mean(peaks <= 1)), ".0%")
            highest = max(result.compute_peak for result in results)
            findings.record(f"Highest compute utilisation, {policy}", "not given", highest, ".2f")
