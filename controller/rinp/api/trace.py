"""Follows a packet through the rules that the switches hold."""

from rinp.api.live import Live
from rinp.api.routing import Routes
from rinp.control.service.trace import TraceQuery, TraceView

routes = Routes("Flows")


@routes.add("GET", "trace", errors={409: "The source host was not found."})
def trace_packet(live: Live, query: TraceQuery) -> TraceView:
    """Follow a packet through the installed rules, switch by switch. No such packet is sent.

    The protocol is ICMP by default. A source port that is left out is that of the newest flow that fits.
    """
    return live.service.trace.follow(query)
