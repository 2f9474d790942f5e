"""Checks each service's own ports on each of its hosts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import cycle

from rinp.control.base import checks
from rinp.control.base.checks import TCP, UDP, Endpoint, Result
from rinp.control.base.clock import Clock
from rinp.control.discovery.compute import MISSES, Compute
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.switches.installer import Installer
from rinp.model import addresses
from rinp.model.endings import service_of
from rinp.model.scenario import Scenario
from rinp.model.traffic import PROTOCOL_NAMES
from rinp.pipeline.trace import End

Instance = tuple[str, str]
"""A compute host and a service that it offers."""

_SOURCE_PORTS = range(49152, 65536)
_ERROR_INTERVAL = 1.5
"""Seconds within which a closed UDP port shows again. Linux sends one ICMP error a second to one address."""


@dataclass(slots=True)
class _Check:
    service: str
    result: Result = "open"
    heard: float = 0.0
    missed: int = 0


class Services:
    """A TCP port must accept a connection. A UDP port works unless its host says that it is closed."""

    def __init__(self, clock: Clock, journal: Journal, config: Config, installer: Installer, compute: Compute) -> None:
        self._clock, self._journal, self._config = clock, journal, config
        self._installer, self._compute = installer, compute
        self.faults: dict[Instance, str] = {}
        self.closed: frozenset[Instance] = frozenset()
        """Those that get no new flows. If all of a service's fail, those that hold its address answer its clients."""
        self.changed: Callable[[], None] = lambda: None
        self._checks: dict[tuple[str, Endpoint], _Check] = {}
        self._source_ports = cycle(_SOURCE_PORTS)
        self._next_round = 0.0

    def warnings(self) -> Iterator[str]:
        for (host, service), fault in self.faults.items():
            effect = "it gets no new connections" if (host, service) in self.closed else "no other host works"
            yield (
                f"the service {service} is down on compute host {host}: {fault}; {effect}; "
                f"give the host the address and start the program, or take {service} out of its 'functions'"
            )

    def heard(self, at: End, frame: bytes) -> None:
        status, answer = self._compute.on_port.get(at), checks.read(frame)
        if not (status and answer and (check := self._checks.get((status.host.name, answer.endpoint)))):
            return self._journal.dropped("stray-probe")
        if answer.reset:
            self._installer.send_frame(*at, answer.reset)
        is_news = check.result != answer.result or check.missed > MISSES
        check.result, check.heard, check.missed = answer.result, self._clock.uptime, 0
        return self._judge() if is_news else None

    def tick(self) -> None:
        now, interval = self._clock.uptime, self._config.settings.probe_interval
        if now < self._next_round:
            return
        self._next_round, before, self._checks = now + interval, self._checks, {}
        for endpoint, service in _endpoints(self._config.scenario).items():
            for name, status in self._compute.by_name.items():
                if not (status.up and status.place and status.host.can_end(service)):
                    continue
                check = self._checks[name, endpoint] = before.get((name, endpoint)) or _Check(service)
                mirror = self._installer.mirror(status.place.dpid)
                if not mirror.ready or mirror.lag > interval:
                    continue  # The answer to the last check may be waiting to be read.
                if endpoint.protocol == TCP:
                    check.missed += 1
                elif now - check.heard > _ERROR_INTERVAL + interval:
                    check.result = "open"
                question = checks.question(status.place.mac, endpoint, next(self._source_ports))
                self._installer.send_frame(*status.place[:2], question)
        self._judge()

    def _judge(self) -> None:
        faults, absent = {}, set()
        for (host, endpoint), check in self._checks.items():
            if fault := _fault(endpoint, check):
                faults[host, check.service] = fault
            if check.result == "absent":
                absent.add((host, check.service))
        instances = {(host, check.service) for (host, _), check in self._checks.items()}
        served = {service for _, service in instances - faults.keys()}
        for host, service in sorted(faults.keys() - self.faults.keys()):
            text = f"the service {service} is down on {host}: {faults[host, service]}"
            self._journal.emit("service-down", text, compute=host, function=service)
        for host, service in sorted((self.faults.keys() - faults.keys()) & instances):
            self._journal.emit("service-up", f"the service {service} is up on {host}", compute=host, function=service)
        self.faults, closed = faults, frozenset(each for each in faults if each[1] in served or each in absent)
        if closed != self.closed:
            self.closed = closed
            self.changed()


def _endpoints(scenario: Scenario) -> dict[Endpoint, str]:
    """The ports that the classes name, each with its service."""
    return {
        Endpoint(addresses.parse(match.dst), match.protocol_number, match.dst_port): service
        for traffic in scenario.classes
        if (service := service_of(traffic.chain, scenario.functions))
        and (match := traffic.match).protocol_number in (TCP, UDP)
        and match.protocol_number
        and match.dst_port
        and match.dst
    }


def _fault(endpoint: Endpoint, check: _Check) -> str | None:
    port = f"{PROTOCOL_NAMES[endpoint.protocol].upper()} port {endpoint.port}"
    if check.result == "absent":
        return f"it does not hold the address {addresses.to_text(endpoint.address)}"
    if check.missed > MISSES:
        return f"{port} does not answer"
    return f"{port} is closed" if check.result == "closed" else None
