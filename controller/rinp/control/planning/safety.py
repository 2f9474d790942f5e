"""What applying a plan does to the loads under cuts."""

from typing import NamedTuple

from rinp.model.ledger import SLACK, Ledger
from rinp.model.protection import Ways
from rinp.online.cuts import Cuts, UnderCut
from rinp.online.search import Floats


class CutChange(NamedTuple):
    before: float
    """The highest utilisation that a cut gives a link on its detours."""
    after: float
    overload: UnderCut | None
    """The worst that is new, or higher than it was."""

    @classmethod
    def of(cls, ledger: Ledger, cuts: Cuts, detours: Ways, reserved: Floats) -> "CutChange":
        """From `cuts` with the ledger as it is, to these detours and reservations."""
        planned = Cuts(ledger, detours)
        known = {each[:2]: each.load * (1 + SLACK) for each in cuts.overloads(ledger.reserved)}
        overload = next((each for each in planned.overloads(reserved) if each.load > known.get(each[:2], 0.0)), None)
        before, after = cuts.worst(ledger.reserved), planned.worst(reserved)
        return cls(before.utilization if before else 0.0, after.utilization if after else 0.0, overload)

    def is_milder(self, margin: float = 0.0) -> bool:
        return self.after < self.before * (1 - max(margin, SLACK))

    def mends(self, margin: float) -> bool:
        """Whether it ends the overloads, or lowers the worst by the margin."""
        safe = 1 + 2 * SLACK
        return self.before > safe and (self.after <= safe or self.is_milder(margin))
