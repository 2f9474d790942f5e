"""`rinp demo` and `rinp lab` as processes, and what they leave behind."""

import json
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest

from rinp.lab import wait_for

pytestmark = pytest.mark.live

RINP = [sys.executable, "-m", "rinp"]
DIAMOND = Path(__file__).with_name("networks") / "diamond.yaml"


@pytest.fixture
def environment(tmp_path_factory):
    """For a command that must leave no process, interface or file. Its processes are known by their TMPDIR."""
    folder, interfaces = tmp_path_factory.mktemp("t"), socket.if_nameindex()

    def processes():
        for entry in Path("/proc").glob("[0-9]*/environ"):
            with suppress(OSError):
                if f"TMPDIR={folder}\0".encode() in entry.read_bytes():
                    yield entry.parent.name

    yield os.environ | {"TMPDIR": str(folder)}
    assert (list(processes()), list(folder.iterdir()), socket.if_nameindex()) == ([], [], interfaces)


def test_on_a_terminal_the_demo_passes_and_stays_up_for_the_users_own_shell(environment):
    keyboard, terminal = pty.openpty()
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], terminal)
    with subprocess.Popen([*RINP, "demo", "--port", "0"], env=environment, **streams) as demo:
        os.close(terminal)
        screen = ""
        while "mininet> " not in screen:
            screen += os.read(keyboard, 4096).decode()
        try:
            address = re.search(r"http://127.0.0.1:\d+", screen)[0]
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"{address}/healthz") as answer:
                assert json.load(answer)["status"] == "ok"
        finally:
            os.write(keyboard, b"exit\n")
        assert demo.wait(60) == 0
    os.close(keyboard)
    assert "The demo passed." in screen
    assert "the stream took" in screen


@pytest.mark.parametrize(("number", "cue"), [(signal.SIGINT, "*/*.db"), (signal.SIGTERM, "*/state.sqlite")])
def test_a_lab_that_is_interrupted_leaves_nothing(environment, number, cue):
    command, pipe = [*RINP, "lab", DIAMOND, "--port", "0"], subprocess.PIPE
    with subprocess.Popen(command, env=environment, stdin=pipe, stderr=pipe, text=True) as lab:
        wait_for(lambda: any(Path(environment["TMPDIR"]).glob(cue)), "the lab to get that far", 120)
        lab.send_signal(number)
        assert lab.wait(60) == 128 + number
        assert "Traceback" not in lab.stderr.read()


def test_any_name_works(environment, tmp_path):
    one, other = "Zürich Hbf; $(reboot)", "-- a very long name, with 'quotes'"
    match, chain = {"protocol": "udp"}, [{"function": 'fire"wall }', "work": 1}]
    scenario = {
        "version": 1,
        "links": [{"from": one, "to": other, "capacity": 100_000}],
        "compute": [{"name": "`box` #1", "at": other, "capacity": 10}],
        "classes": [{"name": "all", "match": match, "rate": 100, "chain": chain}],
    }
    (tmp_path / "net.json").write_text(json.dumps(scenario))
    command = [*RINP, "lab", tmp_path / "net.json", "--port", "0"]
    done = subprocess.run(command, env=environment, input="udp h1 h2 9 20\ncounts\n", capture_output=True, text=True)
    assert "20 of 20 datagrams arrived" in done.stdout, done.stderr
    assert '`box` #1: fire"wall } 20' in done.stdout
