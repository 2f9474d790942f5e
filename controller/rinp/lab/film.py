"""A real video stream in a lab: ffmpeg sends it, shrinks it on whichever compute host it reaches, and decodes it."""

import json
import subprocess
import time
from typing import Any

from rinp.lab.network import Lab
from rinp.lab.nodes import INTERFACE
from rinp.lab.system import wait_for
from rinp.model.network import Function
from rinp.model.scenario import Scenario

PORT, RATE, SCALE = 5006, 2.0, 0.25
LARGE, SMALL = "320x240", "160x120"

_PAYLOAD = 0.9
"""The share of the rate that is video, and not headers."""
_REDIRECT = f"""add table ip film
add chain ip film take {{ type nat hook prerouting priority dstnat; udp dport {PORT} redirect; }}"""
_RECEIVE = f"-analyzeduration 200k -reorder_queue_size 0 -i rtp://0.0.0.0:{PORT}"


def with_film(scenario: Scenario) -> Scenario:
    """With the class and the function of that stream."""
    data = scenario.model_dump(mode="json")
    data["functions"]["ffmpeg"] = Function(rewrites="source")
    chain = [{"function": "ffmpeg", "work": 3, "scale": SCALE}]
    data["classes"].append(
        {"name": "film", "match": {"protocol": "udp", "dst_port": PORT}, "rate": RATE, "chain": chain}
    )
    return Scenario.model_validate(data)


class Film:
    """As a context manager, it starts the programs and ends them."""

    def __init__(self, lab: Lab, camera: str, viewer: str) -> None:
        self._lab, self._camera, self._viewer = lab, camera, viewer
        self._decoded = lab.directory / "film.txt"
        self._programs: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> "Film":
        for host in self._lab.scenario.compute:
            self._lab.run(host.name, "nft", _REDIRECT)
            # With the camera's timestamps, the viewer takes the frames of any host for the same film.
            self._start(host.name, f"{_RECEIVE} -copyts -s {SMALL} {self._output(RATE * SCALE)}")
        self._start(self._viewer, f"{_RECEIVE} -flush_packets 1 -f framecrc -y", str(self._decoded))
        self._start(self._camera, f"-re -f lavfi -i testsrc2=size={LARGE}:duration=300 {self._output(RATE)}")
        return self

    def __exit__(self, *_: object) -> None:
        for program in self._programs.values():
            program.kill()
            program.wait()

    def stop(self, host: str) -> None:
        """As if it had lost power."""
        self._lab.set_host(host, up=False)
        self._programs[host].kill()

    def host(self) -> str | None:
        """The compute host that the camera's packets go to."""
        flows = self._flows_from(self._camera)
        return str(flows[0]["routes"][0]["stops"][-1]["compute"]) if flows else None

    def flows(self) -> list[dict[str, Any]]:
        """To that host, and from it."""
        return [self._flows_from(sender)[0] for sender in (self._camera, self.host() or "")]

    def size(self) -> str:
        """Of the decoded picture."""
        return self._decoded.read_text().partition("#dimensions 0: ")[2].partition("\n")[0]

    def wait_for_frames(self, frames: int) -> None:
        enough = self._frames() + frames
        wait_for(lambda: self._frames() >= enough, f"{self._viewer} to decode the video", 60)

    def rates(self, frames: int) -> tuple[float, float]:
        """Mbit/s that leave the camera and that reach the viewer, while it decodes so many frames."""
        ends = (self._camera, "tx"), (self._viewer, "rx")
        began, before = time.monotonic(), [self._octets(*end) for end in ends]
        self.wait_for_frames(frames)
        seconds, after = time.monotonic() - began, [self._octets(*end) for end in ends]
        sent, arrived = ((last - first) * 8e-6 / seconds for first, last in zip(before, after, strict=True))
        return sent, arrived

    def _start(self, host: str, options: str, *more: str) -> None:
        self._programs[host] = self._lab.spawn(host, ["ffmpeg", "-v", "error", *options.split(), *more])

    def _output(self, rate: float) -> str:
        bits, to = round(rate * _PAYLOAD * 1e6), f"rtp://{self._lab.address(self._viewer)}:{PORT}"
        return (
            f"-c:v mpeg2video -g 10 -b:v {bits} -minrate {bits} -maxrate {bits} -bufsize {bits // 2} -f rtp_mpegts {to}"
        )

    def _flows_from(self, host: str) -> list[dict[str, Any]]:
        return self._lab.controller.flows(src=self._lab.address(host), dst_port=PORT, state="active")

    def _frames(self) -> int:
        return self._decoded.read_text().count("\n0,") if self._decoded.exists() else 0

    def _octets(self, host: str, direction: str) -> int:
        (link,) = json.loads(self._lab.run(host, "ip", "-json", "-statistics", "link", "show", INTERFACE))
        return int(link["stats64"][direction]["bytes"])
