"""Checks the switches' real tables against the policy."""

from rinp.api.live import Live
from rinp.api.routing import Routes
from rinp.control.service.verification import VerificationView

routes = Routes("Flows")


@routes.add("GET", "verification", errors={503: "The check did not finish."})
def verify_tables(live: Live) -> VerificationView:
    """Read every switch's tables, and follow through them a packet of each kind that the policy tells apart.

    It reports skipped steps, loops and black holes. No packet is sent, and nothing is mended.
    """
    return live.service.verification.run()
