"""Compares what a switch holds with what it has been told to hold."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field

from rinp.control.base.tasks import Steps
from rinp.pipeline.rules import POLICY_TABLES, Entry, Key, RuleKey, Table

_SLICE = 100
_MOST_TABLES = 256
_Rank = tuple[int, int]
FIRST_TO_GO = 0, 0


@dataclass(slots=True)
class Differences:
    wrong: list[Key] = field(default_factory=list)
    """Entries that are missing or differ, in the order in which to add them."""
    alien: list[Key] = field(default_factory=list)
    """Entries that should not be there, in the order in which to delete them."""
    policy: dict[RuleKey, Hashable] = field(default_factory=dict)
    """What was found in the policy's tables, which are not compared here."""

    def find(
        self, expected: Mapping[Key, Entry], found: Mapping[Key, Hashable], fingerprint: Callable[[Entry], Hashable]
    ) -> Steps:
        wrong: defaultdict[_Rank, list[Key]] = defaultdict(list)
        alien: defaultdict[_Rank, list[Key]] = defaultdict(list)
        for number, (key, entry) in enumerate(expected.items()):
            if key not in found or found[key] != fingerprint(entry):
                wrong[_order_of_adding(key)].append(key)
            if number % _SLICE == 0:
                yield
        for number, (key, value) in enumerate(found.items()):
            if isinstance(key, RuleKey) and key.table in POLICY_TABLES:
                self.policy[key] = value
            elif key not in expected:
                alien[order_of_deleting(key)].append(key)
            if number % _SLICE == 0:
                yield
        self.wrong, self.alien = ([key for rank in sorted(keys) for key in keys[rank]] for keys in (wrong, alien))


def _order_of_adding(key: Key) -> _Rank:
    """A rule comes after all that it leads to, and after the rules that make exceptions to it."""
    return (-key.table, -key.priority) if isinstance(key, RuleKey) else (-_MOST_TABLES, 0)


def order_of_deleting(key: Key) -> _Rank:
    """A port's rules outlast those that send packets there, and an exception outlasts its rule.

    Groups and meters go last, as they would take their rules along.
    """
    if not isinstance(key, RuleKey):
        return 2, 0
    return (1, key.priority) if key.table == Table.PORTS else FIRST_TO_GO
