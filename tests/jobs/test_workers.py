import os
import sys
from functools import partial
from threading import Event

import pytest

from rinp.jobs import Workers, WorkersError, open_workers
from rinp.model.errors import InputError
from tests.jobs import calls
from tests.jobs.scheduler import cluster

SQUARES = [number * number for number in range(20)]


def test_calls_in_this_process_get_the_keywords_and_report_progress():
    seen = []
    assert list(Workers(progress=seen.append).map(round, [1.26, 2.51], "numbers", ndigits=1)) == [1.3, 2.5]
    assert seen == ["0 of 2 numbers", "1 of 2 numbers"]


def test_local_processes_share_the_calls_and_a_killed_one_loses_nothing(tmp_path):
    with open_workers(2) as workers:
        assert len(set(workers.map(partial(calls.meet, tmp_path), range(2), "calls")) - {os.getpid()}) == 2
        assert list(workers.map(partial(calls.square_or_die_once, tmp_path / "died"), range(20), "calls")) == SQUARES
        assert (tmp_path / "died").exists()
        with pytest.raises(InputError, match="1 is odd"):
            list(workers.map(calls.refuse_odd, range(9), "calls"))


def test_a_call_that_always_kills_its_process_ends_with_an_error():
    with open_workers(2) as workers, pytest.raises(WorkersError, match="keep dying"):
        list(workers.map(calls.die, [0], "calls"))


def test_a_stop_ends_calls_that_are_running():
    stop, results = Event(), []
    with open_workers(2, stop=stop) as workers:
        for result in workers.map(calls.sleep, [0, 3600, 3600], "calls"):
            results.append(result)
            stop.set()
    assert results == [0]


def test_a_cluster_shares_the_calls_outlives_a_worker_and_reports_a_lost_scheduler(tmp_path):
    seen, met = [], tmp_path / "met"
    met.mkdir()
    with cluster(tmp_path) as (address, processes), open_workers(cluster=address, progress=seen.append) as workers:
        assert set(workers.map(partial(calls.meet, met), range(2), "calls")) == {each.pid for each in processes[1:]}
        assert list(workers.map(partial(calls.square_or_die_once, tmp_path / "died"), range(20), "calls")) == SQUARES
        assert int((tmp_path / "died").read_text()) in {each.pid for each in processes[1:]}
        assert "0 of 20 calls" in seen
        with pytest.raises(InputError, match="1 is odd"):
            list(workers.map(calls.refuse_odd, range(9), "calls"))

        results = workers.map(calls.sleep, [0, 1, 1, 1, 1, 1, 1, 1], "calls")
        assert next(results) == 0
        processes[0].kill()
        with pytest.raises(WorkersError, match="scheduler was lost"):
            list(results)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [((-1,), "--jobs must be"), ((2, "127.0.0.1:1"), "not both"), ((1, "carrier://127.0.0.1:1"), "must be an address")],
)
def test_wrong_flags_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause), open_workers(*arguments):
        pass


def test_a_cluster_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"rinp\[cluster\]"), open_workers(cluster="127.0.0.1:1"):
        pass
