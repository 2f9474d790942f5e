"""Health, a summary of the state, events and metrics."""

from collections import Counter
from functools import partial
from importlib.metadata import version
from typing import Annotated, Literal

from flask import Response, request
from prometheus_client import generate_latest
from pydantic import AfterValidator, Field

from rinp.api.live import Live
from rinp.api.plans import PlanSummary, summary
from rinp.api.problems import ProblemError
from rinp.api.routing import Routes
from rinp.control.service.answer import Answer
from rinp.control.state.journal import LEVELS
from rinp.model.errors import suggest
from rinp.model.fields import Model
from rinp.model.settings import Settings

VERSION = version("rinp")

routes = Routes("Monitoring")


class Health(Answer):
    status: Literal["ok"]
    framework: str
    """`ryu` or `os-ken`."""


class FlowCounts(Answer):
    active: int
    installing: int
    failed: int
    bypassed: int
    """Those of the others that go on unprocessed."""


class Status(Answer):
    version: str
    framework: str
    time: float
    """The controller's clock, in Unix time."""
    uptime: float
    description: str | None
    """From the scenario."""
    flows: FlowCounts
    admitted: int
    """Flows, since the controller started."""
    refused: dict[str, int]
    """The same, by cause."""
    delay: float | None
    """The sum of f / (C - f) over links, for what is reserved; null if a link is full."""
    plan: PlanSummary | None
    """The latest."""
    solving: int
    """Plans and what-ifs that are queued or being solved."""
    moving: bool
    """Whether flows are on their way to new routes."""
    store_error: str | None
    """Why the state cannot be written."""
    settings: Settings


def _known_kind(kind: str) -> str:
    if kind not in LEVELS:
        raise ValueError(f"{kind!r} is not a kind of event{suggest(kind, LEVELS)}")
    return kind


class EventQuery(Model):
    kind: tuple[
        Annotated[str, Field(max_length=64, json_schema_extra={"enum": list(LEVELS)}), AfterValidator(_known_kind)], ...
    ] = ()
    """Repeat it for each kind that is wanted. By default, all but `packet-dropped`."""


@routes.add("GET", "/healthz", public=True, errors={503: "The state cannot be written."})
def get_health(live: Live) -> Health:
    """Whether the controller runs, and can store its state. It needs no token."""
    if live.controller.store_error:
        raise ProblemError(503, "the state cannot be written; the controller's log has the cause")
    return Health(status="ok", framework=live.framework)


@routes.add("GET", "status")
def get_status(live: Live) -> Status:
    """Counts of flows and refusals, the delay, the latest plan, and the settings in force."""
    controller, tallies, now = live.controller, live.metrics.tallies, live.controller.clock.now()
    states = Counter(flow.state for flow in controller.flows.by_id.values())
    bypassed = sum(flow.bypassed for flow in controller.flows.degraded.values())
    return Status(
        version=VERSION,
        framework=live.framework,
        time=now,
        uptime=now - live.started,
        description=controller.config.scenario.description,
        flows=FlowCounts(
            active=states["active"], installing=states["installing"], failed=states["failed"], bypassed=bypassed
        ),
        admitted=tallies["flow-admitted"][""],
        refused=+tallies["flow-refused"],
        delay=controller.router.delay(),
        plan=summary(controller.plans.latest) if controller.plans.latest else None,
        solving=sum(record.state in ("queued", "solving") for record in controller.plans.history),
        moving=live.operations.moving,
        store_error=controller.store_error,
        settings=controller.config.settings,
    )


@routes.add("GET", "events", answer="text/event-stream", errors={429: "32 streams are open already."})
def stream_events(live: Live, query: EventQuery) -> Response:
    """Server-sent events, each a JSON object with `kind`, `time` and `message`.

    A client that falls 1000 events behind loses the oldest, and gets an event of the kind `lost` with their count.
    """
    client = live.stream.join(set(query.kind) or LEVELS.keys() - {"packet-dropped"})
    request.environ["eventlet.minimum_write_chunk_size"] = 0
    response = Response(client.messages(), mimetype="text/event-stream", headers={"X-Accel-Buffering": "no"})
    response.call_on_close(partial(live.stream.clients.discard, client))
    return response


@routes.add("GET", "/metrics", answer="text/plain")
def get_metrics(live: Live) -> Response:
    """Metrics for Prometheus."""
    return Response(generate_latest(live.metrics.registry), content_type="text/plain; version=0.0.4; charset=utf-8")
