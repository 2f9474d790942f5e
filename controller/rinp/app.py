"""The Ryu app: `RINP_CONFIG=net.yaml ryu-manager rinp.app`. Wiring only."""

import hashlib
import logging
import os
import signal
from pathlib import Path
from typing import Any

import eventlet

from rinp import formats
from rinp.api import server
from rinp.api.metrics import LoopTiming
from rinp.control.controller import Controller
from rinp.control.service.service import Service
from rinp.control.state.store import Store
from rinp.etcd.address import Address, is_etcd
from rinp.model.scenario import Scenario
from rinp.online.admission import warm_up
from rinp.openflow import framework, listeners
from rinp.openflow.adapter import OpenFlowApp
from rinp.openflow.options import conf, rest_address
from rinp.openflow.process import exit_on_bad_input, hold_sighup, release_sighup
from rinp.runtime.cluster import Cluster
from rinp.runtime.collector import tune_collector
from rinp.runtime.loop import Loop, steady_clock
from rinp.runtime.memory import keep_trimming
from rinp.runtime.reloader import Reloader
from rinp.runtime.solver import ChildSolver
from rinp.runtime.waiting import GreenWaiting

_log = logging.getLogger("rinp")


class Rinp(OpenFlowApp):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        hold_sighup()
        super().__init__(*args, **kwargs)
        logging.getLogger("numba").setLevel(logging.WARNING)
        source = os.environ.get("RINP_CONFIG")
        with exit_on_bad_input():
            listeners.install()
            listeners.bind()  # Before the store is opened, which may be that of the controller on this port.
            scenario = formats.load(source, warn=_log.warning) if source else Scenario(version=1)
            state = os.environ.get("RINP_STATE") or _default_state(source)
            secret = os.fsencode(os.environ.get("RINP_SECRET", ""))
            self._running = (self._join_cluster if is_etcd(state) else self._run_alone)(state, scenario, secret)
        _log.info("rinp runs under %s, with its state in %s", framework.NAME, self.loop.controller.store.path)
        reload = Reloader(self._running, source).request
        for number, chore in (signal.SIGHUP, reload), (signal.SIGINT, self._exit), (signal.SIGTERM, self._exit):
            signal.signal(number, lambda *_, chore=chore: self.loop.before_next_tick(chore))
        release_sighup()
        tune_collector()
        self.loop.wake()
        eventlet.spawn_n(self.loop.run)
        eventlet.spawn_n(keep_trimming)

    def _run_alone(self, state: str, scenario: Scenario, secret: bytes) -> Controller:
        store = Store(state)
        warm_up()
        self.loop = Loop(Controller(scenario, store, ChildSolver(), steady_clock(), secret))
        self.attach(self.loop)
        self._serve(Service(self.loop.controller, GreenWaiting()))
        return self.loop.controller

    def _join_cluster(self, state: str, scenario: Scenario, secret: bytes) -> Cluster:
        cluster = Cluster(Address.parse(state, os.environ), scenario, secret)
        warm_up()
        self.loop = cluster.loop
        self.attach(self.loop, has_standbys=True)
        cluster.start(server.advertised(self._serve(cluster), cluster.local_host), self.roles)
        return cluster

    def _serve(self, node: Service | Cluster) -> str:
        timing = LoopTiming(self.loop.lag_listeners, lambda: self.loop.longest_stall)
        return server.start(node, timing, *rest_address(), framework=framework.NAME).url

    def _exit(self) -> None:
        """Ryu's own shutdown can hang on a connection."""
        self._running.close()
        logging.shutdown()
        os._exit(0)


def _default_state(source: str | None) -> str:
    """A file for each scenario and OpenFlow port, so that two networks never share one."""
    identity = os.path.abspath(source) if source and os.path.exists(source) else source
    ports = conf.ofp_tcp_listen_port, conf.ofp_ssl_listen_port
    digest = hashlib.sha256(repr((identity, ports)).encode()).hexdigest()[:12]
    home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return str(Path(home, "rinp", f"{Path(source or 'default').stem}-{digest}.db"))
