import csv
import json
import shutil

import pytest

from tests.cli.commands import rinp

TRIANGLE = "from,to,capacity\na,b,100\na,c,100\nc,b,100"


@pytest.fixture
def series(capsys, tmp_path, monkeypatch):
    """Writes the files into `day/`, and runs the command."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.csv").write_text(TRIANGLE)
    (tmp_path / "day").mkdir()

    def run(files, *flags, path="day"):
        for name, text in files.items():
            (tmp_path / "day" / name).write_text(text)
        status, out, err = rinp(capsys, "series", "net.csv", path, *flags)
        return status, json.loads(out) if out and "--json" in flags else out, err

    return run


def two_flows(*rates):
    """Half-hourly from 08:00. Two flows of 5 share the direct link; two of 40 are better apart."""
    names = (f"tm-20240101-{8 + index // 2:02}{index % 2 * 30:02}.csv" for index in range(len(rates)))
    return {name: f"from,to,rate\na,b,{rate}\na,b,{rate}" for name, rate in zip(names, rates, strict=True)}


def column(result, key):
    return [matrix[key] for matrix in result["matrices"]]


def totem(date, rate):
    info = f'<info><date>{date}</date><units><unit type="bandwidth" value="kbps"/></units></info>'
    cells = f'<src id="a"><dst id="a">9</dst><dst id="b">{rate}</dst></src>'
    return f"<TrafficMatrixFile>{info}<IntraTM>{cells}</IntraTM></TrafficMatrixFile>"


def test_routes_change_with_the_traffic_and_the_worst_hour_has_the_highest_mean(series):
    status, result, _ = series(two_flows(5, 44, 40, 40, 5), "--json", "--csv", "day.csv", "--plot", "day.png")
    assert (status, column(result, "changed"), column(result, "moved")) == (0, [None, 1, 0, 0, 1], [None, 44, 0, 0, 5])
    assert column(result, "delay") == pytest.approx([10 / 90, 3 * 44 / 56, 2, 2, 10 / 90])
    assert (result["worst_hour"]["start"], result["worst_hour"]["delay"]) == ("2024-01-01T09:00:00", pytest.approx(2))
    assert (result["worst_matrix"]["time"], result["total"]["max_utilization"]) == ("2024-01-01T08:30:00", 0.44)
    with open("day.csv", newline="") as file:
        assert [row["changed"] for row in csv.DictReader(file)] == ["", "1", "0", "0", "1"]
    with open("day.png", "rb") as file:
        assert file.read(4) == b"\x89PNG"


@pytest.mark.parametrize("work", [[], ["--compute", "a", "--work-per-mbit", "2"]])
def test_each_plan_begins_with_the_routes_before(series, work):
    _, result, _ = series(two_flows(5, 40, 40), "--json", "--max-changes", "0", *work)
    assert column(result, "max_utilization") == [0.1, 0.8, 0.8]
    _, result, _ = series({}, "--json", "--max-changes", "0", "--restart", "2", *work)
    assert (column(result, "max_utilization"), column(result, "changed")) == ([0.1, 0.8, 0.4], [None, 0, 1])


def test_a_missing_pair_does_not_rename_the_others(series):
    files = {"1.csv": "from,to,rate\na,c,1\na,b,1", "2.csv": "from,to,rate\na,b,1"}
    assert column(series(files, "--json")[1], "changed") == [None, 0]


def test_a_matrix_with_no_plan_is_the_worst_and_the_series_goes_on(series):
    status, out, _ = series(two_flows(40, 40, 150, 5), "--plot", "day.svg")
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert (status, rows[3:5]) == (3, ["2024-01-01 09:00 1 300 - - 0 1", "2024-01-01 09:30 1 10 0.1111 10.0% 1"])
    assert rows[7].startswith("Worst hour: 2024-01-01 09:00 2")
    assert "tm-20240101-0900.csv:" in rows


def test_the_worst_throughput_refuses_the_most(series):
    _, out, _ = series(two_flows(90, 150, 110), "--algorithm", "sr-infinite", "--objective", "throughput")
    assert out.splitlines()[-1].startswith("Worst matrix: 2024-01-01 08:30")
    assert " of 300 " in out.splitlines()[-1]


def test_one_scale_and_one_size_of_hosts_serve_the_whole_series(series):
    _, result, err = series(two_flows(100, 400), "--json", "--load", "0.4", "--compute", "a", "--work-per-mbit", "1")
    assert (column(result, "offered"), "the capacity 60 " in err) == ([10, 40], True)


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar", "bztar", "xztar"])
def test_an_archive_is_ordered_and_cut_by_the_times_in_its_headers(series, tmp_path, kind):
    times = {"w.xml": "01T23:45", "z.xml": "02T00:00", "x.xml": "02T00:15", "y.xml": "03T00:00"}
    for rate, (name, time) in enumerate(times.items(), 1):
        (tmp_path / "day" / name).write_text(totem(f"2005-01-{time}:00", 1000 * rate))
    for name in ("README.txt", "._z.xml", "topology.xml"):
        (tmp_path / "day" / name).write_text("no matrix")
    archive = shutil.make_archive("all", kind, ".", "day")
    _, result, err = series({}, "--json", "--since", "2005-01-02", "--until", "2005-01-03", path=archive)
    assert (column(result, "matrix"), column(result, "offered")) == (["day/z.xml", "day/x.xml"], [2, 3])
    left_out, dropped = (line for line in err.splitlines() if line.startswith("warning"))
    assert left_out.endswith("1 file with no time in the name or header: day/topology.xml")
    assert dropped.endswith("from a switch to itself: a (and likewise in 1 other file)")


def test_files_without_times_go_by_name_and_a_damaged_one_is_named(series):
    files = {f"tm{number}.csv": f"from,to,rate\na,b,{number}" for number in (10, 9, 11)} | {"tm12.csv": "<Traffic"}
    status, result, err = series(files, "--json", "--plot", "day.pdf")
    assert (status, column(result, "offered"), result["worst_hour"]) == (0, [9, 10, 11], None)
    assert "left out tm12.csv, line 1: not valid XML" in err


@pytest.mark.parametrize(
    ("files", "flags", "cause"),
    [
        ({}, [], "day: holds no files"),
        ({"1.csv": "from,to,rate\nx,b,1"}, [], "1.csv, line 2: unknown switch 'x'"),
        (two_flows(1), ["--since", "2025-01-01"], "no matrix between --since and --until"),
        (two_flows(1), ["--until", "noon"], "--until must be a time"),
        (two_flows(1), ["--since", "2024-01-01T00:00+01:00"], "no time zone"),
        (two_flows(1), ["--uniform-demands", "1"], "takes its demands from its matrices"),
        (two_flows(1), ["--restart", "0"], "--restart must be"),
        (two_flows(1), ["--fail", "a:x"], "unknown switch 'x'"),
        (two_flows(1), ["--csv", "absent/out.csv"], "there is no folder absent"),
    ],
)
def test_wrong_input_is_explained(series, files, flags, cause):
    status, out, err = series(files, *flags)
    assert (status, out) == (2, "")
    assert cause in err


def test_what_is_no_whole_archive_is_refused(series, tmp_path):
    (tmp_path / "day" / "1.csv").write_text("from,to,rate\n" + "a,b,1\n" * 5000)
    whole = tmp_path / shutil.make_archive("all", "tar", "day")
    whole.write_bytes(whole.read_bytes()[:10_000])
    for path, cause in [(whole, "is damaged"), ("net.csv", "neither a folder nor"), ("absent", "No such file")]:
        status, _, err = series({}, path=path)
        assert (status, cause in err) == (2, True), err
