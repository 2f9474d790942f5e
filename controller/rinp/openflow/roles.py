"""Asks each switch for the role that this controller has, and counts the switches that answer."""

import fcntl
import logging
import socket
import struct
import termios
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rinp.control.base.clock import Clock
from rinp.openflow.wire import ofp

_log = logging.getLogger("rinp")

_MESSAGE = struct.Struct("!BBHII4xQ")
_NO_GENERATION = 2**64 - 1
_ASK_INTERVAL = 0.5
_SILENCE = 1.5
_LEAST_PACE = 1000
"""Messages a second that a switch is taken to carry out. A question waits behind those that were sent before it."""


@dataclass(slots=True)
class _Switch:
    answered_xid: int
    asked: float = 0.0
    heard: float = 0.0
    question: int | None = None
    """The xid of the one that is unanswered."""
    is_ours: bool = False


class Roles:
    """Each answer is compared with the role that is wanted, so a request that a switch refuses is simply made again.

    A standby repeats the switch's own generation. Only a leader raises it, and a switch refuses a lower one.
    """

    def __init__(self, accept: Callable[[Any], None], release: Callable[[Any], object]) -> None:
        self._accept, self._release = accept, release
        self.highest_generation = 0
        self._switches: dict[Any, _Switch] = {}
        self._clock = Clock(time.monotonic)
        self._generation: int | None = None
        self._is_certain: Callable[[], bool] = lambda: False

    @property
    def count(self) -> int:
        return len(
            {datapath.id for datapath, switch in self._switches.items() if not self._is_silent(datapath, switch)}
        )

    def add(self, datapath: Any) -> None:
        self._switches[datapath] = _Switch(datapath.xid)
        self._ask(datapath)

    def remove(self, datapath: Any) -> None:
        self._switches.pop(datapath, None)

    def lead(self, generation: int, is_certain: Callable[[], bool]) -> None:
        if generation != self._generation:
            self._generation, self._is_certain = generation, is_certain
            for datapath, switch in self._switches.items():
                if switch.question is None:
                    self._ask(datapath)

    def follow(self) -> None:
        self._generation = None
        for datapath, switch in self._switches.items():
            if switch.is_ours:
                switch.is_ours = False
                self._release(datapath)

    def tick(self) -> None:
        self._clock.advance()
        for datapath, switch in self._switches.items():
            if switch.question is None and self._clock.uptime >= switch.asked + _ASK_INTERVAL:
                self._ask(datapath)

    def heard(self, datapath: Any) -> None:
        if switch := self._switches.get(datapath):
            switch.heard = self._clock.uptime

    def refused(self, datapath: Any, xid: int) -> bool:
        """Take in an error, if it is about a role."""
        switch = self._switches.get(datapath)
        if switch is None or switch.question != xid:
            return False
        switch.answered_xid, switch.question = xid, None
        return True

    def answered(self, datapath: Any, message: bytes) -> None:
        if (switch := self._switches.get(datapath)) is None:
            return
        *_, switch.answered_xid, role, generation = _MESSAGE.unpack_from(message)
        generation, switch.question = 0 if generation == _NO_GENERATION else generation, None
        self.highest_generation = max(self.highest_generation, generation)
        if self._generation is None:
            if role != ofp.OFPCR_ROLE_SLAVE:
                self._ask(datapath, ofp.OFPCR_ROLE_SLAVE, generation)
        elif self._is_certain():
            self._claim(datapath, switch, role == ofp.OFPCR_ROLE_MASTER, generation, self._generation)

    def _claim(self, datapath: Any, switch: _Switch, is_master: bool, generation: int, own: int) -> None:
        if switch.is_ours and not is_master:
            _log.warning("switch %016x has taken another controller as its master", datapath.id)
            datapath.socket.shutdown(socket.SHUT_RDWR)  # It is mended when it connects again.
        elif generation < own or (generation == own and not is_master):
            self._ask(datapath, ofp.OFPCR_ROLE_MASTER, own)
        elif generation == own and not switch.is_ours:
            switch.is_ours = True
            self._accept(datapath)

    def _is_silent(self, datapath: Any, switch: _Switch) -> bool:
        if switch.question is None:
            return False
        backlog = (switch.question - switch.answered_xid) & 0xFFFFFFFF
        due = max(switch.asked, switch.heard) + _SILENCE + backlog / _LEAST_PACE
        return self._clock.uptime > due and not _has_unread(datapath)

    def _ask(self, datapath: Any, role: int = ofp.OFPCR_ROLE_NOCHANGE, generation: int = 0) -> None:
        switch = self._switches[datapath]
        switch.asked, switch.question = self._clock.uptime, (datapath.xid + 1) & 0xFFFFFFFF
        datapath.xid = switch.question
        datapath.send(
            _MESSAGE.pack(ofp.OFP_VERSION, ofp.OFPT_ROLE_REQUEST, _MESSAGE.size, datapath.xid, role, generation)
        )


def _has_unread(datapath: Any) -> bool:
    """A busy controller may be slow to read what a switch has said."""
    try:
        return any(fcntl.ioctl(datapath.socket.fileno(), termios.FIONREAD, bytes(4)))
    except (OSError, ValueError):  # It has just been closed.
        return False
