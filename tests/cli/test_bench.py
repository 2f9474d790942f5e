import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from rinp.cli.bench import SUITES
from tests.cli.commands import rinp

# A solve must outlast some flows. Paced by the clock, they would take no less time on a faster machine.
UNPACED = """import runpy
from rinp.evaluation.bench import controller
controller._PACE = 0.0
runpy.run_module("rinp", run_name="__main__")"""


@pytest.mark.usefixtures("untimed_mip_start")
def test_the_quick_form_measures_everything_and_judges_nothing(capsys):
    """The controller's suite mostly waits, so it runs beside the others."""
    flags = "bench", "--quick", "--json"
    with ThreadPoolExecutor(1) as pool:
        command = [sys.executable, "-c", UNPACED, *flags, "controller"]
        beside = pool.submit(subprocess.run, command, stdout=subprocess.PIPE, timeout=600, check=True)
        status, output, _ = rinp(capsys, *flags, *(name for name in SUITES if name != "controller"))
    measures = {measure["name"]: measure for measure in json.loads(output) + json.loads(beside.result().stdout)}
    assert (status, len(measures)) == (0, 35)
    assert {measure["met"] for measure in measures.values()} == {None}
    assert measures["Entries left after 2,000 flows come and go"]["value"] == 0


def test_an_unknown_suite_is_named(capsys):
    assert rinp(capsys, "bench", "planer")[::2] == (2, "error: unknown suite 'planer'; did you mean 'planner'?\n")
