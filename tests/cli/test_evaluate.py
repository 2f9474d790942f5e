import json
import shutil
from html import escape
from itertools import permutations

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
    assert (status, "cannot write to" in err, " runs" in err) == (2, True, False)


def write_totem(folder, nodes=range(1, 17), senders=(1, 2, 4, 5, 6)):
    """A ring in TOTEM's form, with one full matrix and one that is nearly empty."""
    ring = list(zip(nodes, [*nodes[1:], nodes[0]], strict=True))
    arcs = "".join(f'<link><from node="{a}"/><to node="{b}"/></link>' for x, y in ring for a, b in [(x, y), (y, x)])
    listed = "".join(f'<node id="{node}"/>' for node in nodes)
    (folder / "traffic-matrices").mkdir(parents=True)
    (folder / "topology-anonymised.xml").write_text(
        f"<domain><topology><nodes>{listed}</nodes><links>{arcs}</links></topology></domain>"
    )
    for minute, ends in [(15, senders), (30, senders[:2])]:
        cells = "".join(f'<src id="{a}"><dst id="{b}">{a * b}</dst></src>' for a, b in permutations(ends, 2))
        (folder / "traffic-matrices" / f"IntraTM-2005-01-01-00-{minute}.xml").write_text(
            f"<TrafficMatrixFile><IntraTM>{cells}</IntraTM></TrafficMatrixFile>"
        )
    return folder


def test_totems_archive_gives_the_network_and_the_demands(capsys, tmp_path):
    archive = shutil.make_archive(tmp_path / "totem", "bztar", write_totem(tmp_path / "data"))
    flags = ["--quick", "--seeds", "4", "--output", tmp_path, "--totem", archive]
    assert rinp(capsys, "evaluate", "totem", *flags)[0] == 0
    (experiment,) = json.loads((tmp_path / "results.json").read_text())["experiments"]
    # All traffic is around node 3, so that is where flexible placement puts most compute.
    assert min(experiment["figures"]["Share of the first host, intact"]["values"]) > 0.9
    assert min(experiment["figures"]["Delay, fixed / flexible, at scale 10"]["values"]) > 1.01


@pytest.mark.parametrize(
    ("data", "inside", "cause"),
    [
        ({}, "traffic-matrices", "must hold one TOTEM network"),
        ({"nodes": range(1, 9)}, "", "is not TOTEM's GÉANT"),
        ({"senders": (1, 2, 3)}, "", "no matrix with 12 demands"),
        ({"senders": (1, 99)}, "", "unknown switch '99'"),
    ],
)
def test_other_data_than_totems_is_refused_before_any_work(capsys, tmp_path, data, inside, cause):
    folder = write_totem(tmp_path / "data", **data) / inside
    status, out, err = rinp(capsys, "evaluate", "--output", tmp_path, "--totem", folder)
    assert (status, out, cause in err) == (2, "", True), err
    assert "add --totem" in rinp(capsys, "evaluate", "totem")[2]
