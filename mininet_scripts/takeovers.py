"""Replaces the leader of three controllers again and again under a load of new flows, and prints what each cost.

    sudo .venv/bin/python mininet_scripts/takeovers.py [COUNT]

The leader is in turn killed, frozen and later thawed, and stopped with SIGTERM. The exit status is 1 if a takeover
costs more than the controller promises.
"""

import os
import signal
import sys
import threading
import time
from contextlib import contextmanager, suppress
from itertools import cycle, islice

from rinp.formats import load
from rinp.lab import LabError, wait_for
from rinp.lab.standby import StandbyLab

SOURCE, TARGET, VIDEO = "seattle", "newyork", 5004
FAULTS = [("killed", signal.SIGKILL, 5.0), ("frozen", signal.SIGSTOP, 5.0), ("stopped", signal.SIGTERM, 1.0)]
NEW_FLOWS_A_SECOND = 50


def scenario():
    """Abilene, with flows so small and short that all of them fit."""
    abilene = load("abilene")
    video = next(each for each in abilene.classes if each.match.dst_port == VIDEO)
    chain = tuple(step.model_copy(update={"work": 0.001}) for step in video.chain)
    settings = abilene.controller.model_copy(update={"replan_interval": 0, "idle_timeout": 5, "admission": "fit"})
    small = video.model_copy(update={"rate": 0.001, "chain": chain, "police": False})
    return abilene.model_copy(update={"classes": (small,), "demands": (), "controller": settings})


@contextmanager
def new_flows(lab):
    done = threading.Event()

    def send():
        while not done.is_set():
            count, interval = NEW_FLOWS_A_SECOND, 1 / NEW_FLOWS_A_SECOND
            lab.traffic.stream(SOURCE, TARGET, VIDEO, count=count, flows=count, interval=interval).finish(patience=0)

    thread = threading.Thread(target=send, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def wait_for_a_standby(lab):
    """The controller that was replaced last may still be starting."""

    def is_ready():
        listed = lab.wait_for_leader().get("status")["controllers"]
        return sum(each["switches"] == len(lab.scenario.switches) and not each["lag"] for each in listed) > 1

    wait_for(is_ready, "a standby", 120)


def take_over(lab, number, fault):
    """Returns the seconds until a new flow arrives, and what else went wrong."""
    wait_for_a_standby(lab)
    old, match = lab.controller, {"protocol": "udp", "src": lab.address(SOURCE), "dst": lab.address(TARGET)}
    flow = old.call("POST", "flows", {"match": match | {"dst_port": 6000 + number}, "rate": 0.001, "duration": 600})
    began = time.monotonic()
    os.kill(old.pid, fault)
    if fault == signal.SIGTERM:  # It must not be the one to admit the flow.
        lab.wait_for_leader(but=old)
    seconds = lab.new_flow_delay(SOURCE, TARGET, VIDEO, began)
    new = lab.wait_for_leader(but=old)
    if fault == signal.SIGSTOP:
        os.kill(old.pid, signal.SIGCONT)
    wrong = ["two leaders"] * (fault == signal.SIGSTOP and lab.role(old) == "leader")
    wrong += ["a reservation was lost"] * (new.request("DELETE", f"flows/{flow['id']}").status != 204)
    if fault != signal.SIGSTOP:
        old.kill()
        old.start()
    return seconds, wrong


def main(count):
    worst, is_kept = {}, True
    with StandbyLab(scenario(), controllers=3, members=3) as lab:
        with lab.traffic.stream(SOURCE, TARGET, VIDEO, interval=0.005) as running:
            running.wait_until_flowing(20)
            with new_flows(lab):
                for number, (name, fault, promise) in enumerate(islice(cycle(FAULTS), count), 1):
                    seconds, wrong = take_over(lab, number, fault)
                    wrong += [f"over {promise:g} s"] * (seconds > promise)
                    worst[name], is_kept = max(worst.get(name, 0), seconds), is_kept and not wrong
                    print(f"{number:3}  {name:8} {seconds:5.2f} s  {', '.join(wrong)}", flush=True)
            tally = running.stop()
        is_clean = False
        with suppress(LabError):
            is_clean = wait_for(lambda: lab.controller.get("verification")["clean"], "a clean verification", 30)
    print("Worst:", ", ".join(f"{name} {seconds:.2f} s" for name, seconds in worst.items()))
    print(f"The running flow lost {tally.lost} of {tally.sent} packets; the tables are {'not ' * (not is_clean)}clean")
    return 0 if is_kept and is_clean and not tally.lost else 1


if __name__ == "__main__":
    try:
        sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 50))
    except LabError as error:
        sys.exit(f"error: {error}")
