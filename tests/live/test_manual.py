"""The manual's commands, run as a reader would."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from rinp.formats import load
from rinp.lab import Lab

pytestmark = pytest.mark.live

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)


def test_the_tutorial(tmp_path):
    (tmp_path / "net.yaml").write_text(blocks("tutorial.md", "yaml")[0])
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    _, *sessions = re.split(r"^\$ (?:sudo )?", "".join(blocks("tutorial.md", "console")), flags=re.MULTILINE)
    assert len(sessions) == 5
    for session in sessions:
        command, *lines = session.splitlines()
        typed = "".join(line.removeprefix("mininet> ") + "\n" for line in lines if line.startswith("mininet> "))
        done = subprocess.run(
            command, shell=True, input=typed, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, done.stderr
        output = done.stdout.replace("\r", "")
        for line in lines:
            if not line.startswith("mininet> "):
                assert re.search(".*".join(map(re.escape, line.split("..."))), output), f"{line}\nis not in\n{output}"


def test_the_nftables_firewall_of_the_deployment_page(tmp_path):
    network = """version: 1
links: [{from: a, to: b, capacity: 100}]
compute: [{name: box, at: b, capacity: 80}]
"""
    (tmp_path / "net.yaml").write_text(network + blocks("deployment.md", "yaml")[0])
    with Lab(load(tmp_path / "net.yaml")) as lab:
        lab.run("box", "nft", "-f", "-", stdin="flush ruleset\n" + blocks("deployment.md", "nft")[0])
        with lab.traffic.connect("h1", "h2", 80) as connection:
            assert connection.echo(100_000)
        with pytest.raises(TimeoutError):
            lab.traffic.connect("h1", "h2", 81, timeout=3)
        assert lab.controller.get("topology")["compute"][0]["up"]
