"""While the store refuses writes, the answer, memory, the store and the switches agree."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.api.served import FIREWALL, request_for, until
from tests.control.network import ring

FEED = {"from": "a", "to": "c", "rate": 6, "chain": FIREWALL, "match": {"protocol": "udp", "dst_port": 7000}}
SPARE = {"at": "c", "ip": "10.0.0.103", "capacity": 5}
WRITES = [
    ("PUT", "demands/new", FEED | {"match": {"protocol": "udp", "dst_port": 7001}}),
    ("PUT", "demands/feed", FEED | {"chain": []}),
    ("DELETE", "demands/feed", None),
    ("PUT", "compute/spare", SPARE),
    ("PUT", "compute/north", {"at": "b", "ip": "10.0.0.102", "capacity": 1}),
    ("DELETE", "compute/north", None),
    ("PUT", "drains/north", None),
    ("DELETE", "drains/a", None),
    ("POST", "flows", request_for(9002)),
    ("DELETE", "flows/1", None),
    ("POST", "plans?wait=100", None),
    ("POST", "plans/1/apply", None),
]


@pytest.fixture
def start(serve, tmp_path):
    scenario = ring(controller={"replan_apply": "manual", "admission": "fit"})
    return lambda: serve(scenario, state=tmp_path / "state.db")


@pytest.fixture
def busy(start):
    """Two reservations, a demand, a drain, and a plan that waits."""
    api = start()
    api.call("PUT", "drains/d")
    api.reserve(9000, rate=30)
    api.reserve(9001, rate=30)
    api.call("PUT", "demands/feed", FEED)
    api.call("DELETE", "drains/d")
    api.call("PUT", "drains/a")
    return api


def refuse_writes(network, refuses=True):
    network.controller.store._db.execute(f"PRAGMA query_only = {int(refuses)}")


def stored(network):
    network.exchange()
    kinds = "flow", "demands", "compute", "controller", "unanswered"
    return {kind: network.controller.store.load(kind) for kind in kinds}


def settled_tables(network):
    network.run(3)
    return network.tables()


def shown(api):
    flows = [
        (flow["id"], flow["chain"], [route["path"] for route in flow["routes"]]) for flow in api.get("flows")["items"]
    ]
    drains = [drain["target"] for drain in api.get("drains")["items"]]
    return flows, drains, api.get("demands"), api.get("compute"), api.reserved()


def test_a_refused_write_changes_nothing_anywhere(busy, start):
    api = busy
    assert api.call("POST", "plans?wait=100")["moves"]
    before = api.do(settled_tables), api.do(stored), shown(api), api.get("plans")
    for write in WRITES:
        api.do(refuse_writes)
        status, detail = api.problem(*write)
        assert (status, "cannot write the state" in detail) == (503, True), write
        until(lambda: api.request("GET", "/healthz").status == 503)
        assert shown(api) == before[2], write
        api.do(lambda net: refuse_writes(net, False))
        assert (api.do(settled_tables), api.do(stored), shown(api), api.get("plans")) == before, write
        assert api.request("GET", "/healthz").status == 200
    api.close()
    assert shown(start()) == before[2]


@pytest.mark.parametrize("write", WRITES, ids=lambda write: " ".join(write[:2]))
def test_an_answered_write_outlives_a_store_that_fails_after_it(busy, start, write):
    api = busy
    if "apply" in write[1]:
        api.call("POST", "plans?wait=100")
    before = shown(api), api.get("plans")
    api.call(*write)
    api.do(settled_tables)
    api.do(refuse_writes)
    after, plans = shown(api), api.get("plans")
    assert (after, plans) != before
    api.close()
    api = start()
    assert shown(api) == after
    assert api.call("POST", "what-if")["id"] == len(plans["items"]) + 1


@pytest.mark.parametrize(("switch", "status"), [("confirms", 503), ("is silent", 503), ("refuses", 409)])
def test_a_reservation_that_got_an_error_stays_gone(start, monkeypatch, switch, status):
    """The store takes the flow, and fails before the switch answers."""
    api = start()
    tables = api.do(settled_tables)
    if switch == "is silent":
        monkeypatch.setattr("rinp.control.service.reservations.CONFIRM_DEADLINE", 0.01)

    def on_admission(network):
        network["a"].deaf = switch == "is silent"
        network["a"].refuses = lambda entry: switch == "refuses"
        network.controller.journal.listeners.append(
            lambda event: event.kind == "flow-admitted" and refuse_writes(network)
        )

    api.do(on_admission)
    assert api.problem("POST", "flows", request_for(), {"Idempotency-Key": "k"})[0] == status
    assert (api.get("flows")["items"], api.reserved()) == ([], {})
    api.do(lambda net: vars(net["a"]).update(deaf=False, refuses=lambda entry: False))
    assert api.do(settled_tables) == tables
    api.close()

    api = start()
    assert (api.get("flows")["items"], api.reserved()) == ([], {})
    assert [api.do(stored)[kind] for kind in ("flow", "unanswered")] == [{}, {}]
    assert api.request("POST", "flows", request_for(), {"Idempotency-Key": "k"}).body["id"] == 2


def test_a_retry_while_the_first_request_waits_gets_the_same_flow(api):
    api.do(lambda net: setattr(net["a"], "deaf", True))
    with ThreadPoolExecutor() as pool:
        sent = [pool.submit(api.request, "POST", "flows", request_for(), {"Idempotency-Key": "k"}) for _ in range(2)]
        until(lambda: api.do(lambda net: [len(flow.waiters) for flow in net.controller.flows.by_id.values()]) == [2])
        api.do(lambda net: setattr(net["a"], "deaf", False))
    assert [(each.result().status, each.result().body["id"]) for each in sent] == [(201, 1)] * 2
    api.do(refuse_writes)
    assert api.request("POST", "flows", request_for(), {"Idempotency-Key": "k"}).body["id"] == 1


def test_a_key_stands_for_one_request_until_its_flow_ends(api):
    key = {"Idempotency-Key": "k"}
    first = api.request("POST", "flows", request_for(), key).body["id"]
    assert api.problem("POST", "flows", request_for(to="b"), key)[0] == 422
    api.call("DELETE", f"flows/{first}")
    assert api.request("POST", "flows", request_for(rate=5), key).body["id"] == first + 1
