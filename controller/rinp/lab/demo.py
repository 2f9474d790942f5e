"""The demo: real traffic across the Abilene scenario, with every claim checked against what the hosts measured."""

import shutil
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from rinp.lab.film import LARGE, SCALE, SMALL, Film
from rinp.lab.functions import BLOCKED_PORT
from rinp.lab.network import Lab
from rinp.lab.system import wait_for
from rinp.lab.traffic import Stream, Tally

WEB, VIDEO, ANALYTICS = 80, 5004, 7000
"""The ports of the scenario's classes."""
FILM_ENDS = "seattle", "newyork"
ECHO_BYTES, DATAGRAMS = 2_000_000, 200

Flow = dict[str, Any]
Packets = Counter[tuple[str, str]]
"""By compute host and function."""


class Demo:
    """Prints what happens, and keeps in `failures` whatever should have happened and did not."""

    def __init__(self, lab: Lab, say: Callable[[str], None]) -> None:
        self._lab, self._say = lab, say
        self.failures: list[str] = []

    def run(self) -> None:
        self._introduce()
        self._web()
        self._telnet()
        self._video()
        self._analytics()
        self._transcode()
        self._verify()

    def keep_busy(self) -> None:
        """Leave a little traffic flowing, so that there is something to explore."""
        for source, target, port in [
            ("losangeles", "newyork", VIDEO),
            ("washington", "denver", VIDEO),
            ("seattle", "atlanta", ANALYTICS),
        ]:
            self._lab.traffic.stream(source, target, port, interval=0.01, size=1200)

    def _introduce(self) -> None:
        topology, health = self._lab.controller.get("topology"), self._lab.controller.get("/healthz")
        places = " and ".join(f"{host['name']} at {host['at']}" for host in topology["compute"])
        self._say(
            f"The controller, under {health['framework']}, found {len(topology['switches'])} switches, "
            f"{len(topology['links']) // 2} links, and the compute hosts {places}."
        )

    def _web(self) -> None:
        self._say("\n1. TCP from seattle to newyork must pass a firewall.")
        before = self._packets()
        with self._lab.traffic.connect("seattle", "newyork", WEB) as connection:
            intact = connection.echo(ECHO_BYTES)
            flow = self._flow(connection.source_port)
        self._describe(flow, self._packets() - before, at_least=ECHO_BYTES // 1500)
        self._check(intact, f"{ECHO_BYTES:,} bytes were echoed intact")

    def _telnet(self) -> None:
        self._say(f"\n2. That firewall blocks port {BLOCKED_PORT}.")
        try:
            with self._lab.traffic.connect("seattle", "newyork", BLOCKED_PORT, timeout=1.5):
                connected = True
        except TimeoutError:
            connected = False
        blocked = {host.name: self._lab.counts(host.name).blocked for host in self._lab.scenario.compute}
        self._line("counted", ", ".join(f"{name} blocked {packets}" for name, packets in blocked.items()))
        self._check(
            not connected and any(blocked.values()), "the connection got as far as the firewall, and no further"
        )

    def _video(self) -> None:
        self._say("\n3. UDP from losangeles to washington must pass the firewall, then a transcoder that halves it.")
        before = self._packets()
        stream = self._lab.traffic.stream("losangeles", "washington", VIDEO, count=DATAGRAMS, interval=0.005, size=1200)
        tally = stream.finish()
        self._describe(self._flow(stream.source_ports[0]), self._packets() - before, at_least=DATAGRAMS)
        self._check_arrival(tally)
        halved = tally.bytes_received * 2 == tally.bytes_sent
        self._check(halved, f"{tally.bytes_sent:,} bytes went in and {tally.bytes_received:,} came out")

    def _analytics(self) -> None:
        def start() -> Stream:
            return self._lab.traffic.stream("seattle", "atlanta", ANALYTICS, interval=0.01)

        before, streams, flows = self._packets(), [], []
        for _ in range(2):
            streams.append(start())
            streams[-1].wait_until_flowing(20)
            flows.append(self._flow(streams[-1].source_ports[0]))
        loads = {host["name"]: host for host in self._lab.controller.get("topology")["compute"]}
        extra = start()
        extra.wait_until_sent(20)
        refused, tallies = extra.stop(patience=0.5), [stream.stop() for stream in streams]
        counted = self._packets() - before

        hosts = [flow["routes"][0]["stops"][0]["compute"] for flow in flows]
        titles = [
            "4. An analytics flow from seattle to atlanta nearly fills a compute host.",
            "5. So the next one, between the same hosts, takes the other.",
        ]
        for title, flow, tally, host in zip(titles, flows, tallies, hosts, strict=True):
            self._say(f"\n{title}")
            self._describe(flow, counted, at_least=tally.sent)
            self._line("load", f"{host} has {loads[host]['reserved']:g} of {loads[host]['capacity']:g} reserved")
            self._check_arrival(tally)
        self._check(hosts[0] != hosts[1], f"the first took {hosts[0]} and the second {hosts[1]}")

        self._say("\n6. A third fits nowhere, and is refused.")
        refusals = self._lab.controller.get(f"refusals?src_port={extra.source_ports[0]}")["items"]
        self._line("reason", refusals[0]["detail"] if refusals else "none was kept")
        self._check(bool(refusals) and not refused.received, f"{refused.received} of {refused.sent} datagrams arrived")

    def _transcode(self) -> None:
        self._say(f"\n7. ffmpeg sends RTP video from {FILM_ENDS[0]} to {FILM_ENDS[1]}, and another ffmpeg shrinks it.")
        if not shutil.which("ffmpeg"):
            return self._line("skipped", "this and the next need ffmpeg; run: sudo apt-get install ffmpeg")
        with Film(self._lab, *FILM_ENDS) as film:
            first = self._watch(film)
            self._say(f"\n8. {first} is stopped, and the stream resumes on another host.")
            stopped = time.monotonic()
            film.stop(first)
            wait_for(lambda: film.host() not in (None, first), "the stream to move")
            film.wait_for_frames(10)
            self._line("pause", f"{time.monotonic() - stopped:.1f} s, until {FILM_ENDS[1]} decoded frames again")
            second = self._watch(film)
            self._check(second != first, f"the stream took {first}, and then {second}")
        self._lab.set_host(first, up=True)
        return self._lab.wait_until_ready()

    def _watch(self, film: Film) -> str:
        """Returns the host that transcodes."""
        film.wait_for_frames(10)
        sent, arrived = film.rates(frames=50)
        there, onward = (flow["routes"][0]["path"] for flow in film.flows())
        self._line("path", " > ".join([*there[:-1], f"{there[-1]} [{film.host()}]", *onward[1:]]))
        self._line("counted", f"{sent:.2f} Mbit/s were sent, and {arrived:.2f} Mbit/s arrived")
        self._check(abs(arrived / sent - SCALE) < SCALE / 3, f"the rate fell to about the {SCALE:.0%} that is reserved")
        self._check(film.size() == SMALL, f"{FILM_ENDS[1]} decoded the picture at {film.size()}, down from {LARGE}")
        return film.host() or ""

    def _verify(self) -> None:
        self._say("\n9. `rinp verify` checks the switches' real tables against the policy.")
        command = [sys.executable, "-m", "rinp", "verify", "--url", self._lab.controller.url]
        done = subprocess.run(
            command, env=self._lab.controller.environment, capture_output=True, text=True, check=False
        )
        for line in (done.stdout + done.stderr).splitlines():
            self._line("", line)
        self._check(done.returncode == 0, "no packet skips a step, loops or is lost")

    def _flow(self, source_port: int) -> Flow:
        def active() -> list[Flow]:
            return self._lab.controller.flows(src_port=source_port, state="active")

        return wait_for(active, f"the flow from port {source_port} to be active")[0]

    def _packets(self) -> Packets:
        counts = {host.name: self._lab.counts(host.name).functions for host in self._lab.scenario.compute}
        return Counter({(host, name): packets for host in counts for name, packets in counts[host].items()})

    def _describe(self, flow: Flow, counted: Packets, at_least: int) -> None:
        route = flow["routes"][0]
        hops = list(route["path"])
        for hop, host in dict.fromkeys((stop["hop"], stop["compute"]) for stop in route["stops"]):
            hops[hop] += f" [{host}]"
        self._line("path", " > ".join(hops))
        for index, stack in enumerate(route["labels"]):
            labels = ", ".join(f"{label} ({flow['legend'][str(label)]})" for label in stack)
            self._line("" if index else "labels", f"leg {index + 1}: {labels or 'none needed'}")
        work = [(stop["compute"], stop["function"]) for stop in route["stops"]]
        self._line("counted", ", ".join(f"{counted[host, name]} packets by {name} on {host}" for host, name in work))
        complete = [name for _, name in work] == [step["function"] for step in flow["chain"]]
        self._check(complete and all(counted[each] >= at_least for each in work), "every function saw the whole flow")

    def _check_arrival(self, tally: Tally) -> None:
        self._check(not tally.lost and not tally.duplicates, f"{tally.received} of {tally.sent} datagrams arrived")

    def _check(self, holds: bool, claim: str) -> None:
        self._line("ok" if holds else "FAILED", claim)
        if not holds:
            self.failures.append(claim)

    def _line(self, label: str, text: str) -> None:
        self._say(f"   {label:8}{text}")
