"""Checks the switches' real tables against the policy."""

from collections.abc import Callable

from rinp.api.live import Live, wait
from rinp.api.problems import ProblemError
from rinp.api.routing import Routes
from rinp.control.service.verification import DEADLINE, VerificationView, verify

routes = Routes("Flows")


@routes.add("GET", "verification", errors={503: "The check did not finish."})
def verify_tables(live: Live) -> VerificationView:
    """Read every switch's tables, and follow through them a packet of each kind that the policy tells apart.

    It reports skipped steps, loops and black holes. No packet is sent, and nothing is mended.
    """
    answers: list[VerificationView | None] = []

    def start(finished: Callable[[], None]) -> None:
        def keep(answer: VerificationView | None) -> None:
            answers.append(answer)
            finished()

        verify(live.controller, keep)

    wait(start, DEADLINE)
    if not answers or answers[0] is None:
        raise ProblemError(503, "the check did not finish; see the controller's log")
    return answers[0]
