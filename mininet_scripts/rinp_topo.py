"""Any scenario as a topology for `mn`, on the system's Open vSwitch and a controller that you start yourself.

    .venv/bin/rinp lab abilene --show-scenario > net.yaml
    RINP_CONFIG=net.yaml .venv/bin/ryu-manager rinp.app
    sudo .venv/bin/mn --custom mininet_scripts/rinp_topo.py --topo rinp,net.yaml --controller remote,port=6653

Add `,datapath=kernel` to the topology to use Open vSwitch's kernel module.
"""

from rinp.formats import load
from rinp.lab.completion import complete
from rinp.lab.topo import ScenarioTopo


def scenario_topo(source="abilene", datapath="user"):
    return ScenarioTopo(complete(load(source)), datapath)


topos = {"rinp": scenario_topo}
