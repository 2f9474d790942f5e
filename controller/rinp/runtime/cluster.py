"""One of several controllers that share a state in etcd: it follows, takes over, and steps down."""

import gc
import hashlib
import logging
import math
import os
import sys
import time
from collections.abc import Callable
from typing import Protocol

from rinp.control.controller import Controller
from rinp.control.follower import Follower
from rinp.control.service.roles import ControllerView, Role
from rinp.control.service.service import Service
from rinp.control.service.status import VERSION
from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.control.state.replica import Replica
from rinp.etcd.address import Address
from rinp.etcd.election import Election, Member, Term, now
from rinp.etcd.gateway import EtcdError, Gateway, RefusedError
from rinp.etcd.log import RecordLog
from rinp.model.errors import InputError
from rinp.model.scenario import Scenario
from rinp.runtime import native
from rinp.runtime.candidacy import Candidacy
from rinp.runtime.loop import Loop, steady_clock
from rinp.runtime.replication import Outbox, Replication
from rinp.runtime.solver import ChildSolver
from rinp.runtime.waiting import GreenWaiting

_log = logging.getLogger("rinp")

_START_PATIENCE = 5.0
_ANSWER_PATIENCE = 2.0
"""Seconds for which a request waits, while it is not known who leads."""
_LAG_STEP = 0.5
"""The others are told the lag in such steps, so that an idle controller writes nothing."""


class Switches(Protocol):
    """The switches' connections, in either role."""

    @property
    def count(self) -> int:
        """How many answer."""

    @property
    def highest_generation(self) -> int: ...

    def lead(self, generation: int, is_certain: Callable[[], bool]) -> None:
        """Become each switch's master, and then hand it to the loop's controller. It may be called again."""

    def follow(self) -> None: ...

    def tick(self) -> None: ...


class Cluster:
    """The API's `Node`. Each term has a controller of its own, which is never used again after it."""

    def __init__(self, address: Address, scenario: Scenario, secret: bytes) -> None:
        """Raises InputError if etcd cannot be used."""
        self.address, self._secret, self._clock = address, secret, steady_clock()
        self.local_host = _check(address)
        """This machine's address, as etcd sees it."""
        self.service: Service | None = None
        self.service_listeners: list[Callable[[Service | None], None]] = []
        self._bell = native.Bell(self._update)
        self._election = Election(Gateway(address))
        self._replication = Replication(address, self._election, self._bell.ring)
        self._candidacy = Candidacy(self._election, self._elected)
        self._outbox: Outbox | None = None
        self._is_failing = False
        self._crash: BaseException | None = None
        self._url, self._digest, self._logged = "", _digest(scenario), set[str]()
        self._new_follower(scenario)
        self.loop = Loop(self._follower.controller)
        self.loop.is_active = lambda: self._outbox is not None and self._outbox.is_leading

    def start(self, url: str, switches: Switches) -> None:
        self._url, self._switches = url, switches
        self.loop.tick_listeners += [switches.tick, self._update, self._report]
        self._report()
        for work in self._replication.run, self._candidacy.run:
            native.start(work, self._crashed)

    @property
    def controller(self) -> Controller:
        return self.loop.controller

    @property
    def config(self) -> Config:
        return self.controller.config

    @property
    def journal(self) -> Journal:
        return self.controller.journal

    def reload(self, scenario: Scenario) -> None:
        self._digest = _digest(scenario)
        if self._outbox:
            self.controller.reload(scenario)
        else:
            self._follow(scenario)
            self.journal.emit("config", "the scenario was reloaded")

    def close(self) -> None:
        self.controller.close()
        self._candidacy.leave(2.0)

    def role(self) -> Role:
        election, view, leads = self._election, self._election.view, self.loop.is_active()
        controllers = [
            ControllerView(
                url=each.url,
                role="leader" if lease == view.leader and (leads or lease != election.lease) else "standby",
                release=each.release,
                scenario=each.scenario,
                switches=each.switches,
                lag=each.lag,
            )
            for lease, each in sorted(view.members.items(), key=lambda item: item[1].url)
        ]
        # The entry of an earlier process at this address stays until its lease expires.
        other = next((each.url for each in controllers if each.role == "leader" and each.url != self._url), None)
        failure = self._outbox.failure if self._outbox else None
        if not (leads or (election.has_lease and view.leader)) and self._candidacy.error:
            failure = str(self._candidacy.error)
        return Role("leader" if leads else "standby", self._url if leads else other, self._lag(), failure, controllers)

    def settled_role(self) -> Role:
        def is_known() -> bool:
            role = self.role()
            return role.leader is not None or (role.failure is not None and self._candidacy.error is not None)

        GreenWaiting().until(is_known, _ANSWER_PATIENCE)
        return self.role()

    def _lag(self) -> float:
        return 0.0 if self._outbox else now() - (self._follower.applied or self._following_since)

    def _member(self) -> Member:
        return Member(self._url, VERSION, self._digest, self._switches.count, self._lag() // _LAG_STEP * _LAG_STEP)

    def _report(self) -> None:
        self._candidacy.report(self._member())
        self._candidacy.highest_generation = self._switches.highest_generation
        role = self.role()
        lines = set(role.warnings())
        for line in sorted(lines - self._logged):
            _log.warning("%s", line)
        if role.failure and not self._is_failing:
            _log.warning("etcd cannot be used: %s", role.failure)
        elif self._is_failing and not role.failure:
            _log.info("etcd can be used again")
        self._logged, self._is_failing = lines, role.failure is not None
        if self._outbox and bool(role.failure) != bool(self.controller.store_error):
            self.loop.wake()

    def _elected(self) -> None:
        self._replication.hurry()
        self._bell.ring()

    def _crashed(self, error: BaseException) -> None:
        self._crash = error
        self._bell.ring()

    def _update(self) -> None:
        try:
            if self._crash:
                raise self._crash
            self._change_role()
        except Exception as error:  # A controller in doubt of its role must not go on.
            if is_input := isinstance(error, InputError):
                print(f"error: {error}", file=sys.stderr, flush=True)
            else:
                _log.exception("the controller stops")
            self._candidacy.leave(1.0)
            os._exit(2 if is_input else 1)

    def _change_role(self) -> None:
        if self._outbox and (self._outbox.has_ended or self._is_replaced()):
            self._step_down(self._outbox.term)
        if self._outbox is None and (news := self._replication.take()):
            self._follower.receive(news.records, news.time)
            if news.term and news.term == self._election.term != self._candidacy.spent:
                self._take_over(news.term)
        if self._outbox and (term := self._election.term) == self._outbox.term and term:
            self._switches.lead(term.generation, self.loop.is_active)
            self._store.release()

    def _is_replaced(self) -> bool:
        """A leader that is cut off from etcd hears of the next one from the switches."""
        term = self._election.term
        return term is not None and not self._election.has_lease and self._switches.highest_generation > term.generation

    def _take_over(self, term: Term) -> None:
        began, store = time.monotonic(), self._store
        self._candidacy.report(self._member(), silent_for=math.inf)
        if not self._follower.take_over():
            store.discard()
            self.loop.use(Controller(self.config.scenario, store, ChildSolver(), self._clock, self._secret))
        store.log = self._outbox = self._replication.lead(term)
        self._set_service(Service(self.controller, GreenWaiting()))
        self._report()
        self.loop.wake()
        flows, seconds = len(self.controller.flows.by_id), time.monotonic() - began
        _log.info(
            "this controller leads, in generation %d; it took over %d flows in %.3f s", term.generation, flows, seconds
        )

    def _step_down(self, term: Term) -> None:
        _log.warning("this controller has lost the lead, and is a standby")
        self._candidacy.spent, self._outbox = term, None
        self._set_service(None)
        self._follow(self.config.scenario)

    def _follow(self, scenario: Scenario) -> None:
        self._switches.follow()
        self._replication.follow()
        self._new_follower(scenario)
        self.loop.use(self._follower.controller)
        gc.unfreeze()
        gc.collect()  # The parts of the last controller refer to each other.

    def _new_follower(self, scenario: Scenario) -> None:
        self._store = store = Replica(str(self.address))
        controller = Controller(scenario, store, ChildSolver(), self._clock, self._secret, restore=False)
        self._follower, self._following_since = Follower(controller, store), now()

    def _set_service(self, service: Service | None) -> None:
        self.service = service
        for listener in self.service_listeners:
            listener(service)


def _digest(scenario: Scenario) -> str:
    return hashlib.sha256(scenario.model_dump_json().encode()).hexdigest()[:12]


def _check(address: Address) -> str:
    """See that etcd can be read and written. Returns this machine's address on the way there."""
    gateway, deadline = Gateway(address), time.monotonic() + _START_PATIENCE
    try:
        while True:
            try:
                Election(gateway).look()
                RecordLog(gateway).check_access()
                return gateway.local_host
            except EtcdError as error:
                if isinstance(error, RefusedError) or time.monotonic() > deadline:
                    raise InputError(f"{address}: {error}") from None
            time.sleep(0.5)
    finally:
        gateway.close()
