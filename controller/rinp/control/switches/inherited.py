"""Mends a switch that the last leader may have left in the middle of a change, and loses no packet.

The entries that flows share are compared first, and then the switch takes new flows. Its other rules are compared in
audits, each of which goes one step further.
"""

from collections.abc import Container, Mapping
from enum import IntEnum

from rinp.control.switches.audit import Differences
from rinp.pipeline.edge import is_compute_port
from rinp.pipeline.rules import Entry, Key, Rule, RuleKey, Table


class _Step(IntEnum):
    ADD = 0
    REDIRECT = 1
    """Replace the rules that let a flow in on its old route."""
    DELETE = 2
    FORGET_PORTS = 3
    """Packets may have been inside a compute host until now."""


class Inherited:
    def __init__(self) -> None:
        self.step = 0
        self.is_auditing = self._is_unfinished = False
        self.left_over: set[Key] = set()
        """Groups and meters that the switch has, and the mirror does not. To add one of them again is an error."""

    def postpone(self, differences: Differences, found: Container[Key]) -> None:
        """Take out of an audit's differences what must wait for a later one."""
        step, count = self.step, len(differences.wrong) + len(differences.alien)
        if step < _Step.REDIRECT:
            differences.wrong = [key for key in differences.wrong if not (_lets_in(key) and key in found)]
        if step < _Step.DELETE:
            differences.alien = []
        elif step < _Step.FORGET_PORTS:
            differences.alien = [key for key in differences.alien if not is_compute_port(key)]
        self._is_unfinished = len(differences.wrong) + len(differences.alien) < count

    def end_audit(self) -> bool:
        """The switch has confirmed the audit's changes. Returns whether it was the last."""
        self.step, self.is_auditing = self.step + 1, False
        return not self._is_unfinished


def shared(entries: Mapping[Key, Entry]) -> dict[Key, Entry]:
    """Those that `Channel.read_shared` fetches."""
    return {key: entry for key, entry in entries.items() if not (isinstance(entry, Rule) and entry.cookie)}


def _lets_in(key: Key) -> bool:
    return isinstance(key, RuleKey) and key.table == Table.FLOWS
