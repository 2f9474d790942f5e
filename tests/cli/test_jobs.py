"""Every command that spreads its work gives the results of one process."""

import json

import pytest

from tests.cli.commands import rinp
from tests.jobs.scheduler import cluster


@pytest.fixture(scope="module", params=["--jobs", "--cluster"])
def spread(request, tmp_path_factory):
    if request.param == "--jobs":
        yield ["--jobs", "2"]
    else:
        with cluster(tmp_path_factory.mktemp("dask")) as (address, _):
            yield ["--cluster", address]


def result(capsys, *arguments, status=0):
    ended, out, err = rinp(capsys, *arguments, "--json")
    assert ended == status, err
    return json.loads(out, object_hook=lambda item: {key: item[key] for key in item if key != "seconds"})


def test_each_failure(capsys, spread):
    command = ["plan", "abilene", "--each-failure", "--scale", "0.9"]
    serial = result(capsys, *command)
    assert {failure["status"] for failure in serial["failures"]} == {"optimal", "infeasible"}
    assert result(capsys, *command, *spread) == serial


def test_place(capsys, spread):
    command = ["plan", "sndlib/abilene", "--load", "0.3", "--work-per-mbit", "1", "--place", "3"]
    assert result(capsys, *command, *spread) == result(capsys, *command)


@pytest.mark.parametrize("flags", [[], ["--restart", "3"], ["--algorithm", "sr-infinite"]])
def test_series(capsys, spread, tmp_path, flags):
    (tmp_path / "net.csv").write_text("from,to,capacity\na,b,100\na,c,100\nc,b,100")
    for hour in range(20):
        rate = [5, 45, 10, 500][hour % 4]
        (tmp_path / f"2024-01-01-{hour:02}.csv").write_text(f"from,to,rate\na,b,{rate}\na,b,{rate + 1}")
    command = ["series", tmp_path / "net.csv", tmp_path, *flags]
    serial = result(capsys, *command, status=3)
    assert serial["total"]["changed"] > 3
    assert result(capsys, *command, *spread, status=3) == serial


def test_simulate(capsys, spread):
    command = ["simulate", "city-online-stand-in", "--minutes", "3"]
    serial = result(capsys, *command)
    assert serial["bound"]["solved"]
    assert result(capsys, *command, *spread) == serial


def test_evaluate(capsys, spread, tmp_path, monkeypatch):
    monkeypatch.setattr("rinp.evaluation.report.draw", lambda _, *paths: [path.touch() for path in paths])

    def numbers(*flags):
        assert rinp(capsys, "evaluate", "abilene", "--quick", "--seeds", "2", "--output", tmp_path, *flags)[0] == 0
        return json.loads((tmp_path / "results.json").read_text())

    serial = numbers()
    assert len(set(serial["experiments"][0]["figures"]["Greedy above joint, mean over scales"]["values"])) == 2
    assert numbers(*spread) == serial


def test_one_solve_is_not_spread(capsys):
    status, _, err = rinp(capsys, "plan", "abilene", "--jobs", "2")
    assert (status, "add --each-failure" in err) == (2, True)
