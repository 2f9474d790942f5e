"""Tiny plans run their kernels as Python."""

import json
import subprocess
import sys

from tests.offline.support import plan
from tests.offline.test_latency import random_timed

CHILD = """
import json, sys
from rinp.offline.kernels import dispatch
dispatch._PATIENCE = 1e9
import rinp
plans = [rinp.plan(scenario, **options).to_dict() for scenario, options in json.load(sys.stdin)]
print(json.dumps([[plan["routes"] for plan in plans], sorted({"numba", "ortools", "scipy"} & set(sys.modules))]))
"""


def interpreted(cases):
    done = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", CHILD],
        input=json.dumps(cases),
        capture_output=True,
        text=True,
        check=True,
    )
    return json.loads(done.stdout)


def test_the_example_needs_neither_a_compiler_nor_an_lp_solver():
    (routes,), modules = interpreted([("abilene", {})])
    assert (len(routes) > 0, modules) == (True, [])


def test_python_and_compiled_kernels_give_the_same_routes(monkeypatch):
    monkeypatch.setattr("rinp.offline.kernels.dispatch._PATIENCE", -1)
    choices = [{}, {"protect": True}, {"objective": "throughput"}]
    cases = [(random_timed(seed, switches=5, extra_links=3, demands=4), choices[seed % 3]) for seed in range(12)]
    routes, modules = interpreted([(scenario.model_dump(mode="json"), options) for scenario, options in cases])
    assert "numba" not in modules
    assert routes == [plan(scenario, **options).to_dict()["routes"] for scenario, options in cases]
    assert sum(map(bool, routes)) > 6
