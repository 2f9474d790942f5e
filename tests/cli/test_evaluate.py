import json
from html import escape

import pytest

from tests.cli.commands import rinp


@pytest.mark.usefixtures("untimed_mip_start")
def test_the_quick_evaluation_runs_every_experiment_and_finds_what_theory_demands(capsys, tmp_path):
    status, out, _ = rinp(capsys, "evaluate", "--quick", "--output", tmp_path)
    assert (status, out.splitlines()[-1]) == (0, f"Report: {tmp_path / 'report.html'}")
    experiments = json.loads((tmp_path / "results.json").read_text())["experiments"]
    assert [experiment["name"] for experiment in experiments] == ["vr", "city", "geant", "abilene", "online"]

    page = (tmp_path / "report.html").read_text("utf-8")
    charts = {chart["name"]: chart["series"] for experiment in experiments for chart in experiment["charts"]}
    assert page.count("<img ") == len(charts)
    assert all((tmp_path / f"{name}.{kind}").stat().st_size for name in charts for kind in ("csv", "png", "svg"))
    for experiment in experiments:
        for measure, figure in experiment["figures"].items():
            assert escape(measure) in page
            assert figure["values"] or measure.startswith("nearest"), measure  # That baseline may find no plan.

    def values(chart, series):
        return [value for samples in charts[chart][series].values() for value in samples]

    def at_most(chart, lower, higher):
        return all(a <= b * 1.002 for a, b in zip(values(chart, lower), values(chart, higher), strict=True))

    assert at_most("vr-growth", "sr-infinite", "mip")
    assert at_most("vr-growth", "mip", "sr-search")
    assert min(values("city-delay", "mip-k")) >= 0.998
    for network in ("geant", "abilene"):
        assert at_most(f"{network}-greedy", "joint (sr-infinite)", "greedy-allocation")
        assert min(values(f"{network}-placement", "fixed / flexible")) >= 0.998
        assert min(values(f"{network}-scaling", "ignored / known")) >= 0.998
    assert at_most("online-accepted", "primal-dual", "offline bound (LP)")
    assert max(values("online-primal-dual", "duration sigma 1.2")) <= 1 + 1e-9


def test_wrong_arguments_are_refused_before_any_work(capsys, tmp_path):
    assert rinp(capsys, "evaluate", "gaent") == (2, "", "error: unknown experiment 'gaent'; did you mean 'geant'?\n")
    (tmp_path / "file").touch()
    status, _, err = rinp(capsys, "evaluate", "--output", tmp_path / "file")
    assert (status, "cannot write to" in err, "Running" in err) == (2, True, False)
