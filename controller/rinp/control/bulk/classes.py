"""Keeps the rules of the bulk classes in the switches."""

from collections.abc import Callable, Iterator, Mapping
from itertools import product, takewhile

from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, GraphCompiled, StationLocated
from rinp.control.base.tasks import Steps, Tasks
from rinp.control.bulk import ends
from rinp.control.bulk.clients import ClientRules
from rinp.control.bulk.ends import EndRules
from rinp.control.bulk.routes import Carried, Pair, Routes
from rinp.control.bulk.state import BulkClass, Split
from rinp.control.discovery.hosts import Hosts
from rinp.control.flows.forwarding import Forwarding
from rinp.control.flows.router import Router
from rinp.control.policy.classes import Classes, class_tag
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.state.store import Records, Store
from rinp.control.switches.installer import TREES, Installer
from rinp.model.addresses import parse
from rinp.model.endings import service_of
from rinp.model.route import Route
from rinp.model.traffic import TrafficClass
from rinp.pipeline.bulk import TABLES, BulkRules, Stream, Way
from rinp.pipeline.bulk_services import ServiceRules
from rinp.pipeline.legs import Framing
from rinp.pipeline.rules import IPV4, RuleKey
from rinp.pipeline.selector import Selector
from rinp.pipeline.tracking import pin_of
from rinp.segments.labels import OutOfNumbersError

MOST_FRAMINGS = 16
"""Of one class."""

Splits = Mapping[BulkClass, Mapping[Pair, Split]]


class BulkClasses:
    """A class has routes for each pair of switches that have hosts. It reserves nothing, and is never refused."""

    def __init__(
        self,
        clock: Clock,
        events: Events,
        tasks: Tasks,
        store: Store,
        journal: Journal,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        hosts: Hosts,
        router: Router,
        forwarding: Forwarding,
    ) -> None:
        self._clock, self._tasks, self._store, self._journal = clock, tasks, store, journal
        self._config, self._compiled, self._installer = config, compiled, installer
        self._hosts, self._router, self._forwarding = hosts, router, forwarding
        self.by_name: dict[str, BulkClass] = {}
        self.ends: list[str] = []
        """The switches that have hosts."""
        self._end_rules = EndRules(events, compiled, installer, hosts)
        self.clients = ClientRules(events, compiled, installer, hosts)
        self._suspects: set[str] = set()
        self._closed = router.end_hosts.closed
        self._waiters: list[Callable[[], None]] = []
        events.subscribe(GraphCompiled, lambda _: self.refresh())
        events.subscribe(StationLocated, self._station_located)

    @property
    def is_busy(self) -> bool:
        """While it is, labels and marks have been given out that no rule has yet."""
        return self in self._tasks

    def restore(self) -> None:
        self.by_name = {
            each.name: BulkClass(each, self._service(each))
            for each in self._config.scenario.classes
            if each.carry == "bulk"
        }
        for name, record in self._store.load("bulk").items():
            if name in self.by_name:
                self.by_name[name].restore(record, self._clock.uptime)
            else:
                self._store.put("bulk", name, None)

    def refresh(self) -> None:
        """Work out all rules again."""
        is_used = self.by_name or any(each.carry == "bulk" for each in self._config.scenario.classes)
        if is_used and not self._compiled.is_following:
            self._tasks.start(self, self._compile())

    def tick(self) -> None:
        if self.is_busy:
            self._installer.postpone()
        suspects, closed = {pool.compute for pool in self._forwarding.avoided}, self._router.end_hosts.closed
        if (suspects, closed) != (self._suspects, self._closed):
            self._suspects, self._closed = suspects, closed
            self.refresh()

    def routes(self, bulk: BulkClass) -> Routes:
        return Routes(self._compiled.fabric, self._router, bulk.traffic, self._suspects)

    def when_installed(self, bulk: BulkClass, then: Callable[[], None]) -> None:
        if self.is_busy:
            self._waiters.append(lambda: self.when_installed(bulk, then))
        else:
            self._installer.when_in(ends.OWNER, lambda: self._installer.when_in(bulk.owner, then))

    def add_framing(self, bulk: BulkClass, framing: Framing) -> None:
        """Give a class the rules for another VLAN or router, in place of the oldest if need be."""
        if all((each.vlan, each.router) != (framing.vlan, framing.router) for each in self._framings(bulk)):
            bulk.framings = [*bulk.framings[1 - MOST_FRAMINGS :], framing]
            self.save(bulk)

    def save(self, bulk: BulkClass) -> None:
        self._store.put("bulk", bulk.traffic.name, bulk.record)
        self.refresh()

    def records(self, splits: Splits) -> Records:
        """What must be stored before `use`."""
        return {("bulk", bulk.traffic.name): bulk.record({**bulk.splits, **new}) for bulk, new in splits.items()}

    def use(self, splits: Splits) -> None:
        for bulk, new in splits.items():
            bulk.splits.update(new)
            self.refresh()

    def warnings(self) -> Iterator[str]:
        for name, bulk in list(self.by_name.items()):
            if bulk.trouble:
                yield f"the bulk class {name} drops some packets: {bulk.trouble}; use fewer classes, VLANs or routers"
            if lost := [pair for pair, each in bulk.carried.items() if not each.routes or bulk.is_bypassed(pair)]:
                effect = "goes on unprocessed" if bulk.is_bypassed(lost[0]) else "is dropped"
                yield (
                    f"the bulk class {name} has no route through its chain from {lost[0][0]} to {lost[0][1]}, and "
                    f"{effect} between {len(lost):,} pairs of switches; bring back a compute host or a link"
                )
        for dpid, mirror in list(self._installer.mirrors.items()) if self._installer.has_refusals else ():
            refused = (key for key in mirror.refused if isinstance(key, RuleKey) and key.table in TABLES)
            if key := next((key for key in refused if key in self._installer.wanted[dpid]), None):
                yield f"{mirror.refused[key]}; it drops packets of bulk classes, which need conntrack and free rules"

    def _service(self, traffic: TrafficClass) -> str | None:
        return traffic.match.dst if service_of(traffic.chain, self._config.scenario.functions) else None

    def _station_located(self, event: StationLocated) -> None:
        if self.by_name:
            is_router = any(each.router == event.mac for bulk in self.by_name.values() for each in bulk.framings)
            place = self._hosts.stations.places[event.vlan, event.mac]
            if is_router or self._config.name_of(place.dpid) not in self.ends:
                self.refresh()

    def _compile(self) -> Steps:
        fabric, listed = self._compiled.fabric, [each for each in self._config.scenario.classes if each.carry == "bulk"]
        places = (place for place in self._hosts.stations.places.values() if place[:2] not in fabric.compute_ports)
        names = {fabric.names.get(place.dpid) for place in places} | {host.at for host in self._config.scenario.hosts}
        self.ends = sorted(name for name in fabric.dpids if name in names)
        for name in sorted(self.by_name.keys() - {each.name for each in listed}):
            self._store.put("bulk", name, None)
            self._installer.put(self.by_name[name].owner, [])
            self._installer.drop(self.by_name.pop(name).owner, linger=True)
        self._end_rules.use(self.ends if listed else None)
        self.clients.use(parse(address) for address in map(self._service, listed) if address)
        for traffic in listed:
            bulk = self.by_name.setdefault(traffic.name, BulkClass(traffic))
            if (bulk.traffic, bulk.service) != (traffic, self._service(traffic)):
                bulk.traffic, bulk.service, bulk.carried, bulk.rules = traffic, self._service(traffic), {}, None
            yield from self._compile_class(bulk)
        self._tasks.cancel(self)
        waiters, self._waiters = self._waiters, []
        self._tasks.call_all(waiters)

    def _compile_class(self, bulk: BulkClass) -> Steps:
        traffic, routes = bulk.traffic, self.routes(bulk)
        selector, carried, trouble = Selector.of(traffic.match), dict[Pair, Carried](), None
        pins = {each: used for each, used in bulk.pins.items() if [function for function, _ in each] == routes.kept}
        for pair in product(self.ends, [bulk.service] if bulk.service else self.ends):
            carried[pair] = routes.carried(pair, bulk.splits[pair].routes if pair in bulk.splits else ())
            pins.update(dict.fromkeys(filter(None, map(routes.pinned, carried[pair].routes)), self._clock.uptime))
            yield
        rules = self._rules_for(bulk, selector)
        families, framings = [each.family or IPV4 for each in selector.per_family()], self._framings(bulk)
        for framing, pair in product(framings, carried):
            taken, rate = set(map(routes.pinned, carried[pair].routes)), bulk.splits.get(pair, (0.0,))[0]
            old = [routes.nearest(pair, pinned, 0.0) for pinned in sorted(pins.keys() - taken) if () not in taken]
            for stream, ways in self._streams(routes, bulk, pair, framing, [*carried[pair].routes, *old]):
                for family in families:
                    try:
                        rules.add(stream._replace(family=family), framing.tag, ways, rate)
                    except OutOfNumbersError as error:
                        rules.add(stream._replace(family=family), framing.tag, [], rate)
                        trouble = str(error)
            yield
        if pins.keys() != bulk.pins.keys():
            self._store.put("bulk", traffic.name, bulk.record)
        if trouble and not bulk.trouble:
            self._journal.emit("flow-partial", f"the bulk class {traffic.name} drops some packets: {trouble}")
        bulk.pins, bulk.carried, bulk.rules, bulk.trouble = pins, carried, rules, trouble
        self._installer.put(bulk.owner, rules.stages(self.ends), after=[TREES, ends.OWNER])

    def _rules_for(self, bulk: BulkClass, selector: Selector) -> BulkRules:
        fabric, traffic, scenario = self._compiled.fabric, bulk.traffic, self._config.scenario
        if not bulk.service:
            return BulkRules(fabric, class_tag(traffic), selector, traffic.symmetric)
        owners = Classes(scenario.classes, scenario.functions).overlapping(selector.reversed())
        earlier = takewhile(lambda region: region.traffic.name != traffic.name, owners)
        # Those of the same service own the requests as well, so their replies never have this class's number.
        others = [each.selector for each in earlier if not (each.ending == "service" and each.is_reply)]
        return ServiceRules(fabric, class_tag(traffic, "service"), selector, others)

    def _streams(
        self, routes: Routes, bulk: BulkClass, pair: Pair, framing: Framing, forward: list[Route | None]
    ) -> Iterator[tuple[Stream, list[Way]]]:
        """The directions of a pair that can have this framing. A router is on one switch."""
        ways = [Way(route, pin_of(routes.pinned(route))) for route in forward if route]
        router = self._hosts.stations.places.get((framing.vlan, framing.router))
        for is_reply in (False, True)[: 1 + bulk.traffic.symmetric]:
            ingress, egress = pair[::-1] if is_reply else pair
            if not framing.router or (
                router and router.dpid == self._compiled.fabric.dpids[pair[0] if bulk.service else egress]
            ):
                if is_reply:
                    ways = [Way(back, pin) for route, pin in ways if (back := routes.backwards(route))]
                yield Stream(ingress, egress, is_reply, IPV4, framing.vlan, framing.router), ways

    def _framings(self, bulk: BulkClass) -> list[Framing]:
        vlan = Selector.of(bulk.traffic.match).vlan
        usual = Framing(vlan or 0)
        met = (each for each in bulk.framings if vlan in (None, each.vlan))
        return [usual, *(each for each in met if each.router or each.vlan != usual.vlan)]
