"""What differs where several controllers share a state: redirects to the leader, and the dashboard's way to it."""

from urllib.parse import quote, urlsplit

from flask import Request

from rinp.api.access import Access, is_loopback
from rinp.api.problems import ProblemError
from rinp.control.service.roles import Node

PREFLIGHT = {
    "Access-Control-Allow-Methods": "GET, POST, PUT, DELETE",
    "Access-Control-Allow-Headers": "Authorization, Content-Type",
    "Access-Control-Max-Age": "600",
}


def require_leader(node: Node, request: Request, changes: bool) -> None:
    """While nobody can lead, the last leader still says what it knows, and changes nothing."""
    role = node.settled_role()
    if role.name == "leader":
        return
    if role.leader:
        query = quote(request.query_string, safe="%&=+,:/")
        location = f"{role.leader}{quote(request.path, safe='/:')}{'?' * bool(query)}{query}"
        raise ProblemError(307, f"this controller is a standby; the leader is at {role.leader}", role, location)
    if changes or node.service is None or role.failure is None:
        raise ProblemError(503, f"no controller leads at present: {role.failure or 'an election is under way'}", role)


def origins(node: Node) -> list[str]:
    """Those of all controllers. The dashboard of each may call any."""
    return sorted({"{0.scheme}://{0.netloc}".format(urlsplit(each.url)) for each in node.role().controllers})


def is_from_dashboard(node: Node, access: Access, request: Request) -> bool:
    """Whether the page of another controller may have sent this. It can be known by any name, so a token decides."""
    if "Origin" not in request.headers or not (known := origins(node)):
        return False
    try:
        page = urlsplit(request.headers["Origin"])
        return bool(access.token) or (
            is_loopback(page.hostname or "") and any(urlsplit(each).port == page.port for each in known)
        )
    except ValueError:
        return False
