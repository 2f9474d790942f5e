"""A cut on shaped links, under a plain plan and under a protected one."""

import pytest

from rinp.lab import Lab, wait_for
from tests.live.support import log, network, path
from tests.live.test_plans import plan

pytestmark = pytest.mark.live

DATAGRAMS = 200


def share_lost_under_a_cut(lab):
    """With the controller dead, only the detour carries the demand."""
    wait_for(lambda: not lab.controller.get("status")["moving"], "the switches")
    assert path(lab.controller.flows(name="feed", state="active")[0]) == ["a", "b"]
    lab.controller.kill()
    lab.set_link("a", "b", up=False)
    with lab.traffic.stream("alice", "bob", 9, interval=0.05) as probe:
        probe.wait_until_flowing()
    tally = lab.traffic.stream("alice", "bob", 9, count=DATAGRAMS, interval=0.01, size=950).finish(patience=0.5)
    return tally.lost / tally.sent


@pytest.mark.parametrize("protect", [False, True])
def test_only_the_protected_plan_survives_a_cut(protect):
    scenario = network("thin")
    settings = scenario.controller.model_copy(update={"protect": protect})
    with Lab(scenario.model_copy(update={"controller": settings})) as lab:
        wait_for(lambda: lab.controller.flows(name="feed", state="active"), "the demand")
        assert (
            lab.traffic.stream("alice", "bob", 9, count=1).finish(patience=10).received == 1
        )  # ARP needs the controller.
        assert plan(lab)["state"] == "done"
        lost = share_lost_under_a_cut(lab)
        assert lost < 0.1 if protect else lost > 0.4
        assert "Traceback" not in log(lab)
