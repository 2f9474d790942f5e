"""Takes links, switches and compute hosts out of service, and puts them back."""

from rinp.api.live import Live
from rinp.api.routing import Routes
from rinp.control.service.drains import DrainQuery, Drains, DrainView, TargetQuery

routes = Routes("Drains")

_UNKNOWN = {404: "There is no such link, switch or compute host."}


@routes.add("GET", "drains")
def list_drains(live: Live) -> Drains:
    """What is drained, and the flows that remain on each."""
    return live.service.drains.all()


@routes.add("PUT", "drains/<path:target>", errors=_UNKNOWN)
def drain(live: Live, target: str, query: DrainQuery) -> DrainView:
    """Move traffic off a compute host, a switch, or the links `A:B`, with no packet lost.

    It stays drained across restarts.
    """
    return live.service.drains.drain(target, query)


@routes.add("DELETE", "drains/<path:target>", status=204, errors=_UNKNOWN)
def undrain(live: Live, target: str, query: TargetQuery) -> None:
    """Put something back in service. New flows may take it at once, and a plan may move others back."""
    live.service.drains.undrain(target, query)
