import json

import pytest

from tests.cli.commands import rinp


@pytest.mark.usefixtures("untimed_mip_start")
def test_the_quick_form_measures_everything_and_judges_nothing(capsys, monkeypatch):
    # A solve must outlast some flows. Paced by the clock, they would take no less time on a faster machine.
    monkeypatch.setattr("rinp.evaluation.bench.controller._PACE", 0.0)
    status, output, _ = rinp(capsys, "bench", "--quick", "--json")
    measures = {measure["name"]: measure for measure in json.loads(output)}
    assert (status, len(measures)) == (0, 27)
    assert {measure["met"] for measure in measures.values()} == {None}
    assert measures["Entries left after 2,000 flows come and go"]["value"] == 0


def test_an_unknown_suite_is_named(capsys):
    assert rinp(capsys, "bench", "planer")[::2] == (2, "error: unknown suite 'planer'; did you mean 'planner'?\n")
