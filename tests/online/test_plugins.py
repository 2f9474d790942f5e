import json
import math
import sys
from importlib import import_module

import numpy as np
import pytest

import rinp
from rinp.model.route import Route, Stop
from rinp.online import Admission, Request
from tests.cli.commands import rinp as run
from tests.online.plugins import EXAMPLE, install
from tests.online.test_admission import DIAMOND, admit, chain, network


@pytest.fixture(autouse=True)
def _installed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(install(tmp_path, absent="no_such_module:Policy", fit="other_policies:Moody"))
    monkeypatch.delitem(sys.modules, "other_policies", raising=False)


def scripted(answer):
    import_module("other_policies").Scripted.answer = answer
    admission, errors = Admission.for_scenario(network(DIAMOND, [("a", 10), ("b", 10)]), "scripted", 1), []
    admission.report = errors.append
    admission.set_latencies({("s", "b", 0): 9.0})
    return admission, errors


def route(path, *stops):
    return Route("", 1.0, tuple(path), tuple(Stop(hop, host, "f0", 0) for hop, host in stops))


def test_the_simulator_runs_the_manuals_example_and_reports_a_policy_that_fails(capsys, tmp_path):
    assert len(EXAMPLE.splitlines()) <= 20
    (tmp_path / "net.csv").write_text("from,to,capacity\na,b,10\nb,c,10")
    rows = ["0,a,c,7,10", "1,a,c,2,10", "2,a,b,3,10"]
    (tmp_path / "trace.csv").write_text("\n".join(["time,from,to,rate,duration", *rows]))
    flags = "--trace", tmp_path / "trace.csv", "--json", "--no-bound"
    status, out, err = run(capsys, "simulate", tmp_path / "net.csv", *flags)
    results = {each["policy"]: (each["volume"], each["refusals"]) for each in json.loads(out)["policies"]}
    assert (status, results["headroom"], results["fit"]) == (0, (100, {"policy": 1}), (90, {"link-full": 1}))
    assert results["moody"] == results["absent"] == (0, {"policy-error": 3})
    assert "the policy absent raised ModuleNotFoundError" in err
    assert "link a -> c is not in service; it had 3 errors in all" in err


@pytest.mark.parametrize(("name", "words"), [("headrom", "did you mean 'headroom'"), ("absent", "cannot be loaded")])
def test_a_scenario_names_only_a_policy_that_can_run(name, words):
    assert rinp.load({"version": 1, "controller": {"admission": "headroom"}}).controller.admission == "headroom"
    with pytest.raises(rinp.InputError, match=words):
        rinp.load({"version": 1, "controller": {"admission": name}})


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda *_: 1 / 0, "raised ZeroDivisionError('division by zero') at test_plugins.py:"),
        (lambda *_: sys.exit(1), "raised SystemExit"),
        (lambda *_: True, "it is of the type bool"),
        (lambda *_: route(""), "cannot be used"),
        (lambda *_: route("sat"), "its stops are not the flow's chain"),
        (lambda *_: route("sa", (1, "at-a")), "does not lead from s to t"),
        (lambda *_: route("st", (0, "at-a")), "at-a cannot do its f0 at s"),
        (lambda *_: route("sat", (7, "at-a")), "not in the order of its path"),
        (lambda *_: route("sasat", (3, "at-a")), "passes a switch twice"),
        (lambda *_: route("sbt", (1, "at-b")), "it takes 9 ms, and the limit is 5 ms"),
        (lambda _, seen: seen.cheapest([1]), "cheapest needs 10 prices"),
        (lambda _, seen: seen.cheapest(seen.capacity * math.nan), "each 0 or more"),
    ],
)
def test_a_bad_answer_refuses_a_new_flow_and_is_reported(answer, words):
    admission, errors = scripted(answer)
    request = Request("d", "s", "t", 1, 1, chain(1), max_latency=5)
    refusal = admission.decide(request, 0)
    assert (refusal.cause, errors) == ("policy-error", [refusal.detail])
    assert words in refusal.detail
    assert admission.decide(request, 0, readmit=True).route.path == ("s", "a", "t")


def test_a_policy_cannot_overbook_by_forging_a_claim_or_the_ledger():
    def greedy(request, seen):
        seen.capacity[:], seen.reserved[:] = 1e9, 0
        offer = seen.cheapest(np.ones(len(seen.capacity)))
        offer.claim.amounts[:] = 0
        return offer._replace(route=route("sat", (1, "at-a")))

    admission, _ = scripted(greedy)
    first, second = (admit(admission, Request(name, "s", "t", 60, 1, chain(4))) for name in "xy")
    assert (first.route.stops, admission.ledger.reserved.max()) == (((1, "at-a", "f0", 4),), 60)
    assert "has 40 Mbit/s free, and the flow needs 60" in second.detail


def test_a_policy_sees_the_network_and_is_told_what_flows_hold():
    def not_through_a(request, seen):
        prices = np.zeros(len(seen.capacity))
        prices[seen.pools("f0")["at-a", "a"]] = math.inf
        return seen.cheapest(prices) if seen.reserved[seen.links["s", "b", 0]] == 0 else None

    admission, errors = scripted(not_through_a)
    offer, refusal = (admit(admission, Request(name, "s", "t", 5, 2, chain(4)), now=7) for name in "xy")
    admission.release("x")
    assert (offer.route.path, refusal.cause, errors) == (("s", "b", "t"), "policy", [])
    (name, amounts, *times), released = import_module("other_policies").Scripted.calls
    assert (name, sorted(amounts.values()), times, released) == ("x", [4, 5, 5], [7, 2], ("x",))
