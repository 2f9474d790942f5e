"""Keeps a standby's controller as a restart would leave it, by applying the leader's changes as they come."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from itertools import islice

from rinp.control.base.tasks import Steps
from rinp.control.controller import Controller
from rinp.control.state.compiled import NotAssignedError
from rinp.control.state.replica import Change, Replica
from rinp.control.state.store import Texts

_log = logging.getLogger("rinp")

_Changes = Mapping[str, Change]
"""Those of one kind of record, by key."""

_RETRY_INTERVAL = 1.0
_SLICE = 200
_OF_COMPUTE = {"controller", "compute", "agent", "host", "health", "switch"}
"""The kinds of records that the state of a compute host depends on."""


class Follower:
    """The controller must be new, and not restored. It gets no ticks and no switches until `take_over`.

    It decides nothing: it routes no flow, and gives out no label. Rules that need a label wait for the leader's.
    """

    def __init__(self, controller: Controller, store: Replica) -> None:
        self.controller, self._store = controller, store
        controller.compiled.is_following = controller.reconciler.is_following = True
        self.is_warm = True
        """False once a record could not be followed. A takeover must then restore a new controller from the store."""
        self.applied: float | None = None
        """A time at which the state was as it is here."""
        self._received: Texts = {}
        self._received_at: float | None = None
        self._must_compile = self._has_new_numbers = True
        self._lacks_labels = False
        """Whether the last compilation failed for that."""
        self._next_retry = -math.inf
        self._due: dict[int, None] = {}
        """The flows whose rules must be computed."""
        self._unassigned: dict[int, None] = {}
        self._broken: dict[int, None] = {}
        """Those whose routes rely on what is not there."""
        self._handlers: dict[str, Callable[[_Changes], None]] = {
            "controller": self._follow_controller,
            "demands": lambda _: self._restore(controller.config.restore, compiles=False),
            "compute": lambda _: self._restore(controller.config.restore),
            "label": self._follow_labels,
            "marks": self._follow_marks,
            "switch": self._follow_switches,
            "mtu": lambda _: controller.sizes.restore(),
            "agent": lambda _: self._restore(controller.agents.restore),
            "station": self._follow_stations,
            "host": self._follow_hosts,
            "dormant": self._follow_dormant,
            "bulk": lambda _: None,
            "health": lambda _: None,
            "latency": lambda _: None,
            "unanswered": lambda _: None,
        }
        """For each kind of record but flows, in the order in which they are applied."""

    def receive(self, records: Texts, time: float) -> None:
        """With these changes, the state is the leader's at that time."""
        self._received.update(records)
        self._received_at = time
        self.controller.tasks.ensure(self, self._follow)

    def take_over(self) -> bool:
        """Apply all that was received, and let the controller decide from now on. Returns whether it is fit to."""
        controller = self.controller
        controller.tasks.run(math.inf)
        if not self.is_warm:
            return False
        controller.compiled.is_following = False
        renamed = controller.config.restore()
        controller.closed.refresh()
        controller.flows.restore_last_id()
        controller.plans.restore()
        controller.latencies.restore()
        controller.router.use_latencies()
        self._retry()
        for _ in self._compute_rules():
            pass
        controller.reconciler.rename(renamed)
        controller.bulk.restore()
        controller.bulk.refresh()
        controller.demands.carry_all()
        controller.tasks.run(math.inf)
        controller.shares.update()
        controller.installer.assume_installed()
        controller.installer.assume_deleted()
        for mirror in controller.installer.mirrors.values():
            mirror.inherit()
        flows = controller.flows.by_id
        controller.reconciler.take_over(flows[number] for number in self._broken if number in flows)
        return True

    def _follow(self) -> Steps:
        while self._received_at is not None:
            records, time, self._received, self._received_at = self._received, self._received_at, {}, None
            kinds: defaultdict[str, dict[str, Change]] = defaultdict(dict)
            items = iter(records.items())
            while part := dict(islice(items, _SLICE)):
                for (kind, key), change in self._store.receive(part).items():
                    kinds[kind][key] = change
                yield
            try:
                if self.is_warm:
                    yield from self._apply(kinds)
            except Exception:
                _log.exception("the leader's state could not be followed, so a takeover will take as long as a start")
                self.is_warm = False
            self._store.discard(records)
            self.applied = time

    def _apply(self, kinds: Mapping[str, _Changes]) -> Steps:
        controller = self.controller
        if unknown := kinds.keys() - self._handlers.keys() - {"flow"}:
            raise LookupError(f"no part follows records of the kind {min(unknown)!r}")
        for kind, handler in self._handlers.items():
            if kind in kinds:
                handler(kinds[kind])
        if not _OF_COMPUTE.isdisjoint(kinds):
            controller.compute.restore()
        self._must_compile |= bool(controller.compiled.changes)
        # A flow that has ended makes way for a new one with the same packets.
        flows = sorted((each.new_text is not None, int(key), each) for key, each in kinds.get("flow", {}).items())
        for _, number, change in flows:
            controller.flows.follow(number, change.after)
            self._due[number] = None
            yield
        if self._has_new_numbers and controller.clock.now() >= self._next_retry:
            self._retry()
        yield from self._compute_rules()
        controller.shares.update()
        controller.installer.assume_deleted()

    def _retry(self) -> None:
        self._has_new_numbers, self._next_retry = False, self.controller.clock.now() + _RETRY_INTERVAL
        self._must_compile |= self._lacks_labels
        self._due |= self._unassigned

    def _compute_rules(self) -> Steps:
        controller = self.controller
        if self._must_compile:
            self._compile()
        due, self._due = self._due, {}
        for number in due:
            self._unassigned.pop(number, None)
            self._broken.pop(number, None)
            try:
                if (flow := controller.flows.by_id.get(number)) and not controller.flows.assume_installed(flow):
                    self._broken[number] = None
            except NotAssignedError:
                self._unassigned[number] = None
            yield

    def _compile(self) -> None:
        controller, self._must_compile, self._lacks_labels = self.controller, False, False
        try:
            controller.compiler.finish()
            self._due = dict.fromkeys(controller.flows.by_id) | self._due
        except NotAssignedError:
            self._lacks_labels = True
            controller.compiled.changes.clear()

    def _restore(self, restore: Callable[[], object], compiles: bool = True) -> None:
        restore()
        self._must_compile |= compiles

    def _follow_controller(self, changes: _Changes) -> None:
        if "detours" in changes:
            self._restore(self.controller.compiled.restore_detours)
        if "tree" in changes:
            self.controller.flooding.follow()
        if "drains" in changes or "dpids" in changes:
            self._restore(self.controller.config.restore)

    def _follow_labels(self, changes: _Changes) -> None:
        compiled, self._has_new_numbers = self.controller.compiled, True
        for change in changes.values():
            if before := change.before:
                compiled.labels.free(before[0], tuple(before[1]))
        for key, change in changes.items():
            if after := change.after:
                compiled.restore_label(key, after)
                if after[0] == "station":
                    self.controller.hosts.stations.renumber(*after[1])

    def _follow_marks(self, _: _Changes) -> None:
        self.controller.compiled.restore_marks()
        self._has_new_numbers = True

    def _follow_switches(self, _: _Changes) -> None:
        self._restore(self.controller.links.restore)
        self.controller.edges.restore()

    def _follow_stations(self, changes: _Changes) -> None:
        for key, change in changes.items():
            self.controller.hosts.stations.follow(key, change.after)

    def _follow_dormant(self, changes: _Changes) -> None:
        for key, change in sorted(changes.items(), key=lambda item: (item[1].after or {}).get("since", 0)):
            self.controller.dormant.follow(key, change.after)

    def _follow_hosts(self, changes: _Changes) -> None:
        for key, change in changes.items():
            self.controller.hosts.follow(key, change.after)
