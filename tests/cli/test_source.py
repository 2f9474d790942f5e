import json
import subprocess
import sys
from dataclasses import fields

import pytest

from rinp.formats import ReadOptions
from tests.cli.commands import rinp
from tests.formats.samples import FILES


def test_convert_writes_only_the_scenario_to_standard_output(capsys):
    flags = ["--demands", FILES / "alps-demands.csv", "--compute", "Bern=2000", "--work-per-mbit", "0.5", "--json"]
    status, out, err = rinp(capsys, "convert", FILES / "alps.graphml", *flags)
    data = json.loads(out)
    assert (status, err, data["links"][0]["capacity"]) == (0, "", 10_000)
    assert data["compute"] == [{"name": "at-Bern", "at": "Bern", "capacity": 2000}]
    assert data["demands"][2]["chain"] == [{"function": "process", "work": 150}]


def test_convert_reads_a_pipe_and_writes_utf8_whatever_the_locale():
    command = [sys.executable, "-m", "rinp", "convert", "-", "--default-capacity", "2G"]
    done = subprocess.run(
        command, input="from,to\nŁódź,NO".encode(), capture_output=True, env={"PYTHONIOENCODING": "ascii"}
    )
    assert "- {from: Łódź, to: 'NO', capacity: 2000}" in done.stdout.decode()
    assert done.stderr.startswith(b"warning: standard input: gave 1 link with no capacity 2,000 Mbit/s")


@pytest.mark.parametrize("command", ["check", "convert", "simulate", "plan", "series", "lab"])
def test_every_command_has_a_flag_for_every_option(capsys, monkeypatch, command):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 200)
    monkeypatch.setenv("COLUMNS", "200")
    _, out, _ = rinp(capsys, command, "--help")
    without = [field.name for field in fields(ReadOptions) if f"--{field.name.replace('_', '-')} " not in out]
    assert without == ["place_later", "warn"]


def test_a_public_network_plans_with_a_few_flags(capsys):
    flags = ["--load", "0.5", "--compute-count", "3", "--work-per-mbit", "1", "--json"]
    status, out, _ = rinp(capsys, "plan", "sndlib/geant", *flags)
    plan = json.loads(out)
    assert (status, plan["status"], len({route["demand"] for route in plan["routes"]})) == (0, "optimal", 462)


@pytest.mark.parametrize("arguments", ["--help", "plan --help", "check --help"])
def test_help_shows_no_value_after_a_flag(capsys, arguments):
    status, output, _ = rinp(capsys, *arguments.split())
    assert (status, "--help" in output, "bool" in output.lower()) == (0, True, False)
