"""Checks the switches' real tables against the policy."""

from collections.abc import Callable, Iterable
from typing import Any, Literal

from rinp.control.controller import Controller
from rinp.control.service.answer import Answer
from rinp.control.service.errors import UnfinishedError
from rinp.control.service.operations import Operations
from rinp.control.service.part import Part
from rinp.control.service.waiting import Waiting
from rinp.control.verification.judge import Finding, Kind
from rinp.control.verification.verifier import TIME_LIMIT, Report, Verifier
from rinp.pipeline.rules import (
    ALL,
    CONTROLLER,
    EXACT,
    FLOOD,
    IN_PORT,
    LOCAL,
    NORMAL,
    UNKNOWN,
    Action,
    Group,
    Rule,
    Table,
)
from rinp.pipeline.text import WITHOUT_ARGUMENT, field_text

_DEADLINE = 2 * (TIME_LIMIT + 30)
"""Seconds for which a request waits: for a check that is under way, and then for its own."""

_MOST_LISTED = 100
_PORT_NAMES = {
    IN_PORT: "in_port",
    NORMAL: "normal",
    FLOOD: "flood",
    ALL: "all",
    CONTROLLER: "controller",
    LOCAL: "local",
}


class FindingView(Answer):
    kind: Kind
    detail: str
    packet: dict[str, Any]
    """Its 5-tuple and its VLAN."""
    fields: dict[str, str]
    """Its other header fields that were chosen. With `ip_frag`, it is a fragment of such a datagram."""
    ingress: str
    in_port: int
    under_way: bool
    """Whether it arrives there on its way to or from a compute host, as it would once it had a flow."""
    flow: int | None
    path: list[str]
    """The switches that it crosses, and the compute hosts that it visits."""
    switch: str
    """Where `rule` is."""
    rule: str | None
    """The rule or group that is to blame. Null if the switch has no rule for the packet."""
    unexpected: bool
    """Whether the controller did not send that rule."""
    packets: int
    """How many of the packets that were tried show this."""


class UnreadView(Answer):
    switch: str
    reason: str


class DifferenceView(Answer):
    switch: str
    kind: Literal["unexpected", "missing"]
    rule: str


class VerificationView(Answer):
    clean: bool
    """Whether every switch was read and every packet tried, with no finding."""
    findings: list[FindingView]
    """One for each kind of fault and rule, and at most 100."""
    unread: list[UnreadView]
    differences: list[DifferenceView]
    """Up to 100 entries in which a switch differs from what it was sent. One that harms no packet is no finding."""
    complete: bool
    """False if the time ran out before every packet was tried."""
    switches: int
    rules: int
    """The rules and groups that were read."""
    packets: int
    seconds: float


class VerificationService(Part):
    def __init__(self, controller: Controller, operations: Operations, waiting: Waiting) -> None:
        super().__init__(controller, operations, waiting)
        self._verifier = Verifier(controller)

    def run(self) -> VerificationView:
        reports: list[Report | None] = []
        self._verifier.verify(reports.append)
        self._waiting.until(lambda: bool(reports), _DEADLINE)
        if not reports or reports[0] is None:
            raise UnfinishedError("the check did not finish; see the controller's log")
        return _view(reports[0], self._controller.config.name_of)


def _view(report: Report, name_of: Callable[[int], str]) -> VerificationView:
    findings = sorted(report.findings, key=lambda each: (each[0].kind != "skipped-step", not each[0].is_unexpected))
    return VerificationView(
        clean=report.is_complete and not (report.findings or report.unread),
        findings=[_finding(finding, count, name_of) for finding, count in findings[:_MOST_LISTED]],
        unread=[UnreadView(switch=name_of(dpid), reason=reason) for dpid, reason in sorted(report.unread.items())],
        differences=[
            DifferenceView(switch=name_of(each.dpid), kind=each.kind, rule=_entry(each.entry))
            for each in report.differences[:_MOST_LISTED]
        ],
        complete=report.is_complete,
        switches=report.switches,
        rules=report.entries,
        packets=report.samples,
        seconds=report.seconds,
    )


def _finding(finding: Finding, count: int, name_of: Callable[[int], str]) -> FindingView:
    sample = finding.sample
    return FindingView(
        kind=finding.kind,
        detail=finding.detail,
        packet=sample.packet.to_dict(),
        fields={name: _value(name, value) for name, value in sample.fields}
        | ({"mpls_label": str(sample.label)} if sample.label else {}),
        ingress=name_of(sample.at[0]),
        in_port=sample.at[1],
        under_way=sample.is_under_way,
        flow=finding.flow,
        path=[name for hop in finding.trace.hops for name in (name_of(hop.dpid), hop.compute) if name],
        switch=name_of(finding.dpid),
        rule=finding.entry and _entry(finding.entry),
        unexpected=finding.is_unexpected,
        packets=count,
    )


def _entry(entry: Rule | Group) -> str:
    if isinstance(entry, Group):
        buckets = "".join(f",bucket={_actions(actions) or 'drop'}" for _, actions in entry.buckets)
        return f"group_id={entry.key.id},type={entry.type}{buckets}"
    match = "".join(
        f",{name}={_value(name, value)}" + ("" if mask == EXACT else f"/{_value(name, mask)}")
        for name, value, mask in entry.key.match
    )
    actions = filter(None, [_actions(entry.actions), "" if entry.goto is None else f"goto_table:{entry.goto:d}"])
    return f"table={entry.key.table:d},priority={entry.key.priority}{match} actions={','.join(actions) or 'drop'}"


def _actions(actions: Iterable[Action]) -> str:
    return ",".join(_action(*action) for action in actions)


def _action(verb: str, value: int) -> str:
    if verb.startswith(UNKNOWN) or verb in WITHOUT_ARGUMENT:
        return verb.removeprefix(UNKNOWN)
    if verb == "share":
        return f"resubmit({value},{Table.SHARES:d})"
    if verb == "resubmit":
        port, table = divmod(value, 256)
        return f"resubmit({'' if port == IN_PORT else port},{'' if table == 255 else table})"
    return f"{verb}:{_PORT_NAMES.get(value, value) if verb == 'output' else _value(verb, value)}"


def _value(field: str, value: int) -> str:
    return str(field_text(field, value))
