import csv
import json

import pytest

from tests.cli.commands import rinp


def test_a_trace_gives_its_shares_its_decisions_and_a_plot(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.csv").write_text("from,to,capacity\n=1+1,b,10")
    (tmp_path / "trace.csv").write_text("time,from,to,rate,duration,name\n0,=1+1,b,6,10,@x\n1,=1+1,b,7,20,y")
    flags = ["--trace", "trace.csv", "--policy", "fit", "--decisions", "out.csv", "--plot", "out.png"]
    status, out, _ = rinp(capsys, "simulate", "net.csv", *flags, "--time-limit", 3600)
    assert status == 0
    assert [line.split() for line in out.splitlines()[3:]] == [
        ["fit", "50.0%", "30.0%", "60%", "0%", "1.00", "0"],
        ["offline", "optimum", "(MIP)", "70.0%"],
    ]
    with open("out.csv", newline="") as file:
        rows = [(row["name"], row["outcome"], row["path"]) for row in csv.DictReader(file)]
    assert rows == [("'@x", "accepted", "'=1+1 > b"), ("y", "link-full", "")]
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_the_papers_workload_ranks_the_policies(capsys):
    status, out, _ = rinp(capsys, "simulate", "city-online-stand-in", "--minutes", "6", "--json")
    result = json.loads(out)
    share = {policy["policy"]: policy["share"] for policy in result["policies"]}
    assert (status, result["bound"]["model"]) == (0, "LP")
    assert share["shortest-path"] < share["primal-dual"] < min(result["bound"]["share"], share["primal-dual-overbook"])


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["abilene", "--policy", "primal"], "did you mean 'primal-dual'"),
        (["abilene", "--trace", "t.csv", "--seed", "1"], "--seed is for the random workload"),
        (["abilene", "--plot", "out.txt"], "--plot must end in"),
        (["abilene", "--decisions", "absent/out.csv"], "there is no folder absent"),
        (["topozoo/Abilene"], "the workload needs demands"),
    ],
)
def test_wrong_flags_are_explained(capsys, arguments, expected):
    status, out, err = rinp(capsys, "simulate", *arguments)
    assert (status, out) == (2, "")
    assert expected in err
