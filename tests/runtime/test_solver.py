import json
import sys

import eventlet
import pytest
from eventlet.event import Event

from rinp.runtime.solver import ChildSolver
from tests.control.network import Network, ring


def answer_of(solver, lines, timeout=120):
    done = Event()
    solver.run(lines, timeout, done.send)
    with eventlet.Timeout(150):
        return done.wait()


def test_the_child_solves_a_snapshot():
    network = Network(ring())
    network.send(network.packet())
    network.controller.plans.request()
    result, routes = answer_of(ChildSolver(), network.solver.waiting[0][0])
    assert json.loads(result)["plan"]["delay"] == pytest.approx(4 * 2 / 98, rel=1e-3)
    assert {route["demand"] for route in json.loads(routes)} == {"flow#1"}


@pytest.mark.parametrize(
    ("program", "timeout", "words"),
    [
        ("raise MemoryError('out of it')", 60, "status 1: MemoryError: out of it"),
        ("import os; os.abort()", 60, "status -6"),
        ("import signal; signal.pause()", 0.2, "no answer in 0.2 s"),
    ],
)
def test_a_child_that_crashes_or_hangs_is_reported(program, timeout, words):
    assert words in str(answer_of(ChildSolver([sys.executable, "-c", program]), ["x" * 1000] * 1000, timeout))
