"""Who leads. Each controller has a lease, and the leader is the one whose lease holds the key `PREFIX/leader`."""

import json
import math
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields

from rinp.control.state.store import VERSION
from rinp.etcd.gateway import Gateway, Json, RefusedError, changed_at, found, get, holds, put, span
from rinp.model.errors import InputError

LEASE = 3
"""Seconds. etcd looks for expired leases twice a second, and extends all of them when it elects its own leader."""

_RENEW_INTERVAL = 0.4
_MARGIN = 0.3
"""Seconds before the end of its lease at which a controller stops relying on it."""


def now() -> float:
    """Unlike the monotonic clock, this one runs while the machine is suspended."""
    return time.clock_gettime(time.CLOCK_BOOTTIME)


@dataclass(frozen=True, slots=True)
class Member:
    """What a controller tells the others of itself."""

    url: str = ""
    release: str = ""
    scenario: str = ""
    """A digest."""
    switches: int = 0
    lag: float = 0.0


@dataclass(frozen=True, slots=True)
class Term:
    key: str
    lease: str
    """A lease leads at most once."""
    generation: int = field(compare=False)
    """For OpenFlow's roles. It is higher than that of every earlier term."""

    @property
    def fence(self) -> Json:
        """The condition of every write."""
        return holds(self.key, self.lease)


@dataclass(frozen=True, slots=True)
class View:
    members: dict[str, Member] = field(default_factory=dict)
    """By lease."""
    leader: str | None = None
    generation: int = 0
    revision: int = 0
    """That at which the generation was written."""


class Election:
    """One thread makes the calls, which may raise EtcdError. Any may read the attributes."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._key = gateway, gateway.address.key
        self.lease: str | None = None
        self.term: Term | None = None
        self.view = View()
        self._renewed = self._expires = -math.inf
        self._has_led = False
        self._announced: Member | None = None

    @property
    def has_lease(self) -> bool:
        """Whether etcd cannot have let the lease expire. It counts from before the last renewal was sent."""
        return now() < self._expires

    def renew(self) -> None:
        """Keep the lease, or get a new one if it has been lost."""
        if self._has_led and self.term is None:
            self.resign()
        if self.lease and (sent := now()) >= self._renewed + _RENEW_INTERVAL:
            self._granted(sent, self._gateway.call("lease/keepalive", {"ID": self.lease}))
        if self.lease is None:
            self._granted(now(), self._gateway.call("lease/grant", {"TTL": LEASE}))

    def look(self) -> None:
        """Read who is there, and who leads. Raises InputError if the state is of a later release."""
        reads = [get(self._key("leader")), get(self._key("term")), {"request_range": span(self._key("members/"))}]
        members, leader, term, revision = {}, None, {"generation": 0, "version": VERSION}, 0
        for key, value, changed in found(self._gateway.transact([], reads, [])[1]):
            try:
                if key == self._key("leader"):
                    leader = value.decode()
                elif key == self._key("term"):
                    term, revision = {name: int(json.loads(value)[name]) for name in term}, changed
                else:
                    told = json.loads(value)
                    known = {each.name: told[each.name] for each in fields(Member) if each.name in told}
                    members[key.rpartition("/")[2]] = Member(**known)
            except (ValueError, LookupError, TypeError):
                raise InputError(f"{key} in etcd is another program's; choose another prefix") from None
        if term["version"] > VERSION:
            raise InputError(
                f"{self._gateway.address}: the state has version {term['version']}, and this rinp reads up to "
                f"{VERSION}; upgrade rinp, or choose another prefix"
            )
        self.view = View(members, leader, term["generation"], revision)
        self.term = Term(self._key("leader"), leader, term["generation"]) if leader and leader == self.lease else None
        self._has_led |= self.term is not None

    def announce(self, member: Member) -> None:
        if self.lease and member != self._announced:
            entry = put(self._key(f"members/{self.lease}"), json.dumps(asdict(member)), self.lease)
            self._gateway.transact([], [entry], [])
            self._announced = member

    def campaign(self) -> None:
        """Lead, if nobody has since the last `look`."""
        if self.lease and not self._has_led:
            key = self._key("leader")
            self._next_generation(self.view.generation, changed_at(key, 0), put(key, self.lease, self.lease))

    def surpass(self, generation: int) -> None:
        """A switch remembers a higher generation, as after etcd was replaced. Only the leader can go above it."""
        if self.term and generation > self.term.generation:
            self._next_generation(generation, self.term.fence)

    def resign(self) -> None:
        """Give up the lease, and with it the lead and the place among the members."""
        self.term, self._expires, self._has_led = None, -math.inf, True
        if self.lease:
            with suppress(RefusedError):  # It has expired.
                self._gateway.call("lease/revoke", {"ID": self.lease})
        self._forget_lease()

    def _next_generation(self, after: int, condition: Json, *writes: Json) -> None:
        key, term = self._key("term"), json.dumps({"generation": after + 1, "version": VERSION})
        self._gateway.transact([condition, changed_at(key, self.view.revision)], [put(key, term), *writes], [])
        self.look()

    def _granted(self, sent: float, answer: Json) -> None:
        if (seconds := int(answer.get("TTL", 0))) > 0:
            self.lease, self._renewed, self._expires = answer["ID"], sent, sent + seconds - _MARGIN
        else:
            self._forget_lease()

    def _forget_lease(self) -> None:
        self.term = self.lease = self._announced = None
        self._expires, self._has_led = -math.inf, False
