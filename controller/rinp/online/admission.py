"""Decides on flows one at a time, by one of the policies."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from functools import partial
from statistics import fmean

import numpy as np

from rinp.model.compiling import compiled
from rinp.model.ledger import SLACK, Claim, Ledger
from rinp.model.network import ComputeHost
from rinp.model.policies import BASELINES, OWN
from rinp.model.resources import Pool, Resource, compute_capacities, link_capacities, link_latencies
from rinp.model.route import Arc
from rinp.model.scenario import Scenario
from rinp.online.adaptive import PER_HOP, Adaptive, Movable
from rinp.online.cuts import Cuts
from rinp.online.displacement import displace
from rinp.online.finder import Finder, Terms
from rinp.online.graph import SplitGraph
from rinp.online.holders import Holders
from rinp.online.plugin import Plugin, PolicyError
from rinp.online.prices import Prices
from rinp.online.refusals import explain
from rinp.online.request import ANYWHERE, THRESHOLD, Offer, Refusal, Request
from rinp.online.search import HOP, Floats, Ints

REFUSE_ON_PRICE = ("primal-dual", "primal-dual-overbook", "adaptive")

PAPER_PER_HOP = 0.08
"""What a link adds to the paper's prices in the search. A route one hop longer must be this much cheaper."""


class Admission:
    """Keeps the ledger and the prices in step. Deciding changes neither: the caller carries an offer out."""

    def __init__(self, policy: str = "primal-dual", slot: float = 10.0, horizon: int = 32) -> None:
        self.movable: Movable = lambda _: None
        """What another route for a holder must meet, if it may be moved to make room."""
        self.may_displace: Callable[[Hashable], bool] = lambda _: True
        self.report: Callable[[str], None] = lambda _: None
        """Told of each error of a package's policy."""
        self.ledger = Ledger()
        self.prices = Prices(slot, horizon)
        """The paper's. They are kept under every policy, since a reload may change that."""
        self._holders = Holders(self.ledger)
        self._adaptive = Adaptive(self.ledger, self._holders)
        self.policy = ""
        self.set_policy(policy)
        self.set_network((), {}, ())

    @classmethod
    def for_scenario(
        cls, scenario: Scenario, policy: str, slot: float, horizon: int = 32, unit: float | None = None
    ) -> "Admission":
        admission = cls(policy, slot, horizon)
        links, unit = link_capacities(scenario.links), unit or work_unit(scenario)
        admission.set_network(
            scenario.switches, links, scenario.compute, unit, latencies=link_latencies(scenario.links)
        )
        return admission

    @property
    def cuts(self) -> Cuts | None:
        """If set, a route must leave the room that these cuts need. They hold for this network only."""
        return self._finder.cuts

    @cuts.setter
    def cuts(self, cuts: Cuts | None) -> None:
        self._finder.cuts = cuts

    def set_policy(self, name: str) -> None:
        if name != self.policy:
            self.policy = name
            self._plugin = None if name in OWN + BASELINES else Plugin(name, lambda text: self.report(text))

    def set_network(
        self,
        switches: Iterable[str],
        links: Mapping[Arc, float],
        hosts: Collection[ComputeHost],
        unit: float | None = None,
        avoid: Collection[Arc | str] = (),
        no_transit: Collection[str] = (),
        latencies: Mapping[Arc, float] | None = None,
    ) -> None:
        """Say what exists now.

        Links and hosts in `avoid` keep their flows but get no more. Switches in `no_transit` only start and end flows.

        `unit` is the Mbit/s that one unit of work counts as in prices. By default it makes the mean pool as large as
        the mean link. Either way, decisions do not depend on the unit that work is stated in.
        """
        capacities: dict[Resource, float] = compute_capacities(hosts)
        sizes = [size for resource, size in capacities.items() if isinstance(resource, Pool) and size]
        unit = unit or (fmean(links.values()) / fmean(sizes) if links and sizes else 1.0)
        capacities.update(links.items())
        self.ledger.set_capacities(capacities)
        self.prices.resize(len(self.ledger.resources))
        entrances = {
            switch: [self.ledger.numbers[arc] for arc in links if arc.target == switch] for switch in no_transit
        }
        usable = [host for host in hosts if host.name not in avoid]
        self.graph = SplitGraph(self.ledger, switches, (arc for arc in links if arc not in avoid), usable, unit)
        self._finder = Finder(self.ledger, self.graph, entrances)
        self._units = np.where(self._finder.pools, unit, 1.0)
        self._per_capacity = 1 / np.where(self.ledger.capacity > 0, self.ledger.capacity, np.inf)
        self._adaptive.prices.resize(self._units)
        self.set_latencies(latencies or {})

    def set_latencies(self, latencies: Mapping[Arc, float]) -> None:
        self.latencies = latencies
        self.graph.set_latencies(latencies)

    def decide(
        self, request: Request, now: float, readmit: bool = False, protect: bool = True, displacing: bool = True
    ) -> Offer | Refusal:
        """A route for a flow, with what must make room for it, or why it is refused.

        With `readmit`, as for a flow that was admitted before, only reservations can keep it out, and it keeps clear
        of the background where it can. Without `protect`, it may take the room that is kept for cuts. Without
        `displacing`, its priority counts for nothing.
        """
        finder = self._finder
        for end in request.source, request.target:
            if end not in self.graph.switches and end != ANYWHERE:
                return Refusal("no-path", f"switch {end} is not connected")
        terms = self._terms(request, now, readmit, protect)
        ask = partial(self._ask_plugin, self._plugin) if self._plugin else self._choose
        answer = ask(request, terms, now, readmit)
        if readmit and isinstance(answer, Offer) and self.policy != "primal-dual-overbook":
            for background in self.ledger.background, self.host_background():
                if self._fits_beside(answer.claim, background):
                    break
                if isinstance(clear := ask(request, terms._replace(background=background), now, readmit), Offer):
                    return clear
        if isinstance(answer, Offer) or (answer and answer.cause != "price"):
            return answer
        if displacing and (request.priority > 0 or request.priority > min(self._holders.priorities(), default=0)):
            # A busy host would not do its work, but unreserved traffic on a link has no claim against it.
            on_hosts = self.host_background()
            for taken in (on_hosts, None) if readmit and on_hosts.any() else (on_hosts,):
                if offer := self._displace(request, terms._replace(room=self.ledger.room(), background=taken)):
                    return offer
        return answer or explain(finder, request, terms)

    def host_background(self) -> Floats:
        """The ledger's background, without that of links."""
        return np.where(self._finder.pools, self.ledger.background, 0.0)

    def _fits_beside(self, claim: Claim, background: Floats) -> bool:
        taken = background[claim.resources]
        return not taken.any() or bool(
            (claim.amounts <= np.maximum(self.ledger.room()[claim.resources] - taken, 0)).all()
        )

    def _displace(self, request: Request, terms: Terms) -> Offer | None:
        if offer := self._finder.offer(request, terms):
            return offer
        if offer := displace(self._finder, self._holders, request, terms, self.may_displace):
            resources, amounts = offer.claim
            price = float((terms.price * self._units)[resources] @ amounts) / (request.rate or 1.0)
            return offer._replace(price=price)
        return None

    def admitted(self, rate: float, duration: float, moves: int = 0) -> None:
        """Count a new flow that was given its offer. `adaptive` learns from these what a typical flow is."""
        if self.policy == "adaptive":
            self._adaptive.admitted(rate, duration, moves)

    def hold(
        self, holder: Hashable, claim: Claim, rate: float, start: float, duration: float, priority: int = 0
    ) -> None:
        """Reserve a claim in place of the holder's last, and raise the prices for the flow's slots."""
        if holder in self.ledger.claims:
            self.release(holder)
        self.ledger.hold(holder, claim)
        self._holders.add(holder, claim, priority)
        weight = _weigh(*claim, self._units)
        self.prices.charge(holder, claim, self._per_capacity, rate / weight if weight else 0.0, start, duration)
        if self._plugin:
            self._plugin.held(holder, claim, start, duration)

    def release(self, holder: Hashable) -> None:
        if claim := self.ledger.claims.get(holder):
            self._holders.remove(holder, claim)
            self.ledger.release(holder)
            self.prices.refund(holder)
            if self._plugin:
                self._plugin.released(holder)

    def times_fitting(self, claim: Claim) -> float:
        """How many more such claims there is room for."""
        times = self.ledger.times_fitting(claim)
        return min(times, self.cuts.times_fitting(claim, self.ledger.reserved)) if self.cuts else times

    def price_list(self, now: float, rate: float = 0.0, duration: float = 0.0) -> Floats:
        """What each resource costs a flow that starts now. The baselines and packages' policies have no prices here."""
        if self.policy == "adaptive":
            self._adaptive.prices.advance(now)
            return self._adaptive.prices.at(self.ledger.reserved + self.ledger.background, rate)
        return self.prices.over(now, duration) if self.policy in OWN else np.zeros(len(self._units))

    def _terms(self, request: Request, now: float, readmit: bool, protect: bool) -> Terms:
        ledger, policy = self.ledger, self.policy
        price = self.price_list(now, request.rate, request.duration)
        load = ledger.reserved if protect and self._finder.cuts else None
        per_hop = PER_HOP if policy == "adaptive" else PAPER_PER_HOP if policy in OWN else HOP
        if policy == "primal-dual-overbook":
            load = load if load is None or readmit else load + ledger.background
            return Terms(price, ledger.capacity * (1 + SLACK), load, None, per_hop)
        return Terms(
            price, ledger.room(), load, None if readmit else ledger.background, per_hop, policy == "shortest-path"
        )

    def _choose(self, request: Request, terms: Terms, now: float, readmit: bool) -> Offer | Refusal | None:
        """By one of rinp's own policies. None if no route has room."""
        if readmit or self.policy not in REFUSE_ON_PRICE or not request.rate:
            return self._finder.offer(request, terms)
        if self.policy == "adaptive":
            offer, is_taken = self._adaptive.choose(self._finder, request, terms, now, self.movable)
        else:
            offer = self._finder.offer(request, terms)
            if offer and offer.price >= THRESHOLD:
                # The paper refuses only if no route at all is under the threshold, however long.
                offer = self._finder.offer(request, terms._replace(per_hop=HOP)) or offer
            is_taken = offer is not None and offer.price < THRESHOLD
        if offer is None or is_taken:
            return offer
        resources, amounts = offer.claim
        dearest = self.ledger.resources[resources[((terms.price * self._units)[resources] * amounts).argmax()]]
        detail = f"the cheapest route costs {offer.price:.3g}, and the threshold is {THRESHOLD:g}; {dearest} costs most"
        return Refusal("price", detail)

    def _ask_plugin(
        self, plugin: Plugin, request: Request, terms: Terms, now: float, readmit: bool
    ) -> Offer | Refusal | None:
        """None if no route has room. A flow that was admitted before gets the fewest hops, failing the policy."""
        try:
            walk = plugin.choose(self._finder, request, terms, now)
        except PolicyError as error:
            return self._finder.offer(request, terms) if readmit else Refusal("policy-error", str(error))
        if walk and (offer := self._finder.offer_for(request, walk, terms)):
            return offer
        if (offer := self._finder.offer(request, terms)) is None or readmit:
            return offer
        what = "chose hosts that its replies have no route through" if walk else "refused it"
        return Refusal("policy", f"a route has room, but the policy {self.policy} {what}")


@compiled
def _weigh(resources: Ints, amounts: Floats, units: Floats) -> float:
    """A claim's size in Mbit/s."""
    weight = 0.0
    for index, resource in enumerate(resources):
        weight += amounts[index] * units[resource]
    return weight


def work_unit(scenario: Scenario) -> float | None:
    """The Mbit/s per unit of work of the scenario's typical step, if it has any traffic that needs work."""
    rates = works = 0.0
    for traffic in scenario.classes or scenario.demands:
        rates += traffic.rate * len(traffic.chain)
        works += sum(step.work for step in traffic.chain)
    return rates / works if rates and works else None


def warm_up() -> None:
    """Compile or load the search now, so that the first flow does not wait for it."""
    admission = Admission()
    admission.set_network(["a", "b"], {Arc("a", "b"): 1.0}, ())
    offer = admission.decide(Request("", "a", "b", 1.0, 1.0), 0.0)
    assert isinstance(offer, Offer)
    admission.hold("", offer.claim, 1.0, 0.0, 1.0)
    admission.ledger.times_fitting(offer.claim)
