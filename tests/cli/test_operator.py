"""rinp status, flows, trace and drain, against a real server."""

import json
import socket

import pytest

from tests.api.conftest import serve  # noqa: F401 - a fixture
from tests.api.served import FIREWALL, request_for
from tests.cli.commands import rinp


@pytest.fixture
def api(serve, monkeypatch):  # noqa: F811
    """One flow through north, and one refusal."""
    api = serve(RINP_TOKEN="secret")
    monkeypatch.setenv("RINP_URL", api.url)
    monkeypatch.setenv("RINP_TOKEN", "secret")
    api.call("PUT", "drains/south")
    api.reserve()
    api.call("DELETE", "drains/south")
    api.request("POST", "flows", request_for(9001, rate=500))
    return api


@pytest.mark.parametrize(
    ("arguments", "parts"),
    [
        ("status", ["4 switches, 4 links, 2 hosts, 2 compute hosts", "1 admitted, 1 refused (1 link-full)"]),
        ("flows", ["udp 10.0.0.1 -> 10.0.0.3:9000", "a > b [firewall@north] > c"]),
        ("flows 1", ["It was reserved over REST", "is the service label of compute host north", "link a -> b"]),
        ("flows --refused", ["10.0.0.3:9001", "link a -> "]),
        ("trace alice carol udp 9000 --rules", ["in flow 1", "to compute host north and back", "flows ", "Delivered."]),
        ("drain north --what-if", ["1 flow would lose the present route", "The traffic would fit"]),
        ("drain a:b", ["link a:b is drained; no flow uses it"]),
    ],
)
def test_tables_for_people_and_json_for_scripts(api, capsys, arguments, parts):
    status, output, _ = rinp(capsys, *arguments.split())
    assert status == 0
    for part in parts:
        assert part in output
    assert json.loads(rinp(capsys, *arguments.split(), "--json")[1])


def test_all_pages_are_fetched(api, capsys, monkeypatch):
    monkeypatch.setattr("rinp.control.service.flows.LARGEST_PAGE", 2)
    for port in range(4):
        api.reserve(9100 + port, rate=1)
    assert len(json.loads(rinp(capsys, "flows", "--limit", 0, "--json")[1])["items"]) == 5
    assert "there are more than 3" in rinp(capsys, "flows", "--limit", 3)[2]


def test_a_drain_that_leaves_flows_fails_and_can_be_undone(api, capsys):
    assert rinp(capsys, "drain", "c")[:2] == (1, "switch c is drained; it still carries 1 flow\n")
    assert "Drained   c" in rinp(capsys, "status")[1]
    assert rinp(capsys, "drain", "c", "--undo")[0] == 0
    assert api.get("drains")["items"] == []


def test_mistakes_are_named(api, capsys, monkeypatch):
    assert rinp(capsys, "trace", "alise", "carol")[::2] == (
        2,
        "error: no host named 'alise' has been found; did you mean 'alice'?\n",
    )
    monkeypatch.setenv("RINP_TOKEN", "wrong")
    assert rinp(capsys, "status")[::2] == (2, "error: the token in RINP_TOKEN is wrong\n")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        status, _, error = rinp(capsys, "status", "--url", f"127.0.0.1:{closed.getsockname()[1]}")
    assert status == 1
    assert "cannot reach the controller" in error


def test_overlaps_what_is_owed_and_warnings_are_shown(api, capsys):
    exception = api.reserve(5004, chain=[])["id"]
    broad = {"from": "b", "to": "a", "rate": 1, "chain": FIREWALL, "match": {"src": "10.0.0.3"}}
    api.call("PUT", "demands/broad", broad)
    for arguments, part in [
        ("flows", "replaces the chain of video"),
        ("flows", "except packets of video"),
        (f"flows {exception}", "It is an exception to the class video"),
        ("trace alice carol udp 5004", f"It is owed no function, by the reservation flow#{exception}."),
        ("trace carol alice udp 5004", "It is owed firewall, by the class video."),
        ("status", "Warning   the demand broad takes its packets in at b"),
    ]:
        assert part in rinp(capsys, *arguments.split())[1]
