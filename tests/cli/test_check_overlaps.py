"""What `rinp check` says of matches that overlap."""

import json

import pytest

from tests.cli.commands import rinp
from tests.control.network import ring, video

FIREWALL = [{"function": "firewall", "work": 1}]
OTHER = {"protocol": "udp", "dst_port": 6000}


def demand(name="d", chain=(), source="a", **match):
    return {"name": name, "from": source, "to": "c", "rate": 1, "chain": chain, "match": match}


@pytest.fixture
def check(capsys, tmp_path, monkeypatch):
    """The status under --strict, and all that is said but of compute hosts' own packets, unless those are asked for."""
    monkeypatch.chdir(tmp_path)

    def run(own_packets=False, **changes):
        (tmp_path / "n.json").write_text(json.dumps(ring(**changes).model_dump(mode="json")))
        status, _, err = rinp(capsys, "check", "n.json", "--strict")
        lines = [line.replace("n.json: ", "") for line in err.splitlines() if not line.startswith("error")]
        return status, [line for line in lines if ("packets from the compute" in line) == own_packets]

    return run


@pytest.mark.parametrize(
    ("changes", "start"),
    [
        (
            {"demands": [demand(protocol="udp", dst_port=5004, dst="10.0.0.3")]},
            "note: the demand d is an exception to the class video: its packets pass no function, in place of firewall",
        ),
        (
            {"demands": [demand(protocol="udp")]},
            "warning: the demand d does not take the packets that it shares with the class video",
        ),
        (
            {"demands": [demand(dst="10.0.0.3")]},
            "warning: the demand d does not take the packets that it shares with the class video",
        ),
        (
            {"classes": [], "demands": [demand("e", FIREWALL, protocol="tcp"), demand(dst="10.0.0.3")]},
            "warning: the demand d is not carried: it overlaps the demand e",
        ),
        (
            {"classes": [video(symmetric=True), video(name="rest", match={}, chain=[])]},
            "note: the symmetric class video owns its replies, which pass firewall; they no longer go to the class",
        ),
        (
            {"demands": [demand("d", FIREWALL, "b", src="10.0.0.1", protocol="tcp")]},
            "warning: the demand d takes its packets in at b, but 10.0.0.1 is at a, where they are dropped",
        ),
    ],
)
def test_each_difference_is_pointed_out_and_only_warnings_are_strict(check, changes, start):
    status, (line,) = check(**changes)
    assert line.startswith(start)
    assert status == (2 if start.startswith("warning") else 0)


@pytest.mark.parametrize(
    "changes",
    [
        {"demands": [demand(protocol="tcp"), demand("e", FIREWALL, protocol="tcp", dst_port=80)]},
        {"classes": [], "demands": [demand("e", FIREWALL, protocol="tcp"), demand("d", FIREWALL, dst="10.0.0.3")]},
        {"classes": [], "demands": [demand("e", FIREWALL, "b", protocol="tcp"), demand(dst="10.0.0.3")]},
        {"classes": [video(name="rest", match={}), video(symmetric=True), video(name="other", match=OTHER)]},
        {"demands": [demand("d", FIREWALL, src="10.0.0.1", protocol="tcp")]},
        {"demands": [demand("d", (), "b", src="10.0.0.1", protocol="tcp")]},
        {"classes": [video(fail_open=True), video(name="other", match=OTHER, fail_open=True)]},
    ],
)
def test_what_behaves_as_before_is_not_mentioned(check, changes):
    assert check(**changes) == (0, [])


def test_compute_hosts_whose_own_packets_are_steered_are_named(check):
    status, (line,) = check(own_packets=True)
    assert status == 0
    assert line.startswith("note: packets from the compute hosts north and south that match the class video")
    _, (line,) = check(own_packets=True, classes=[], demands=[demand(source="b", protocol="tcp")])
    assert line.startswith("note: packets from the compute host north that match the demand d")
    assert check(own_packets=True, classes=[video(match={"src": "10.0.0.1"})]) == (0, [])
