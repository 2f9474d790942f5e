"""The real app in a process of its own, with played switches: no root is needed."""

import json
import os
import signal
from contextlib import suppress
from pathlib import Path

import pytest

from rinp.evaluation.bench.controller_rig import running_rinp, scenario_on
from rinp.lab.system import wait_for
from tests.openflow.launching import DEADLINE


def test_flows_come_and_go_and_ctrl_c_ends_it(framework):
    with running_rinp(scenario_on("sndlib/abilene", 2, audit_interval=0.5)) as rig:
        assert json.loads(rig.request("GET", "/healthz"))["framework"] == framework
        before = rig.load.count()
        assert (
            len(rig.load.start_flows(50))
            == len(json.loads(rig.request("GET", "/api/v1/flows?limit=100"))["items"])
            == 50
        )
        rig.load.end_flows()
        rig.load.serve(lambda: rig.load.count() == before, "the flows' rules to go")
        os.kill(rig.pid, signal.SIGINT)
        ended = wait_for(
            lambda: os.waitid(os.P_PID, rig.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT), "its end", DEADLINE
        )
        assert (ended.si_code, ended.si_status) == (os.CLD_EXITED, 0)


@pytest.mark.parametrize(
    ("scenario", "environment", "words"),
    [
        ("version: 1\nlinks: [{from: a, to: b, capcity: 5}]", {}, "did you mean 'capacity'"),
        ("version: 1", {"RINP_FRAMEWORK": "pox"}, "must be ryu or os-ken"),
    ],
)
def test_bad_input_ends_it_with_a_message(launch, scenario, environment, words):
    Path("net.yaml").write_text(scenario)
    assert words in launch(environment={"RINP_CONFIG": "net.yaml", **environment}).error()


@pytest.fixture
def early_sighup(tmp_path):
    """Flags that make the manager send itself SIGHUP before it imports any app."""
    (tmp_path / "hang_up.py").write_text("import os, signal\nos.kill(os.getpid(), signal.SIGHUP)\n")
    return {"--user-flags": str(tmp_path / "hang_up.py")}


def test_sighup_before_the_app_is_imported_reloads_once_it_is_up(framework, launch, early_sighup):
    manager = launch(early_sighup).started().wait_for_log("the scenario was reloaded")
    assert manager.get("/healthz")["framework"] == framework


@pytest.mark.parametrize("wrapper", [["env", "--default-signal=HUP"], ["nohup"]], ids=["plain", "nohup"])
def test_sighup_while_the_scenario_is_read_brings_in_the_newer_file(framework, launch, wrapper):
    os.mkfifo("net.yaml")  # Start-up waits until the test has written to it.
    manager = launch(environment={"RINP_CONFIG": "net.yaml"}, wrapper=wrapper)

    def opened():
        with suppress(OSError):
            return os.open("net.yaml", os.O_WRONLY | os.O_NONBLOCK)

    with open(manager.wait_for(opened, "it to open the scenario"), "w") as older:
        Path("newer.yaml").write_text("version: 1\nswitches: [a]\ncompute: [{name: newer, at: a, capacity: 1}]")
        os.replace("newer.yaml", "net.yaml")
        manager.process.send_signal(signal.SIGHUP)
        older.write("version: 1")
    manager.started().wait_for_log("the scenario was reloaded")
    assert [host["name"] for host in manager.get("/api/v1/compute")["items"]] == ["newer"]


def test_sighup_still_ends_an_app_that_does_not_handle_it(framework, launch, early_sighup):
    app = f"{framework.replace('-', '_')}.controller.ofp_handler"
    manager = launch(early_sighup, app=app, wrapper=["env", "--default-signal=HUP"])
    assert manager.process.wait(DEADLINE) == -signal.SIGHUP
