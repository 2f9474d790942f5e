"""Keeps the policy's rules in the switches. The policy changes only through this."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from rinp.control.base.clock import Clock
from rinp.control.base.events import Events, HostLocated, StandingChanged
from rinp.control.base.tasks import Steps, Tasks
from rinp.control.policy.classes import Rewriter
from rinp.control.policy.policy import Policy
from rinp.control.policy.standing import Standing
from rinp.control.state.compiled import Compiled
from rinp.control.state.journal import Journal
from rinp.control.switches.installer import Installer
from rinp.control.switches.mirror import Mirror
from rinp.model.endings import Functions
from rinp.model.traffic import TrafficClass
from rinp.pipeline.marks import mark_rules
from rinp.pipeline.owners import FIXED_RULES, NO_CLASS, UNREADABLE, source_rule
from rinp.pipeline.rules import Rule, RuleKey
from rinp.pipeline.selector import ip_of, vlan_of

_LONGEST_DELAY = 0.25
"""Seconds for which a change waits for the rules that will carry its packets."""
_RETRY_INTERVAL = 2.0

_Part = tuple[Callable[..., list[tuple[int, Rule]]], int | str]
"""A function that gives some of the rules, and its argument."""


@dataclass(slots=True)
class _Source:
    """An address whose packets are owed a chain wherever they enter."""

    labels: set[str] = field(default_factory=set)
    switches: Counter[str] = field(default_factory=Counter)
    seen_at: set[int] = field(default_factory=set)
    admitted: frozenset[int] = frozenset()
    """The switches that have the rules for its packets. All others stop whatever comes from it."""


class Enforcer:
    """A switch is only ever sent a whole policy: nothing is committed while rules are still being worked out."""

    def __init__(
        self, clock: Clock, events: Events, tasks: Tasks, journal: Journal, compiled: Compiled, installer: Installer
    ) -> None:
        self._clock, self._events, self._tasks, self._journal = clock, events, tasks, journal
        self._compiled, self._installer = compiled, installer
        self.policy = Policy()
        self.is_paused = False
        """While true, the policy is in the middle of a change."""
        self._dpids: dict[str, int] = {}
        self._places: defaultdict[int, dict[int, int]] = defaultdict(dict)
        """For each address, its dpid in each VLAN."""
        self._sources: dict[int, _Source] = {}
        self._stale: dict[_Part, None] = {}
        self._is_all_stale = self._has_chains = False
        self._placed: dict[_Part, list[tuple[int, Rule]]] = {}
        self._users: defaultdict[int, Counter[RuleKey]] = defaultdict(Counter)
        self._waiters: dict[str, Callable[[str | None], None]] = {}
        self._unrouted: set[str] = set()
        self._commit_by: float | None = None
        self._next_retry = 0.0
        events.subscribe(HostLocated, self._host_located)
        installer.policy_answered = self._answered

    @property
    def is_whole(self) -> bool:
        return not (self.is_paused or self._is_all_stale or self._stale)

    def set_classes(self, classes: Iterable[TrafficClass], functions: Functions, rewriters: Iterable[Rewriter]) -> None:
        self.policy.set_classes(classes, functions, rewriters)
        self._check_chains()
        self._all_stale()

    def switches_changed(self) -> None:
        if self._dpids != self._compiled.fabric.dpids:
            for dpid in self._dpids.values():
                self._mark_stale((self._switch_rules, dpid))
            self._dpids = self._compiled.fabric.dpids
            self._all_stale()

    def put(self, standing: Standing) -> None:
        self._forget(standing.label)
        self.policy.put(standing)
        self._check_chains()
        self._count(standing, 1)
        if standing.refused_below is None:
            self._unrouted.add(standing.label)
        self._events.publish(StandingChanged(standing.label, self.policy.class_number(standing) != NO_CLASS))

    def remove(self, label: str) -> None:
        self._forget(label)
        self.policy.remove(label)
        self._check_chains()
        self._events.publish(StandingChanged(label))

    def when_enforced(self, label: str, then: Callable[[str | None], None]) -> None:
        """Its flow has its rules. Call `then` when its source switch has taken the policy's, or has refused them."""
        self.stop_waiting(label, is_routed=True)
        if self._is_enforced(label):
            then(None)
        elif refusal := self._lasting_refusal(label):
            then(refusal)
        else:
            self._waiters[label] = then

    def stop_waiting(self, label: str, is_routed: bool) -> None:
        """Drop the call that `when_enforced` asked for. `is_routed` says that no commit need wait for the flow."""
        self._waiters.pop(label, None)
        if is_routed and label in self._unrouted:
            self._unrouted.remove(label)
            self._installer.wake()

    def admit(self, address: int, dpid: int) -> bool:
        """Whether a switch has the rules for an address's packets. If not, it gets them: a router may send those."""
        source = self._sources.get(address)
        if source is None or dpid in source.admitted:
            return True
        source.seen_at.add(dpid)
        self._mark_stale((self._source_rules, address))
        return False

    def flush(self) -> None:
        if not (self._installer.uncommitted and self.is_whole):
            return
        if self._commit_by is None:
            self._commit_by = self._clock.uptime + _LONGEST_DELAY
        if not self._unrouted or self._commit_by <= self._clock.uptime:
            self._commit_by = None
            self._unrouted.clear()
            while self._installer.uncommitted:
                self._installer.uncommitted.popitem()[0].commit_policy()

    def tick(self) -> None:
        if not self.is_whole:
            self._installer.postpone()
        if self._stale or self._is_all_stale:
            self._tasks.ensure(self, self._compile)
        if self._installer.uncommitted:
            self._installer.wake()
        if self._clock.uptime >= self._next_retry:
            self._next_retry = self._clock.uptime + _RETRY_INTERVAL
            for mirror in self._installer.mirrors.values():
                if mirror.ready:
                    mirror.policy.retry()

    def _check_chains(self) -> None:
        if self._has_chains != self.policy.has_chains:
            self._has_chains = not self._has_chains
            for dpid in self._dpids.values():
                self._mark_stale((self._switch_rules, dpid))

    def _forget(self, label: str) -> None:
        self.stop_waiting(label, is_routed=True)
        if standing := self.policy.standing.get(label):
            self._count(standing, -1)

    def _count(self, standing: Standing, change: int) -> None:
        if standing.everywhere and standing.functions:
            source = self._sources.setdefault(standing.selector.src, _Source())
            (source.labels.add if change > 0 else source.labels.remove)(standing.label)
            source.switches[standing.source] += change
            self._mark_stale((self._source_rules, standing.selector.src))
        self._mark_stale((self._standing_rules, standing.label))

    def _host_located(self, event: HostLocated) -> None:
        ip, vlan = ip_of(event.key), vlan_of(event.key)
        if event.dpid is not None:
            self._places[ip][vlan] = event.dpid
        elif self._places[ip].pop(vlan) and not self._places[ip]:
            del self._places[ip]
        if ip in self._sources:
            self._mark_stale((self._source_rules, ip))

    def _all_stale(self) -> None:
        self._is_all_stale = True
        self._tasks.start(self, self._compile())

    def _mark_stale(self, part: _Part) -> None:
        self._stale[part] = None
        self._tasks.ensure(self, self._compile)

    def _compile(self) -> Steps:
        if self._is_all_stale:
            self._stale.update({(self._switch_rules, dpid): None for dpid in self._dpids.values()})
            self._stale.update({(self._source_rules, address): None for address in self._sources})
            self._stale.update({(self._standing_rules, label): None for label in self.policy.standing})
            self._is_all_stale = False
        while self._stale:
            for part in list(self._stale):
                self._place(part, part[0](part[1]))
                del self._stale[part]
                yield
        self._tasks.start((self, None), self._tell_waiters(None, None))

    def _switch_rules(self, dpid: int) -> list[tuple[int, Rule]]:
        rules = [*FIXED_RULES, *mark_rules(), *self.policy.classes.rules, *UNREADABLE * self._has_chains]
        return [(dpid, rule) for rule in rules if dpid in self._compiled.fabric.names]

    def _source_rules(self, address: int) -> list[tuple[int, Rule]]:
        source = self._sources.get(address)
        if source is None or not source.labels:
            self._sources.pop(address, None)
            return []
        dpids = {self._dpids.get(name) for name in +source.switches} | {
            *self._places.get(address, {}).values(),
            *source.seen_at,
        }
        admitted = frozenset(dpid for dpid in self._dpids.values() if dpid in dpids)
        if admitted != source.admitted:
            source.admitted = admitted
            self._stale.update({(self._standing_rules, label): None for label in sorted(source.labels)})
        rule = source_rule(address)
        return [(dpid, rule) for dpid in self._dpids.values() if dpid not in admitted]

    def _standing_rules(self, label: str) -> list[tuple[int, Rule]]:
        standing = self.policy.standing.get(label)
        if standing is None:
            return []
        dpids: Iterable[int] = [self._dpids[standing.source]] if standing.source in self._dpids else []
        if standing.everywhere and standing.functions:
            dpids = self._sources[standing.selector.src].admitted
        return [(dpid, rule) for rule in self.policy.rules(standing) for dpid in dpids]

    def _place(self, part: _Part, placed: list[tuple[int, Rule]]) -> None:
        for dpid, rule in placed:
            self._users[dpid][rule.key] += 1
            self._installer.mirror(dpid).policy.put(rule)
        for dpid, rule in self._placed.pop(part, ()):
            users = self._users[dpid]
            users[rule.key] -= 1
            if not users[rule.key]:
                del users[rule.key]
                self._installer.mirror(dpid).policy.remove(rule.key)
        if placed:
            self._placed[part] = placed

    def _is_enforced(self, label: str) -> bool:
        part, dpid = (self._standing_rules, label), self._dpids.get(self.policy.standing[label].source)
        here = [rule for there, rule in self._placed.get(part, ()) if there == dpid]
        if dpid is None or not here or self._is_all_stale or part in self._stale:
            return False
        return all(map(self._installer.mirror(dpid).policy.holds, here))

    def _lasting_refusal(self, label: str) -> str | None:
        """Why its source switch has refused the policy, if that is what the switch was last asked to hold."""
        dpid = self._dpids.get(self.policy.standing[label].source)
        if dpid is None or not self.is_whole:
            return None
        mirror = self._installer.mirror(dpid)
        is_answered = not (mirror.policy.has_work or mirror.policy.in_flight)
        return mirror.explain(mirror.policy.refusal) if mirror.policy.refusal and is_answered else None

    def _answered(self, mirror: Mirror, refusal: str | None) -> None:
        if refusal is None:
            self._tasks.start((self, mirror), self._tell_waiters(mirror.name, None))
            return
        self._journal.emit("switch-error", mirror.explain(refusal), switch=mirror.name)
        # At once, so that a reservation that is withdrawn for this does not make the switch drop other packets.
        for _ in self._tell_waiters(mirror.name, mirror.explain(refusal)):
            pass

    def _tell_waiters(self, switch: str | None, refusal: str | None) -> Steps:
        for number, label in enumerate(list(self._waiters)):
            if label in self._waiters and switch in (None, self.policy.standing[label].source):
                if self._is_enforced(label):
                    self._waiters.pop(label)(None)
                elif refusal:
                    self._waiters.pop(label)(refusal)
            if number % 20 == 0:
                yield
