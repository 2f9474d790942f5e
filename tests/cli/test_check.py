import json

from tests.cli.commands import rinp
from tests.formats.samples import FILES

DOUBTFUL = """version: 1
links: [{from: a, to: b, capacity: 1}]
compute: [{at: a, capacity: {firewall: 1}}]
functions: {cache: {}}
demands: [{name: "\\e[2J", from: a, to: c, rate: 1, chain: [{function: firewal, work: 1}]}]
"""


def test_a_good_file_is_summarised(capsys):
    status, out, err = rinp(capsys, "check", FILES / "alps.txt", "--strict")
    assert (status, err) == (0, "")
    assert out.endswith("alps.txt: 4 switches, 4 links, 3 demands of 1,562.8 Mbit/s in all; no problems\n")


def test_doubts_are_warnings_unless_strict(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "n.yaml").write_text(DOUBTFUL)
    status, out, err = rinp(capsys, "check", "n.yaml")
    assert (status, out.endswith("; 4 warnings\n")) == (0, True)
    assert err.splitlines() == [
        "warning: n.yaml: kept 1 node with no link: c",
        r"warning: n.yaml: the links give no path to 1 demand: \x1b[2J",
        "warning: n.yaml: no compute host offers 'firewal'; did you mean 'firewall'?",
        "warning: n.yaml: functions: nothing uses 'cache'",
    ]
    assert rinp(capsys, "check", "n.yaml", "--strict")[0] == 2


def test_too_little_compute_is_a_warning(capsys):
    _, _, err = rinp(capsys, "check", FILES / "alps.txt", "--compute", "Bern=100", "--work-per-mbit", "2")
    assert "the demands need 3,125.5 of work, and the compute hosts can do 100" in err


def test_errors_give_status_2_and_a_line_each(capsys, tmp_path):
    (tmp_path / "n.yaml").write_text("version: 1\nlinks: 3\nhost: []")
    status, out, err = rinp(capsys, "check", tmp_path / "n.yaml")
    assert (status, out, len(err.splitlines())) == (2, "", 2)


def test_the_schema_needs_no_file(capsys):
    status, out, _ = rinp(capsys, "check", "--schema")
    assert (status, json.loads(out)["required"]) == (0, ["version"])
