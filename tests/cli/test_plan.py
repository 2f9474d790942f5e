import json
import math
import os
import signal
import subprocess
import sys
from itertools import count

import pytest

from rinp.evaluation.vr import vr_scenario
from rinp.formats import dump
from rinp.offline.run import Run
from tests.cli.commands import rinp


def test_the_default_output_is_a_short_table(capsys, monkeypatch):
    monkeypatch.setattr("rinp.offline.run.solving_time", lambda: 0.0)  # A solve that takes long shows its progress.
    status, output, errors = rinp(capsys, "plan", "abilene")
    assert (status, errors) == (0, "")
    assert output.startswith("sr-infinite: optimal")
    assert "[firewall on " in output
    assert len(output.splitlines()) < 35


def test_a_saved_plan_is_a_start(capsys, tmp_path):
    saved = rinp(capsys, "plan", "abilene", "--algorithm", "nearest", "--json")[1]
    (tmp_path / "plan.json").write_text(saved)
    arguments = "--algorithm", "sr-search", "--start", tmp_path / "plan.json", "--max-changes", 1, "--json"
    before, after = json.loads(saved), json.loads(rinp(capsys, "plan", "abilene", *arguments)[1])
    assert after["lower_bound"] <= after["delay"] < before["delay"]
    assert sum(route not in before["routes"] for route in after["routes"]) == 1


def test_no_plan_is_status_3_with_the_reason(capsys):
    status, output, errors = rinp(capsys, "plan", "abilene", "--fail", "west", "--json")
    assert (status, json.loads(output)["status"]) == (3, "infeasible")
    assert "short by 70" in errors


def test_each_failure_is_ranked(capsys):
    failures = json.loads(rinp(capsys, "plan", "abilene", "--each-failure", "--scale", 0.5, "--json")[1])["failures"]
    delays = [failure["delay"] or float("inf") for failure in failures]
    assert (len(failures), delays) == (15 + 2, sorted(delays, reverse=True))


def test_a_plot_shows_names_as_text(capsys, tmp_path):
    scenario = {"version": 1, "links": [{"from": "$\\bad{$", "to": "<b>", "capacity": 10}]}
    (tmp_path / "net.json").write_text(json.dumps(scenario))
    assert rinp(capsys, "plan", tmp_path / "net.json", "--uniform-demands", 1, "--plot", tmp_path / "net.svg")[0] == 0
    assert "&lt;b&gt;" in (tmp_path / "net.svg").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--algorithm sr-tsp --k 2", "sr-tsp cannot model k subflows"),
        ("--fail SNVAng:NYCM", "did you mean 'NYCMng'"),
        ("--pin campus", "add --start FILE"),
        ("--plot net.doc", "net.doc"),
    ],
)
def test_bad_flags_are_status_2(capsys, arguments, cause):
    status, output, errors = rinp(capsys, "plan", "abilene", *arguments.split())
    assert (status, output) == (2, "")
    assert cause in errors


def test_a_long_solve_shows_its_gap_and_ctrl_c_returns_its_best(capsys, tmp_path, monkeypatch):
    """Each look at the solver's clock takes 2 s, and Ctrl-C comes as soon as the MIP has reported a gap."""
    monkeypatch.setattr("rinp.offline.run.solving_time", count(step=2.0).__next__)
    report, reported = Run.report, []

    def report_and_interrupt(run, stage, value=math.inf, bound=-math.inf):
        report(run, stage, value, bound)
        if stage == "lowering delay" and math.isfinite(value - bound) and not reported:
            reported.append((value, bound))
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Run, "report", report_and_interrupt)
    (tmp_path / "vr.json").write_text(dump(vr_scenario(0, 12, divisible=False), as_json=True))
    status, output, errors = rinp(capsys, "plan", tmp_path / "vr.json", "--algorithm", "mip", "--gap", 0, "--json")
    [(best, bound)], plan = reported, json.loads(output)
    assert (status, plan["status"], plan["delay"]) == (0, "feasible", pytest.approx(best))
    assert f"lowering delay, best {best:.6g}, bound {bound:.6g}, gap {best / bound - 1:.2%}\n" in errors
    assert errors.endswith("stopped early: this is the best so far\n")


@pytest.mark.parametrize("arguments", ["--help", "plan --help"])
def test_help_imports_no_solver(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "rinp", *arguments.split()]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    modules = {line.rpartition("|")[2].strip() for line in imports.splitlines()}
    assert "typer" in modules
    assert not modules & {"ortools", "numba", "matplotlib", "ryu", "os_ken"}


def test_compiled_code_is_cached():
    command, environment = [sys.executable, "-m", "rinp", "plan", "abilene"], os.environ | {"NUMBA_DEBUG_CACHE": "1"}
    _, second = (subprocess.run(command, capture_output=True, text=True, env=environment, check=True) for _ in range(2))
    assert "data loaded" in second.stdout
    assert "data saved" not in second.stdout


def test_a_protected_plan_names_its_worst_cut(capsys):
    data = json.loads(rinp(capsys, "plan", "abilene", "--protect", "--json")[1])
    assert (len(data["detours"]), data["unprotected"]) == (28, ["ATLAM5:ATLAng"])
    assert f"on the busiest link with {data['worst_cut']} cut" in rinp(capsys, "plan", "abilene", "--protect")[1]


def test_an_overloaded_plan_is_given_on_request(capsys, tmp_path):
    (tmp_path / "net.json").write_text(json.dumps({"version": 1, "links": [{"from": "a", "to": "b", "capacity": 10}]}))
    arguments = "plan", tmp_path / "net.json", "--uniform-demands", 25, "--objective", "utilization"
    status, _, errors = rinp(capsys, *arguments)
    assert (status, "--overload" in errors) == (3, True)
    assert "250.00% on the busiest link" in rinp(capsys, *arguments, "--overload", "--plot", tmp_path / "net.svg")[1]
    assert json.loads(rinp(capsys, *arguments, "--overload", "--json")[1])["delay"] is None


def test_placed_hosts_are_shown_and_can_fail(capsys, tmp_path):
    data = json.loads(rinp(capsys, "plan", "abilene", "--place", 3, "--each-failure", "--json")[1])
    assert {each["fail"] for each in data["failures"] if each["kind"] == "compute"} == set(data["provision"])
    output = rinp(capsys, "plan", "abilene", "--place", 3, "--plot", tmp_path / "net.svg")[1]
    assert ", ".join(data["placement"]) in output
