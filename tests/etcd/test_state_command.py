"""rinp state"""

import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from rinp.control.state.store import Store
from rinp.etcd.election import Election, Member
from tests.cli.commands import rinp
from tests.control.standby import StandbyNetwork
from tests.control.test_store import SCENARIO
from tests.etcd.support import Writer, gateway, stored


@pytest.fixture
def released(tmp_path):
    """A state that release 0.1 wrote."""
    with closing(sqlite3.connect(tmp_path / "old.db")) as old:
        old.executescript((Path(__file__).parents[1] / "control" / "state-version-1.sql").read_text())
    return tmp_path / "old.db"


def rows(path):
    with closing(sqlite3.connect(path)) as db:
        return {(kind, key): text for kind, key, text in db.execute("SELECT * FROM records")}


def version(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0]


def test_a_released_state_moves_to_etcd_with_every_flow(released, url, capsys):
    status, output, _ = rinp(capsys, "state", "copy", released, url)
    assert (status, "with 4 flows" in output, stored(url), version(released)) == (0, True, rows(released), 1)
    network = StandbyNetwork(SCENARIO)
    network.plug("box", "c", "10.0.0.50", forwards=True)
    network.kill()
    network.changes[:], network.standby = [stored(url)], None
    network.start()
    network.run(2)
    assert [flow.state for flow in network.controller.flows.by_id.values()] == ["active"] * 3 + ["failed"]
    assert network.trace(network.packet(dst_port=9)).outcome == "delivered"


def test_a_backup_is_taken_while_controllers_run_and_restored_only_when_none_does(url, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("RINP_STATE", url)
    leader, backup = Writer(url), tmp_path / "backup.db"
    leader.write({("flow", "1"): "{}"})
    assert rinp(capsys, "state", "backup", backup)[0] == 0
    leader.write({("flow", "1"): None, ("flow", "2"): "[]"})

    def refusal(*flags):
        status, _, error = rinp(capsys, "state", "restore", backup, *flags)
        assert (status, stored(url)) == (2, {("flow", "2"): "[]"})
        return error

    assert "is in use" in refusal("--replace")
    leader.election.resign()
    standby = Election(gateway(url))
    standby.renew()
    standby.announce(Member())
    assert "is in use" in refusal("--replace")
    standby.resign()
    assert "pass --replace" in refusal()
    assert rinp(capsys, "state", "restore", backup, "--replace")[0] == 0
    assert (stored(url), Writer(url).term.generation > leader.term.generation) == ({("flow", "1"): "{}"}, True)


def test_a_file_that_is_in_use_full_or_no_state_is_left_as_it_is(released, url, tmp_path, capsys):
    target, notes = tmp_path / "target.db", tmp_path / "notes.txt"
    notes.write_text("not a database" * 100)
    with closing(Store(str(target))) as store:
        store.write({("flow", 9): {}})
        assert "is using it; stop it first" in rinp(capsys, "state", "copy", released, target, "--replace")[2]
    for source, to, words in [
        (released, target, "pass --replace"),
        (released, notes, "damaged"),
        (url, target, "there is no state at etcd://"),
        (tmp_path / "absent.db", target, "there is no state at"),
    ]:
        status, _, error = rinp(capsys, "state", "copy", source, to)
        assert (status, words in error) == (2, True), error
    assert (rows(target), notes.read_text()) == ({("flow", "9"): "{}"}, "not a database" * 100)
    assert not (tmp_path / "absent.db").exists()
    assert (rinp(capsys, "state", "copy", released, target, "--replace")[0], rows(target)) == (0, rows(released))
