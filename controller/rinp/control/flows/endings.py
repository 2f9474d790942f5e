"""Keeps the policy, the switches and the flows in step with the compute hosts at which flows end."""

from collections.abc import Iterator
from contextlib import suppress

from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, GraphCompiled, TopologyChanged
from rinp.control.base.tasks import Steps, Tasks
from rinp.control.discovery.compute import Compute
from rinp.control.discovery.hosts import Hosts
from rinp.control.discovery.services import Services
from rinp.control.flows.end_hosts import Onward
from rinp.control.flows.ends import receiver
from rinp.control.flows.flow import Flow, Spec
from rinp.control.flows.flows import Flows
from rinp.control.flows.router import Router
from rinp.control.policy.classes import Region, Rewriter
from rinp.control.policy.enforcer import Enforcer
from rinp.control.state.compiled import Compiled, NotAssignedError
from rinp.control.state.config import Config
from rinp.control.switches.installer import CORE, ENDINGS, Installer
from rinp.control.switches.mirror import LINGER
from rinp.model.endings import not_reservable, service_of
from rinp.model.network import Function
from rinp.online.request import ANYWHERE
from rinp.pipeline.endings import address_guard, check_rules, guard_rules
from rinp.pipeline.fabric import Attachment
from rinp.pipeline.neighbours import service_requests
from rinp.pipeline.rules import Rule
from rinp.pipeline.selector import Selector
from rinp.segments.labels import OutOfNumbersError

_SLICE = 200


class Endings:
    def __init__(
        self,
        clock: Clock,
        events: Events,
        tasks: Tasks,
        config: Config,
        compiled: Compiled,
        installer: Installer,
        enforcer: Enforcer,
        hosts: Hosts,
        compute: Compute,
        services: Services,
        router: Router,
        flows: Flows,
    ) -> None:
        self._clock, self._tasks, self._config, self._compiled = clock, tasks, config, compiled
        self._installer, self._enforcer, self._hosts, self._compute = installer, enforcer, hosts, compute
        self._services, self._router, self._end_hosts, self._flows = services, router, router.end_hosts, flows
        self._rewriters: dict[str, Rewriter] = {}
        self._offers: set[tuple[str, str, Function]] = set()
        """Each host with each of its functions that ends flows."""
        self._leaving: dict[str, float] = {}
        """Until when the packets of a host that no longer rewrites are still taken for rewritten."""
        self._end_hosts.can_rewrite, self._end_hosts.onward = self._can_rewrite, self._onward
        services.changed = self._services_changed
        events.subscribe(TopologyChanged, lambda _: self._find_rewriters())
        events.subscribe(GraphCompiled, self._graph_compiled)

    def set_classes(self) -> None:
        """Give the policy the scenario's classes, and those of what the rewriting hosts send on."""
        scenario = self._config.scenario
        self._enforcer.set_classes(scenario.classes, scenario.functions, self._rewriters.values())

    def tick(self) -> None:
        if self._leaving:
            self._find_rewriters()

    def _find_rewriters(self) -> None:
        now, found = self._clock.uptime, {}
        rewriting = [name for name, function in self._config.scenario.functions.items() if function.rewrites]
        for name, status in self._compute.by_name.items() if rewriting else ():
            if status.ip is not None and (offered := tuple(filter(status.host.can_end, rewriting))):
                mac = status.place.mac if status.place else None
                found[name] = Rewriter(offered, mac, tuple(sorted({status.ip, *status.addresses})))
        self._leaving = {name: self._leaving.get(name, now + 2 * LINGER) for name in self._rewriters.keys() - found}
        found |= {name: self._rewriters[name] for name, until in self._leaving.items() if now < until}
        if found != self._rewriters:
            self._rewriters = dict(sorted(found.items()))
            self.set_classes()

    def _graph_compiled(self, _: GraphCompiled) -> None:
        self._find_rewriters()
        fabric, classes = self._compiled.fabric, self._enforcer.policy.classes
        guarded = {name: found for name, host in fabric.hosts.items() if (found := classes.rewritten_by(host))}
        endings = [(name, function) for name, function in fabric.functions.items() if function.ending]
        offers = {(host.name, *each) for host in fabric.hosts.values() for each in endings if host.can_end(each[0])}
        if (guarded, offers) != (self._end_hosts.guarded, self._offers):
            self._end_hosts.guarded, self._offers = guarded, offers
            self._start_moving()
        requests = [
            rule for address in self._config.services for rule in (*service_requests(address), address_guard(address))
        ]
        placed = [(dpid, rule) for dpid in fabric.names for rule in requests]
        placed += [(each.place.dpid, rule) for each in fabric.compute.values() for rule in self._port_rules(each)]
        if placed or any(self._installer.owned(ENDINGS)):
            self._installer.put(ENDINGS, [list(dict.fromkeys(placed))], after=[CORE])

    def _port_rules(self, attachment: Attachment) -> Iterator[Rule]:
        host, port, fabric = attachment.host, attachment.place.port, self._compiled.fabric
        held = [address for address, service in self._config.services.items() if host.can_end(service)]
        yield from guard_rules(port, [*map(Selector.from_host, held), *self._end_hosts.guarded.get(host.name, ())])
        if held:
            meter = 0
            with suppress(OutOfNumbersError, NotAssignedError):
                meter = fabric.labels.get("meter", "answers", port) if fabric.graph.nodes[host.at]["meters"] else 0
            yield from check_rules(port, meter)

    def _can_rewrite(self, name: str) -> bool:
        place, rewriter = self._compiled.fabric.compute[name].place, self._rewriters.get(name)
        if rewriter is None or rewriter.mac != place.mac:
            return False
        rules = self._enforcer.policy.classes.unknown_source_rules[place.mac]
        return all(map(self._installer.mirror(place.dpid).policy.holds, rules))

    def _onward(self, spec: Spec) -> Onward:
        owner, functions = self._enforcer.policy.owner(spec.selector, spec.source), self._config.scenario.functions
        rest = owner.onward if isinstance(owner, Region) else ()
        last = self._hosts.place(spec.selector.dst) or receiver(self._hosts, spec.selector, spec.macs)
        names = self._compiled.fabric.names
        return names.get(last.dpid, ANYWHERE) if last and not service_of(rest, functions) else ANYWHERE, rest

    def _services_changed(self) -> None:
        self._end_hosts.closed = self._services.closed
        self._start_moving()

    def _start_moving(self) -> None:
        if not self._compiled.is_following:
            self._tasks.start(self, self._move_flows())

    def _move_flows(self) -> Steps:
        for number, flow in enumerate(list(self._flows.by_id.values())):
            spec = flow.spec
            is_concerned = spec.ending or spec.origin != "packet" or self._config.services.keys() & spec.selector[:2]
            if is_concerned and flow.state != "ended" and (why := self._must_move(flow)):
                self._flows.reroute(flow, why)
            if is_concerned or number % _SLICE == 0:
                yield

    def _must_move(self, flow: Flow) -> str | None:
        request, functions = self._router.request(flow), self._config.scenario.functions
        if flow.routes and flow.spec.origin != "packet" and not_reservable(flow.spec.chain, functions):
            return "one of its functions has changed"
        for stop in (stop for route in flow.routes for stop in route.stops):
            if stop.compute in request.exclude or (stop.compute, stop.function) in request.barred:
                return f"compute host {stop.compute} can no longer do its {stop.function}"
        return None
