"""Runs the recipes of docs/functions.md as they are printed."""

import os
import re
import signal
from contextlib import contextmanager
from pathlib import Path

import yaml

from rinp.lab import wait_for
from tests.live.support import reload

PAGE = Path(__file__).parents[2] / "docs" / "functions.md"


def blocks(heading, language):
    section = PAGE.read_text().partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL)


def scenario(heading):
    return yaml.safe_load(blocks(heading, "yaml")[0])


def start(lab, host, script):
    """In a folder of the host's own."""
    (lab.directory / host).mkdir(exist_ok=True)
    return lab.spawn(host, ["env", "-C", str(lab.directory / host), "sh", "-ec", script])


def kill(process):
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def running(lab, host, script):
    process = start(lab, host, script)
    try:
        yield process
    finally:
        if process.poll() is None:
            kill(process)


def verify(lab):
    report = lab.controller.get("verification")
    assert report["clean"], report["findings"]


def let_flows_go_idle(lab):
    reload(lab, idle_timeout=1)
    wait_for(lambda: not lab.controller.flows(), "the flows to go idle")
    reload(lab)
