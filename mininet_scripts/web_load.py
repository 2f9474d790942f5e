"""Runs wrk against nginx, with a new connection for each request: through a bulk class, and unclassified.

    sudo apt-get install wrk nginx-light
    sudo .venv/bin/python mininet_scripts/web_load.py

The bulk class is symmetric, and passes a firewall that tracks connections. The two take turns, so that a machine that
changes its pace favours neither. The exit status is 1 if the bulk class gets less than half the requests a second.
"""

import argparse
import re
import shutil
import sys
from statistics import median

from rinp.lab import Lab, LabError, wait_for
from rinp.model.scenario import Scenario

BULK, PLAIN, TARGET = 80, 8080, 0.5
NETWORK = {
    "version": 1,
    "links": [{"from": one, "to": other, "capacity": 10_000} for one, other in ["wn", "ne", "es", "sw"]],
    "hosts": [{"name": "client", "at": "w"}, {"name": "server", "at": "e"}],
    # So small that a plan splits any load over both. A bulk class is carried all the same.
    "compute": [{"name": "north", "at": "n", "capacity": 0.1}, {"name": "south", "at": "s", "capacity": 0.1}],
    "functions": {"firewall": {"stateful": True}},
    "classes": [
        {
            "name": "web",
            "match": {"protocol": "tcp", "dst_port": BULK},
            "carry": "bulk",
            "rate": 5,
            "symmetric": True,
            "chain": [{"function": "firewall", "work": 2}],
        }
    ],
    "controller": {"stats_interval": 1, "replan_interval": 0},
}
NGINX = """daemon off; master_process off; pid {directory}/nginx.pid; error_log stderr;
events {{ worker_connections 1024; }}
http {{ access_log off; server {{ listen {bulk} backlog=4096; listen {plain} backlog=4096; return 200 "ok"; }} }}
"""


def requests_a_second(lab, port, seconds):
    url = f"http://{lab.address('server')}:{port}/"
    report = lab.run("client", "wrk", "-t1", "-c16", f"-d{seconds}s", "-H", "Connection: close", url)
    if errors := re.search(r"Socket errors.*", report):
        print(f"port {port}: {errors[0]}", file=sys.stderr)
    return float(re.search(r"Requests/sec:\s*([\d.]+)", report)[1])


def compare(lab, title, rounds, seconds):
    rates = [[requests_a_second(lab, port, seconds) for port in (PLAIN, BULK)] for _ in range(rounds)]
    plain, bulk = map(median, zip(*rates, strict=True))
    print(f"{title}: {bulk:,.0f} requests a second against {plain:,.0f} unclassified, or {bulk / plain:.2f}")
    return bulk / plain


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=3, help="of each run of wrk")
    parser.add_argument("--datapath", choices=["user", "kernel"], default="user")
    options = parser.parse_args()
    if missing := [name for name in ("wrk", "nginx") if not shutil.which(name)]:
        raise LabError(f"{missing[0]} is not installed; apt-get install wrk nginx-light")
    with Lab(Scenario.model_validate(NETWORK), datapath=options.datapath) as lab:
        config = lab.directory / "nginx.conf"
        config.write_text(NGINX.format(directory=lab.directory, bulk=BULK, plain=PLAIN))
        lab.spawn("server", ["nginx", "-c", str(config), "-e", "stderr"])
        wait_for(lambda: f":{PLAIN} " in lab.run("server", "ss", "-ltn"), "nginx to listen")
        ratios = [compare(lab, "on one firewall", options.rounds, options.seconds)]
        lab.controller.call("POST", "plans?wait=200")
        ratios.append(compare(lab, "split by a plan", options.rounds, options.seconds))
        counts = {name: lab.counts(name) for name in ("north", "south")}
        for name, seen in counts.items():
            print(f"{name} saw {seen.functions['firewall']:,} packets, and dropped {seen.blocked:,}")
    return int(min(ratios) < TARGET)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except LabError as error:
        sys.exit(f"error: {error}")
