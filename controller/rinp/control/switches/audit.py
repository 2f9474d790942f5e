"""Compares what a switch holds with what it has been told to hold."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field

from rinp.control.base.tasks import Steps
from rinp.pipeline.rules import POLICY_TABLES, Entry, Key, RuleKey

_SLICE = 100
_BEFORE_ANY_RULE = 256


@dataclass(slots=True)
class Differences:
    wrong: list[Key] = field(default_factory=list)
    """Entries that are missing or differ: meters and groups, and then rules from the last table to the first."""
    alien: list[Key] = field(default_factory=list)
    """Entries that should not be there: rules, and then meters and groups."""
    policy: dict[RuleKey, Hashable] = field(default_factory=dict)
    """What was found in the policy's tables, which are not compared here."""

    def find(
        self, expected: Mapping[Key, Entry], found: Mapping[Key, Hashable], fingerprint: Callable[[Entry], Hashable]
    ) -> Steps:
        wrong: defaultdict[int, list[Key]] = defaultdict(list)
        for number, (key, entry) in enumerate(expected.items()):
            if key not in found or found[key] != fingerprint(entry):
                wrong[key.table if isinstance(key, RuleKey) else _BEFORE_ANY_RULE].append(key)
            if number % _SLICE == 0:
                yield
        self.wrong = [key for table in sorted(wrong, reverse=True) for key in wrong[table]]
        last: list[Key] = []
        for number, (key, value) in enumerate(found.items()):
            if isinstance(key, RuleKey) and key.table in POLICY_TABLES:
                self.policy[key] = value
            elif key not in expected:
                (self.alien if isinstance(key, RuleKey) else last).append(key)
            if number % _SLICE == 0:
                yield
        self.alien += last
