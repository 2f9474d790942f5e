from dataclasses import replace

import pytest

from rinp.offline.algorithms import sr_search
from rinp.offline.run import Run


@pytest.fixture
def untimed_mip_start(monkeypatch):
    """A MIP's time limit spares the search that it starts from. So on any machine its plan is at least that good."""
    search = sr_search.solve

    def untimed(problem, run):
        return search(problem, Run(replace(run.options, time_limit=None), None, None))

    monkeypatch.setattr(sr_search, "solve", untimed)
