"""The API and its clients, where a controller is not the leader."""

import pytest

from rinp.api import application
from rinp.api.access import Access
from rinp.api.metrics import LoopTiming
from rinp.api.server import advertised
from rinp.cli.client import Client
from rinp.control.service.roles import ControllerView, Role
from rinp.model.errors import InputError

LEADER, STANDBY = "http://127.0.0.1:8001", "http://127.0.0.1:8002"


def view(url, role, release="1.0", scenario="same"):
    return ControllerView(url=url, role=role, release=release, scenario=scenario, switches=1, lag=0)


class Standby:
    def __init__(self, leader):
        self.service, self.service_listeners = None, []
        role = Role("standby", leader, controllers=[view(LEADER, "leader"), view(STANDBY, "standby")])
        self.role = self.settled_role = lambda: role


def client_of(leader=LEADER, token=b""):
    return application.create(Standby(leader), LoopTiming([], float), Access(token), "simulated").test_client()


def test_a_standby_redirects_only_those_who_have_the_token_and_keeps_path_and_query():
    client, target = client_of(token=b"key"), "/api/v1/drains/a:b%20c?wait=3&kind=link"
    assert client.put(target).status_code == 401
    reply = client.put(target, headers={"Authorization": "Bearer key"})
    assert (reply.status_code, reply.location, reply.json["leader"]) == (307, LEADER + target, LEADER)


def test_with_no_leader_it_answers_503():
    reply = client_of(leader=None).get("/api/v1/flows")
    assert (reply.status_code, reply.json["detail"]) == (
        503,
        "no controller leads at present: an election is under way",
    )


@pytest.mark.parametrize(
    ("origin", "allowed"),
    [("http://localhost:8001", True), ("http://localhost:9", False), ("http://elsewhere.example:8001", False)],
)
def test_without_a_token_only_the_controllers_own_pages_may_call(origin, allowed):
    reply = client_of().get("/api/v1/flows", headers={"Origin": origin})
    assert (reply.status_code, reply.access_control_allow_origin) == ((307, origin) if allowed else (403, None))


def test_another_release_is_named():
    [warning] = Role(controllers=[view(LEADER, "leader"), view(STANDBY, "standby", release="1.1")]).warnings()
    assert f"{STANDBY} runs release 1.1, and the leader at {LEADER} runs 1.0" in warning


def test_the_address_that_clients_are_sent_to():
    assert advertised("http://0.0.0.0:8080", "192.0.2.1", {}) == "http://192.0.2.1:8080"
    assert advertised(LEADER, "192.0.2.1", {}) == LEADER
    assert advertised(LEADER, "", {"RINP_ADVERTISE_URL": "https://one.example/"}) == "https://one.example"
    with pytest.raises(InputError, match="RINP_ADVERTISE_URL"):
        advertised(LEADER, "", {"RINP_ADVERTISE_URL": "one.example"})


def test_a_command_does_not_take_the_token_from_tls_to_plain_text(monkeypatch, capsys):
    monkeypatch.setattr(Client, "_request", lambda *_: (307, {"role": "standby", "leader": LEADER}))
    with pytest.raises(RuntimeError):
        Client("https://127.0.0.1:8002").get("status")
    assert "has no TLS; the token was not sent" in capsys.readouterr().err
