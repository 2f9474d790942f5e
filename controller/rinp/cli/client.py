"""What the commands that talk to a running controller share: the connection, two flags, and ways to spell things."""

import http.client
import json
import os
import ssl
import sys
from collections.abc import Mapping
from contextlib import closing
from typing import Annotated, Any, NoReturn
from urllib.parse import urlencode, urlsplit

import typer

from rinp.formats.text import printable
from rinp.model.errors import InputError

Json = Mapping[str, Any]

DEFAULT_URL = "http://127.0.0.1:8080"
FAILED = 1

Url = Annotated[
    str,
    typer.Option("--url", envvar="RINP_URL", metavar="URL", help="The controller. Its token is read from RINP_TOKEN."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]

_PATIENCE = 30.0
_MOST_REDIRECTS = 4


class Client:
    """It uses no proxy, and follows only a standby's redirect to its leader, so the token goes to controllers alone."""

    def __init__(self, url: str, patience: float = _PATIENCE) -> None:
        self._patience = patience
        try:
            self._use(url if "://" in url else f"http://{url}")
        except ValueError:
            raise InputError(f"--url must be an address such as {DEFAULT_URL}") from None
        self.asked = self.url
        """As it was given. `url` becomes the leader's."""
        token = os.environ.get("RINP_TOKEN", "").strip() or os.environ.get("RINP_READ_TOKEN", "").strip()
        if not (token.isascii() and token.isprintable()):
            raise InputError("RINP_TOKEN must be printable ASCII")
        self._headers = {"Authorization": f"Bearer {token}"} if token else {}

    def get(self, path: str, **query: Any) -> Any:
        return self.call("GET", path, **query)

    def call(self, method: str, path: str, body: Json | None = None, **query: Any) -> Any:
        """The answer from a path below /api/v1/. A request that is refused raises InputError."""
        given = {name: value for name, value in query.items() if value is not None}
        for _ in range(_MOST_REDIRECTS):
            status, answer = self._request(method, path, body, given)
            if status < 300:
                return answer
            problem = answer if isinstance(answer, dict) else {}
            if status != 307 or problem.get("role") != "standby":
                self._refused(status, problem.get("detail"))
            self._follow(str(problem.get("leader")))
        return fail("the controllers do not agree on which of them leads; try again")

    def _use(self, url: str) -> None:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.username or parts.port == 0:
            raise ValueError
        self._parts, self.url = parts, f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/')}"

    def _follow(self, leader: str) -> None:
        if self._parts.scheme == "https" and not leader.startswith("https://"):
            fail(f"{self.url} is a standby, and its leader at {leader} has no TLS; the token was not sent there")
        try:
            self._use(leader)
        except ValueError:
            fail(f"{self.url} is a standby, and does not give its leader's address")

    def _request(self, method: str, path: str, body: Json | None, given: Json) -> tuple[int, Any]:
        parts = self._parts
        target = f"{parts.path.rstrip('/')}/api/v1/{path}?{urlencode(given, errors='replace')}"
        headers = self._headers | ({} if body is None else {"Content-Type": "application/json"})
        kind = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
        try:
            with closing(kind(parts.netloc, timeout=self._patience + given.get("wait", 0))) as connection:
                connection.request(method, target, None if body is None else json.dumps(body), headers)
                response = connection.getresponse()
                answer = json.loads(response.read() or "null")
        except ssl.SSLCertVerificationError as error:
            fail(f"cannot trust {self.url}: {error.verify_message}; name its certificate in SSL_CERT_FILE")
        except OSError as error:
            cause = error.strerror or error
            if self.url != self.asked:
                fail(f"cannot reach the leader at {self.url}: {cause}; if it has died, a standby takes over in 5 s")
            fail(f"cannot reach the controller at {self.url}: {cause}; start it, or give its address with --url")
        except (ValueError, http.client.HTTPException):
            fail(f"{self.url} does not answer as a rinp controller does; give the right address with --url")
        return response.status, answer

    def _refused(self, status: int, detail: object) -> NoReturn:
        if status == 401:
            wrong = "the token in RINP_TOKEN is wrong"
            raise InputError(wrong if self._headers else "the controller needs its token; set RINP_TOKEN")
        if not detail:
            fail(f"{self.url} answers with status {status}; is that the controller's address?")
        if status < 500 and status != 429:
            raise InputError(printable(str(detail)))
        fail(str(detail))


def fail(message: str) -> NoReturn:
    print(f"error: {printable(message)}", file=sys.stderr)
    raise typer.Exit(FAILED)


def say(*lines: str) -> None:
    print("\n".join(map(printable, lines)))


def show_json(data: object) -> None:
    print(json.dumps(data, indent=1))


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def age(seconds: float) -> str:
    for size, unit in (86400, "d"), (3600, "h"), (60, "min"):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def spell_match(match: Json) -> str:
    src, dst = (_spell_end(match.get(end, "any"), match.get(f"{end}_port")) for end in ("src", "dst"))
    return f"{match.get('protocol', 'ip')} {src} -> {dst}" + (f" in VLAN {match['vlan']}" if match.get("vlan") else "")


def _spell_end(address: str, port: int | None) -> str:
    return address if not port else f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


def spell_route(route: Json) -> str:
    """The path, with each stop in brackets after its switch."""
    hops = list(route["path"])
    for stop in route["stops"]:
        hops[stop["hop"]] += f" [{stop['function']}@{stop['compute']}]"
    latency = "" if route.get("latency_ms") is None else f" ({route['latency_ms']:g} ms)"
    return (f"{route['share']:.0%}: " if route["share"] < 1 else "") + " > ".join(hops) + latency


def spell_labels(stack: list[int]) -> str:
    return "/".join(map(str, stack)) or "-"
