import json
import logging
import re
import socket
import ssl
import subprocess
from contextlib import closing
from http.client import HTTPSConnection

import pytest

from rinp.api.application import ENDPOINTS
from rinp.api.routing import DEEPEST_BODY, LARGEST_BODY
from rinp.model.errors import InputError
from tests.api.served import request_for

TOKENS = {"RINP_TOKEN": "full-secret", "RINP_READ_TOKEN": "read-secret"}
ROUTES = [(each.method, re.sub("<.*?>", "1", each.rule)) for each in ENDPOINTS if each.rule != "/healthz"]


def test_with_a_token_only_health_and_the_pages_are_open(serve):
    api = serve(**TOKENS)
    for sent in None, "Bearer wrong", "Bearer ", "Basic full-secret":
        for method, path in [*ROUTES, ("GET", "/openapi.json"), ("GET", "/nothing")]:
            assert api.problem(method, path, headers={"Authorization": sent})[0] == 401, path
    for path in "/healthz", "/", "/docs", "/static/dashboard.js":
        assert api.request("GET", path, headers={"Authorization": None}).status == 200
    assert api.reserve()["state"] == "active"


def test_the_second_token_only_reads(serve):
    api, reader = serve(**TOKENS), {"Authorization": "Bearer read-secret"}
    for method, path in ROUTES:
        if method != "GET" and not path.endswith("dry-run"):
            assert api.problem(method, path, headers=reader) == (403, "the token is read-only")
    assert api.request("GET", "topology", headers=reader).status == 200
    assert api.request("POST", "flows/dry-run", request_for(), reader).body["admitted"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"host": "0.0.0.0"}, "set RINP_TOKEN"),
        ({"RINP_READ_TOKEN": "alone"}, "without RINP_TOKEN"),
        ({"RINP_TLS_CERT": "missing.pem"}, "cannot use missing.pem"),
        ({"port": 70000}, "no such port"),
    ],
)
def test_an_unsafe_or_impossible_start_is_refused(serve, options, cause):
    with pytest.raises(InputError, match=cause):
        serve(**options)


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example"},
        {"Host": "127.0.0.1.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_without_a_token_a_foreign_page_can_neither_read_nor_change(api, headers):
    assert api.problem("GET", "topology", headers=headers)[0] == 403
    assert api.problem("POST", "flows", request_for(), headers)[0] == 403
    assert api.reserved() == {}


def test_a_body_that_a_form_could_send_is_refused(api):
    assert api.problem("POST", "flows", request_for(), {"Content-Type": "text/plain"})[0] == 415
    assert api.request("POST", "flows", request_for(), {"Origin": api.url}).status == 201


def test_bodies_are_limited(api):
    full = json.dumps(request_for()).encode().ljust(LARGEST_BODY)
    assert api.request("POST", "flows/dry-run", full).status == 200
    assert api.problem("POST", "flows", full + b" ")[0] == 413
    assert api.problem("POST", "flows", iter([full, b" "]))[0] == 413
    assert api.problem("POST", "flows", b"[" * 100_000) == (
        422,
        f"the body is nested more than {DEEPEST_BODY} levels deep",
    )


@pytest.mark.parametrize(
    "noise",
    [b"\x16\x03\x01\xff\r\n\r\n", b"POST /api/v1/flows HTTP/1.1\r\nContent-Length: 99\r\n\r\n{", b"GET /\xff\r\n\r\n"],
)
def test_broken_http_does_not_stop_the_server(api, noise):
    with socket.create_connection(("127.0.0.1", api.port), timeout=10) as connection:
        connection.sendall(noise)
        connection.shutdown(socket.SHUT_WR)
        assert b" 500 " not in connection.recv(1000)
    assert api.get("/healthz")["status"] == "ok"


def test_secrets_reach_no_log_and_no_answer(serve, caplog):
    caplog.set_level(logging.DEBUG, "rinp")
    api = serve(**TOKENS)
    api.reserve()
    api.request("GET", "flows", headers={"Authorization": "Bearer mistyped-secret"})
    answers = [api.get(path) for path in ("scenario", "status", "topology", "flows", "/metrics", "/openapi.json")]
    assert "is up" in caplog.text
    assert not re.search("-secret|b'shared", caplog.text + json.dumps(answers))


def test_tls(serve, tmp_path):
    certificate, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    command = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=rinp -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*command.split(), "-out", certificate, "-keyout", key], check=True, capture_output=True)
    api = serve(RINP_TLS_CERT=certificate, RINP_TLS_KEY=key)
    with pytest.raises(OSError):  # noqa: PT011 - reset or closed, as the timing falls
        api.get("/healthz")
    trust = ssl.create_default_context(cafile=certificate)
    with closing(HTTPSConnection("127.0.0.1", api.port, context=trust, timeout=10)) as connection:
        connection.request("GET", "/healthz")
        assert json.load(connection.getresponse())["status"] == "ok"
