"""Puts every sample to the judge, and gathers what fails."""

from collections import deque
from collections.abc import Hashable, Iterator

from rinp.control.base.tasks import Steps
from rinp.control.verification.aiming import Aim, aim_of, aimed
from rinp.control.verification.intent import Intent
from rinp.control.verification.judge import Finding, Judge
from rinp.control.verification.samples import Sample, Sampler
from rinp.control.verification.survey import Survey


class Search:
    """First the samples of the policy, and then each of them changed to match each rule that differs."""

    def __init__(self, intent: Intent, survey: Survey) -> None:
        self._intent, self._survey, self._judge = intent, survey, Judge(intent, survey)
        self._sampler = Sampler(intent)
        self.tried: dict[Sample, frozenset[int]] = {}
        """With the switches that each crossed unharmed."""
        self.findings: dict[Hashable, Finding] = {}
        """The first for each kind of fault and entry that is to blame."""
        self.failed: dict[Hashable, list[Sample]] = {}
        """All samples that show each of those."""
        self._ways: set[Hashable] = set()
        self._leads: deque[Sample] = deque()
        """Samples that passed through unexpected entries unharmed. Another such entry may be waiting behind those."""

    def run(self) -> Steps:
        yield from self._try(self._sampler.all())
        for dpid in sorted({dpid for dpid, _ in self._survey.unexpected} & self._intent.fabric.names.keys()):
            yield from self._try(self._sampler.under_way(dpid))
        aims: dict[Aim, set[int]] = {}
        for difference in self._survey.differences:
            if aim := aim_of(difference):
                aims.setdefault(aim, set()).add(difference.dpid)
            yield
        usual = list(self.tried)
        for aim, dpids in aims.items():
            for sample in usual:
                changed = aimed(sample, aim, self._intent, self._sampler)
                yield from self._try(each for each in changed if self._may_reach(each, sample, dpids))
                yield
        while self._leads:
            sample = self._leads.popleft()
            for aim in aims:
                yield from self._try(aimed(sample, aim, self._intent, self._sampler))

    def _may_reach(self, changed: Sample, usual: Sample, dpids: set[int]) -> bool:
        """The controller's rules choose a way by the 5-tuple. With another, a flow's packet is one of its class."""
        if changed.packet == usual.packet:
            return usual.at[0] in dpids or not dpids.isdisjoint(self.tried[usual])
        return usual.packet not in self._intent.flows

    def _try(self, samples: Iterator[Sample]) -> Steps:
        for sample in samples:
            if sample not in self.tried:
                finding, met, self.tried[sample] = self._judge.check(sample)
                if finding:
                    self.findings.setdefault(_cause_of(finding), finding)
                    self.failed.setdefault(_cause_of(finding), []).append(sample)
                elif met:
                    self._follow_up(sample, met)
            yield

    def _follow_up(self, sample: Sample, met: Hashable) -> None:
        intent = self._intent
        way = (
            met,
            sample.at,
            sample.done,
            sample.label,
            intent.policy.owner(sample.packet, intent.fabric.names[sample.at[0]]),
        )
        if way not in self._ways:
            self._ways.add(way)
            self._leads.append(sample)


def _cause_of(finding: Finding) -> Hashable:
    return finding.kind, finding.dpid, finding.entry and finding.entry.key
