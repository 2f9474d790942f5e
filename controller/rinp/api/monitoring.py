"""Health, a summary of the state, events and metrics."""

from functools import partial
from typing import Annotated, Literal

from flask import Response, request
from pydantic import AfterValidator, Field

from rinp.api.live import Live
from rinp.api.problems import ProblemError
from rinp.api.routing import Routes
from rinp.control.service.answer import Answer
from rinp.control.service.events import KINDS
from rinp.control.service.roles import RoleName
from rinp.control.service.status import Status
from rinp.model.errors import suggest
from rinp.model.fields import Model

routes = Routes("Monitoring")


class Health(Answer):
    status: Literal["ok"]
    framework: str
    """`ryu` or `os-ken`."""
    role: RoleName
    leader: str | None
    """The leader's URL. Null on SQLite, and during an election."""
    lag: float
    """Seconds by which a standby is behind the state."""


def _known_kind(kind: str) -> str:
    if kind not in KINDS:
        raise ValueError(f"{kind!r} is not a kind of event{suggest(kind, KINDS)}")
    return kind


class EventQuery(Model):
    kind: tuple[
        Annotated[str, Field(max_length=64, json_schema_extra={"enum": list(KINDS)}), AfterValidator(_known_kind)], ...
    ] = ()
    """Repeat it for each kind that is wanted. By default, all but `packet-dropped`."""


@routes.add("GET", "/healthz", public=True, errors={503: "The state cannot be written."})
def get_health(live: Live) -> Health:
    """Whether the controller runs, in which role, and whether it can store its state. It needs no token."""
    role, service = live.node.role(), live.node.service
    if role.failure or (service and not service.status.can_store):
        raise ProblemError(503, "the state cannot be written; the controller's log has the cause", role)
    return Health(status="ok", framework=live.framework, role=role.name, leader=role.leader, lag=round(role.lag, 3))


@routes.add("GET", "status")
def get_status(live: Live) -> Status:
    """Counts of flows and refusals, the delay, the latest plan, and the settings in force."""
    return live.service.status.get(live.framework, live.node.role())


@routes.add("GET", "events", answer="text/event-stream", errors={429: "32 streams are open already."})
def stream_events(live: Live, query: EventQuery) -> Response:
    """Server-sent events, each a JSON object with `kind`, `time` and `message`.

    A client that falls 1000 events behind loses the oldest, and gets an event of the kind `lost` with their count.
    """
    client = live.stream.join(set(query.kind) or set(KINDS) - {"packet-dropped"})
    request.environ["eventlet.minimum_write_chunk_size"] = 0
    response = Response(client.messages(), mimetype="text/event-stream", headers={"X-Accel-Buffering": "no"})
    response.call_on_close(partial(live.stream.clients.discard, client))
    return response


@routes.add("GET", "/metrics", answer="text/plain")
def get_metrics(live: Live) -> Response:
    """Metrics for Prometheus."""
    return Response(live.metrics.text(), content_type="text/plain; version=0.0.4; charset=utf-8")
