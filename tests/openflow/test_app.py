"""The real app in a process of its own, with played switches: no root is needed."""

import os
import signal
import subprocess
import sys
from importlib.util import find_spec

import pytest

from rinp.evaluation.bench.controller_rig import running_rinp, scenario_on
from rinp.lab.system import wait_for


@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_flows_come_and_go_and_ctrl_c_ends_it(framework, monkeypatch):
    if not find_spec(framework.replace("-", "_")):
        pytest.skip(f"{framework} is not installed")
    monkeypatch.setenv("RINP_FRAMEWORK", framework)
    with running_rinp(scenario_on("sndlib/abilene", 2, audit_interval=0.5)) as rig:
        assert rig.request("GET", "/healthz")["framework"] == framework
        before = rig.load.count()
        assert len(rig.load.start_flows(50)) == len(rig.request("GET", "/api/v1/flows?limit=100")["items"]) == 50
        rig.load.end_flows()
        rig.load.serve(lambda: rig.load.count() == before, "the flows' rules to go")
        os.kill(rig.pid, signal.SIGINT)
        ended = wait_for(lambda: os.waitid(os.P_PID, rig.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT), "it to end")
        assert (ended.si_code, ended.si_status) == (os.CLD_EXITED, 0)


@pytest.mark.parametrize(
    ("scenario", "environment", "words"),
    [
        ("version: 1\nlinks: [{from: a, to: b, capcity: 5}]", {}, "did you mean 'capacity'"),
        ("version: 1", {"RINP_FRAMEWORK": "pox"}, "must be ryu or os-ken"),
    ],
)
def test_bad_input_ends_it_with_a_message(tmp_path, scenario, environment, words):
    (tmp_path / "net.yaml").write_text(scenario)
    result = subprocess.run(
        [sys.executable, "-m", "rinp.openflow.manager", "rinp.app", "--ofp-listen-host", "127.0.0.1"],
        env={**os.environ, "RINP_CONFIG": str(tmp_path / "net.yaml"), "RINP_STATE": ":memory:", **environment},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 2
    assert words in result.stderr
    assert "Traceback" not in result.stderr
