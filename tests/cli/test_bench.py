import json

from tests.cli.commands import rinp


def test_the_quick_form_measures_everything_and_judges_nothing(capsys):
    status, output, _ = rinp(capsys, "bench", "--quick", "--json")
    measures = {measure["name"]: measure for measure in json.loads(output)}
    assert (status, len(measures)) == (0, 22)
    assert {measure["met"] for measure in measures.values()} == {None}
    assert measures["Entries left after 2,000 flows come and go"]["value"] == 0


def test_an_unknown_suite_is_named(capsys):
    assert rinp(capsys, "bench", "planer")[::2] == (2, "error: unknown suite 'planer'; did you mean 'planner'?\n")
