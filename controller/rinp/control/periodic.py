"""Periodic work, spread over time: reading counters, auditing tables and freeing numbers."""

from rinp.control.base.clock import Clock
from rinp.control.flows.counters import Counters
from rinp.control.state.compiled import Compiled
from rinp.control.state.config import Config
from rinp.control.switches.installer import Installer
from rinp.pipeline.marks import MARKS, marks_read
from rinp.pipeline.rules import MeterKey, label_key
from rinp.segments.labels import Kind, Subject

AUDIT_RATE = 5000
"""The most entries a second that periodic audits compare. With more than that to do, they come less often."""

_SWEEP_INTERVAL = 2.0
_SWEEP_SLICE = 100
_GOLDEN = 0.6180339887


class PeriodicTasks:
    def __init__(
        self, clock: Clock, config: Config, compiled: Compiled, installer: Installer, counters: Counters
    ) -> None:
        self._clock, self._config, self._compiled, self._installer = clock, config, compiled, installer
        self._counters = counters
        self._last = self._next_audit = self._next_sweep = 0.0
        self._unaudited: dict[int, None] = {}
        self._unswept: list[tuple[Kind, Subject]] = []

    def tick(self, flows_are_moving: bool, keeps_numbers: bool) -> None:
        self._visit_switches(read_counters=not flows_are_moving)
        if not flows_are_moving:
            self._audit()
        if not keeps_numbers:
            self._free_numbers()
        self._last = self._clock.uptime

    def _visit_switches(self, read_counters: bool) -> None:
        """Each switch has its own moment in an interval, which spreads the work."""
        settings = self._config.settings
        now, last = self._clock.uptime, self._last
        for index, dpid in enumerate(self._compiled.fabric.names):
            mirror, phase = self._installer.mirror(dpid), index * _GOLDEN
            mirror.tick()
            stats_due = int(now / settings.stats_interval + phase) > int(last / settings.stats_interval + phase)
            if stats_due and read_counters and mirror.ready:
                self._counters.poll(dpid)
            if int(now / settings.audit_interval + phase) > int(last / settings.audit_interval + phase):
                self._unaudited[dpid] = None

    def _audit(self) -> None:
        while self._unaudited and self._next_audit <= self._clock.uptime:
            mirror = self._installer.mirror(next(iter(self._unaudited)))
            del self._unaudited[mirror.dpid]
            mirror.audit()
            self._next_audit = max(self._next_audit, self._last) + mirror.size / AUDIT_RATE

    def _free_marks(self) -> None:
        """A switch that is away may still put any mark on packets, so none is freed until all are back."""
        compiled, mirror = self._compiled, self._installer.mirror
        for name, marks in compiled.marks.by_host.items():
            if len(marks) > len(MARKS) // 2 and name in compiled.fabric.compute:
                place, ends = compiled.fabric.compute[name].place, compiled.fabric.compute[name].ends
                if all(mirror(dpid).is_known for dpid in compiled.fabric.names):
                    keys = [*mirror(place.dpid).entries, *self._installer.wanted[place.dpid]]
                    compiled.marks.keep_only(name, {mark for _, port in ends for mark in marks_read(keys, port)})

    def _free_numbers(self) -> None:
        labels, installer = self._compiled.labels, self._installer
        if not self._unswept and self._clock.uptime >= self._next_sweep:
            self._next_sweep = self._clock.uptime + _SWEEP_INTERVAL
            self._free_marks()
            self._unswept += [("binding", subject) for subject in labels.numbers["binding"]]
            self._unswept += [("meter", subject) for subject in labels.numbers["meter"] if subject[0] == "flow"]
        for _ in range(min(_SWEEP_SLICE, len(self._unswept))):
            kind, subject = self._unswept.pop()
            number = labels.numbers[kind][subject]
            dpid, key = (subject[0], label_key(number)) if kind == "binding" else (subject[1], MeterKey(number))
            if key not in installer.wanted[int(dpid)] and key not in installer.mirror(int(dpid)).entries:
                labels.free(kind, subject)
