"""The Ryu app: `RINP_CONFIG=net.yaml ryu-manager rinp.app`. Wiring only."""

import gc
import hashlib
import logging
import os
import signal
import sys
from pathlib import Path
from typing import Any

import eventlet

from rinp import formats
from rinp.api import server
from rinp.control.controller import Controller
from rinp.control.service.service import Service
from rinp.control.state.store import Store
from rinp.model.errors import InputError
from rinp.model.scenario import Scenario
from rinp.online.admission import warm_up
from rinp.openflow import framework
from rinp.openflow.adapter import OpenFlowApp
from rinp.openflow.options import conf, rest_address
from rinp.runtime.loop import Loop, steady_clock
from rinp.runtime.solver import ChildSolver
from rinp.runtime.waiting import GreenWaiting

_log = logging.getLogger("rinp")


class Rinp(OpenFlowApp):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        logging.getLogger("numba").setLevel(logging.WARNING)
        self._source = os.environ.get("RINP_CONFIG")
        try:
            scenario = self._read_scenario()
            store = Store(os.environ.get("RINP_STATE") or _default_state(self._source))
            warm_up()
            secret = os.fsencode(os.environ.get("RINP_SECRET", ""))
            self.loop = Loop(Controller(scenario, store, ChildSolver(), steady_clock(), secret))
            self.attach(self.loop)
            service = Service(self.loop.controller, GreenWaiting())
            server.start(service, self.loop.lag_listeners, *rest_address(), framework=framework.NAME)
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)
        _log.info("rinp runs under %s, with its state in %s", framework.NAME, store.path)
        for number, chore in (signal.SIGHUP, self._reload), (signal.SIGINT, self._exit), (signal.SIGTERM, self._exit):
            signal.signal(number, lambda *_, chore=chore: self.loop.before_next_tick(chore))
        # Rules and flows form no cycles. Young collections stay small and full ones rare, so neither stalls the loop.
        gc.freeze()
        gc.set_threshold(2000, 4, 5000)
        self.loop.wake()
        eventlet.spawn_n(self.loop.run)

    def _read_scenario(self) -> Scenario:
        return formats.load(self._source, warn=_log.warning) if self._source else Scenario(version=1)

    def _reload(self) -> None:
        try:
            self.loop.controller.reload(self._read_scenario())
        except InputError as error:
            self.loop.controller.journal.emit("config-refused", f"the scenario in force stays: {error}")

    def _exit(self) -> None:
        """Ryu's own shutdown can hang on a connection."""
        self.loop.controller.close()
        logging.shutdown()
        os._exit(0)


def _default_state(source: str | None) -> str:
    """A file for each scenario and OpenFlow port, so that two networks never share one."""
    identity = os.path.abspath(source) if source and os.path.exists(source) else source
    ports = conf.ofp_tcp_listen_port, conf.ofp_ssl_listen_port
    digest = hashlib.sha256(repr((identity, ports)).encode()).hexdigest()[:12]
    home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return str(Path(home, "rinp", f"{Path(source or 'default').stem}-{digest}.db"))
