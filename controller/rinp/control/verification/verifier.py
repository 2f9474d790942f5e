"""Runs a check in steps, between which the controller goes on with its work."""

from collections.abc import Callable, Generator, Hashable, Iterator
from dataclasses import dataclass, field

from rinp.control.base.tasks import Steps
from rinp.control.controller import Controller
from rinp.control.verification.intent import Intent, copy_intent
from rinp.control.verification.judge import Finding, Judge
from rinp.control.verification.samples import Sample
from rinp.control.verification.search import Search
from rinp.control.verification.survey import Difference, Survey

TIME_LIMIT = 120.0
"""Seconds after which no more samples are tried."""

_PAUSES = 0.3, 1.0
"""Seconds before each further reading, in which the controller can finish what it was changing."""
_LONGEST_PAUSE = 3.0

_Condition = Callable[[], bool]
_Work = Iterator[_Condition | None]
"""Steps. After one that gives a condition, the next waits for that."""


@dataclass(slots=True)
class Report:
    findings: list[tuple[Finding, int]] = field(default_factory=list)
    """Each with the number of samples that showed it."""
    unread: dict[int, str] = field(default_factory=dict)
    differences: list[Difference] = field(default_factory=list)
    is_complete: bool = True
    switches: int = 0
    entries: int = 0
    samples: int = 0
    seconds: float = 0.0


class Verifier:
    """One check runs at a time. All who ask meanwhile share the next, so each sees tables read after they asked."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._clock, self._tasks = controller, controller.clock, controller.tasks
        self._compiled, self._installer, self._enforcer = controller.compiled, controller.installer, controller.enforcer
        controller.tick_listeners.append(self._resume)
        self._waiting: list[Callable[[Report | None], None]] = []
        self._paused: tuple[_Work, _Condition] | None = None

    def verify(self, done: Callable[[Report | None], None]) -> None:
        """`done` is given None if the check ends in an error, which is logged."""
        self._waiting.append(done)
        self._resume()

    def _resume(self) -> None:
        if self._paused:
            work, condition = self._paused
            if condition():
                self._paused = None
                self._tasks.start(self, self._advance(work))
        elif self._waiting and self not in self._tasks:
            self._tasks.start(self, self._advance(self._serve()))

    def _advance(self, work: _Work) -> Steps:
        for condition in work:
            if condition:
                self._paused = work, condition
                return
            yield

    def _serve(self) -> _Work:
        waiting, self._waiting = self._waiting, []
        report = Report()
        try:
            yield from self._check(report)
        except Exception:
            for done in waiting:
                done(None)
            raise
        for done in waiting:
            done(report)

    def _check(self, report: Report) -> _Work:
        began, version, was_whole = self._clock.now(), self._enforcer.policy.version, self._is_policy_in()
        intent, survey = yield from self._read(report)
        is_calm = was_whole and version == self._enforcer.policy.version
        search = Search(intent, survey)
        for step in search.run():
            if self._clock.now() - began > TIME_LIMIT:
                report.is_complete = False
                break
            yield step
        report.switches, report.entries, report.samples = len(survey.tables), survey.size, len(search.tried)
        report.differences = [each for each in survey.differences if each.is_certain]

        # An audit may remove a rule that was added by hand at any moment, so a certain finding is not read again.
        findings = dict(search.findings)
        doubts = {cause: search.failed[cause] for cause, each in findings.items() if not (is_calm and each.is_certain)}
        for pause in _PAUSES:
            if doubts:
                yield self._settling(pause)
                yield from self._confirm(report, findings, doubts)
        report.findings = [(finding, len(search.failed[cause])) for cause, finding in findings.items()]
        report.seconds = self._clock.now() - began

    def _read(self, report: Report) -> Generator[_Condition | None, None, tuple[Intent, Survey]]:
        intent = yield from copy_intent(self._controller)
        fabric, survey = intent.fabric, Survey(self._clock)
        connected = [dpid for dpid, mirror in self._installer.mirrors.items() if mirror.channel]
        for dpid in sorted({*fabric.names, *self._controller.config.dpids.values(), *connected}):
            survey.ask(dpid, self._installer.mirrors.get(dpid))
            yield None
        yield survey.is_over
        yield from survey.index()
        report.unread |= survey.unread
        report.unread |= {dpid: "it has only just connected" for dpid in survey.tables if dpid not in fabric.names}
        return intent, survey

    def _confirm(
        self, report: Report, findings: dict[Hashable, Finding], doubts: dict[Hashable, list[Sample]]
    ) -> _Work:
        """Read everything again, and keep the findings that one of their samples still shows."""
        judge = Judge(*(yield from self._read(report)))
        for cause, samples in list(doubts.items()):
            for number, sample in enumerate(samples):
                finding = judge.check(sample).finding
                yield None
                if finding:
                    findings[cause], doubts[cause] = finding, samples[number:]
                    break
            else:
                del findings[cause], doubts[cause]

    def _is_policy_in(self) -> bool:
        return self._enforcer.is_whole and all(each.policy.settled for each in self._installer.mirrors.values())

    def _settling(self, pause: float) -> _Condition:
        began = self._clock.uptime

        def has_settled() -> bool:
            waited = self._clock.uptime - began
            is_busy = self._compiled.changes or self._controller.reconciler.is_busy or self._installer.is_moving
            is_busy = is_busy or self._controller.bulk.is_busy
            return waited >= _LONGEST_PAUSE or (waited >= pause and not is_busy)

        return has_settled
