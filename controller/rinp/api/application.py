"""The WSGI application: every route behind the access check, and the pages."""

import json
from functools import cache, partial

from flask import Flask, Response, request
from werkzeug.routing import BaseConverter

from rinp.api import (
    drains,
    edits,
    flows,
    monitoring,
    openapi,
    plans,
    problems,
    provisioning,
    standby,
    topology,
    trace,
    verification,
)
from rinp.api.access import Access
from rinp.api.live import Live
from rinp.api.metrics import LoopTiming, Metrics
from rinp.api.routing import PREFIX, reply
from rinp.api.stream import Stream
from rinp.control.service.roles import Alone, Node
from rinp.control.service.service import Service

ENDPOINTS = [
    endpoint
    for module in (topology, flows, trace, verification, plans, provisioning, drains, edits, monitoring)
    for endpoint in module.routes.endpoints
]

_PAGES = {"/": "index.html", "/docs": "reference.html"}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class _PlanId(BaseConverter):
    regex = f"(?:{openapi.PLAN_ID})"


def create(service: Service | Node, timing: LoopTiming, access: Access, framework: str) -> Flask:
    node = Alone(service) if isinstance(service, Service) else service
    app, live = Flask(__name__), Live(node, Metrics(node, timing), Stream(node), framework)
    app.url_map.converters["plan"], app.url_map.merge_slashes = _PlanId, False
    for each in ENDPOINTS:
        app.add_url_rule(each.rule, each.handler.__name__, partial(each.serve, live), methods=[each.method])
    for rule, page in _PAGES.items():
        app.add_url_rule(rule, page, partial(app.send_static_file, page))
    description = cache(lambda: json.dumps(openapi.document(ENDPOINTS, bool(access.token))))
    app.add_url_rule("/openapi.json", "openapi", lambda: reply(description()))

    public = {"static", *_PAGES.values(), *(each.handler.__name__ for each in ENDPOINTS if each.public)}
    changing = {each.handler.__name__ for each in ENDPOINTS if each.changes}

    @app.before_request
    def admit() -> Response | None:
        from_dashboard = standby.is_from_dashboard(node, access, request)
        if from_dashboard and request.method == "OPTIONS":
            return Response(status=204, headers=standby.PREFLIGHT)
        access.check(request, request.endpoint in public, request.endpoint in changing, from_dashboard)
        if request.path.startswith(PREFIX):
            standby.require_leader(node, request, request.endpoint in changing)
        return None

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.update(_HEADERS)
        if request.endpoint in _PAGES.values() and (origins := standby.origins(node)):
            response.headers["Content-Security-Policy"] += f"; connect-src 'self' {' '.join(origins)}"
        if standby.is_from_dashboard(node, access, request):
            response.headers["Access-Control-Allow-Origin"] = request.headers["Origin"]
        return response

    app.register_error_handler(Exception, problems.answer)
    return app
