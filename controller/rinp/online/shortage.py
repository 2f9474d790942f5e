"""Where a claim does not fit."""

from typing import NamedTuple

from rinp.model.ledger import SLACK, Claim
from rinp.online.finder import Finder
from rinp.online.search import Floats


class Shortage(NamedTuple):
    resources: list[int]
    """One resource, or the links whose loads add up under a cut."""
    amount: float
    """How much must leave them."""


def worst_shortage(finder: Finder, claim: Claim, load: Floats, protect: bool) -> Shortage | None:
    """The resource that the claim would overload most on top of `load`; else, with `protect`, the cut."""
    capacity = finder.ledger.capacity[claim.resources]
    excess = (load[claim.resources] + claim.amounts - capacity * (1 + SLACK)) * (claim.amounts > 0)
    if len(excess) and excess.max() > 0:
        worst = (excess / (capacity + SLACK)).argmax()
        return Shortage([int(claim.resources[worst])], float(excess[worst]))
    if protect and finder.cuts and (overloaded := finder.cuts.overloaded_by(claim, load)):
        return Shortage(overloaded[1].tolist(), overloaded[0].load - overloaded[0].capacity * (1 + SLACK))
    return None
