"""Turns Ryu's events into the controller's."""

import logging
from collections.abc import Callable
from functools import partial, wraps
from typing import Any

from rinp.control.controller import Controller
from rinp.control.discovery.claims import Claim
from rinp.control.switches.channel import Port
from rinp.openflow import framework, wire
from rinp.openflow.connection import Connection
from rinp.openflow.roles import Roles
from rinp.openflow.wire import ofp, parser
from rinp.runtime.loop import Loop

_log = logging.getLogger("rinp")
_handler = framework.module("controller.handler")
_events = framework.module("controller.ofp_event")
_App: Any = getattr(framework.module("base.app_manager"), "RyuApp" if framework.NAME == "ryu" else "OSKenApp")
_Handler = Callable[[Any, Any], None]

_PORTS_NAMED = 4
_PLAIN_ERRORS = {
    (ofp.OFPET_FLOW_MOD_FAILED, ofp.OFPFMFC_TABLE_FULL): "its table is full",
    (ofp.OFPET_GROUP_MOD_FAILED, ofp.OFPGMFC_OUT_OF_GROUPS): "it has no more groups",
    (ofp.OFPET_METER_MOD_FAILED, ofp.OFPMMFC_OUT_OF_METERS): "it has no more meters",
}


def _on(event: Any, *also_in: str) -> Callable[[_Handler], _Handler]:
    """Ryu would handle a whole queue of events before anything else runs."""

    def decorator(handle: _Handler) -> _Handler:
        @wraps(handle)
        def handle_and_share(app: Any, message: Any) -> None:
            handle(app, message)
            app.share_turn()

        registered: _Handler = _handler.set_ev_cls(event, [_handler.MAIN_DISPATCHER, *also_in])(handle_and_share)
        return registered

    return decorator


class OpenFlowApp(_App):  # type: ignore[misc]
    """The base of the Ryu app. `attach` must be called before it starts."""

    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def attach(self, loop: Loop, has_standbys: bool = False) -> None:
        """With standbys, the controller gets a switch only once `roles` has made it that switch's master."""
        self._loop, self._has_standbys = loop, has_standbys
        self.roles = Roles(self._greet, self._forget)
        self.share_turn = loop.share_turn
        self._connections: dict[Any, Connection] = {}
        self._claims: dict[Any, Claim] = {}
        framework.module("ofproto.ofproto_parser").register_msg_parser(ofp.OFP_VERSION)(self._parse)

    @property
    def _controller(self) -> Controller:
        return self._loop.controller

    def _parse(self, datapath: Any, version: int, kind: int, length: int, xid: int, data: bytes) -> Any:
        """Ryu would take minutes over a large network's tables, and could not keep up with a flood of packet-ins.

        So the replies to our own requests are left unparsed, and packet-ins do not become events. Nor do those replies,
        unless an event waits that may have to be handled first.
        """
        controller = self._loop.controller
        if self._has_standbys:
            self.roles.heard(datapath)
        if claim := self._claims.get(datapath):
            claim.heard = controller.clock.uptime
        if kind == ofp.OFPT_PACKET_IN:
            if claim and controller.claims.holders.get(claim.dpid) is claim and self._loop.is_active():
                controller.packet_in(claim.dpid, *wire.read_packet_in(bytes(data)))
            return None
        if kind == ofp.OFPT_ROLE_REPLY:
            self.roles.answered(datapath, bytes(data))
            return None
        connection = self._connections.get(datapath)
        is_awaited = connection and (
            kind == ofp.OFPT_BARRIER_REPLY or (kind == ofp.OFPT_MULTIPART_REPLY and xid in connection.readers)
        )
        if not is_awaited:
            return parser.msg_parser(datapath, version, kind, length, xid, data)
        if self.events.qsize():
            unparsed = parser.OFPBarrierReply if kind == ofp.OFPT_BARRIER_REPLY else parser.OFPExperimenterStatsReply
            message = unparsed(datapath)
            message.set_headers(version, kind, length, xid)
            message.buf = bytes(data)
            return message
        try:
            self._reply(datapath, kind, xid, data)
        except Exception:
            _log.exception("a switch's reply could not be handled; the controller goes on")
        self.share_turn()
        return None

    @_on(_events.EventOFPStateChange, _handler.DEAD_DISPATCHER)
    def _state_changed(self, event: Any) -> None:
        datapath = event.datapath
        if event.state == _handler.MAIN_DISPATCHER:
            (self.roles.add if self._has_standbys else self._greet)(datapath)
        else:
            self.roles.remove(datapath)
            if (claim := self._forget(datapath)) and self._controller.claims.remove(claim):
                self._controller.disconnected(datapath.id)

    def _greet(self, datapath: Any) -> None:
        connection = Connection(datapath, self._loop.wake, self._controller.store.when_stored)
        self._connections[datapath] = connection
        connection.greet(partial(self._greeted, connection))

    def _forget(self, datapath: Any) -> Claim | None:
        self._connections.pop(datapath, None)
        return self._claims.pop(datapath, None)

    def _greeted(self, connection: Connection) -> None:
        datapath = connection.datapath
        claim = Claim(datapath.id, connection, _describe(datapath), partial(self._accept, connection))
        self._claims[datapath] = claim
        self._controller.claims.add(claim)

    def _accept(self, connection: Connection) -> None:
        ports = [_port(port) for port in connection.datapath.ports.values() if port.port_no <= ofp.OFPP_MAX]
        self._controller.connected(connection.datapath.id, connection, ports, connection.meters)

    def _is_current(self, datapath: Any) -> bool:
        holder = self._controller.claims.holders.get(datapath.id)
        return holder is not None and holder is self._claims.get(datapath)

    @_on([_events.EventOFPBarrierReply, _events.EventOFPExperimenterStatsReply])
    def _queued_reply(self, event: Any) -> None:
        self._reply(event.msg.datapath, event.msg.msg_type, event.msg.xid, event.msg.buf)

    def _reply(self, datapath: Any, kind: int, xid: int, data: bytes) -> None:
        if (connection := self._connections.get(datapath)) is None or connection.is_closed:
            return
        if kind == ofp.OFPT_BARRIER_REPLY:
            connection.barrier_answered(xid)
        elif read := connection.readers.get(xid):
            read(int.from_bytes(data[8:10], "big"), bytes(data))

    @_on(_events.EventOFPPortStatus)
    def _port_status(self, event: Any) -> None:
        datapath, number, is_gone = event.msg.datapath, event.msg.desc.port_no, event.msg.reason == ofp.OFPPR_DELETE
        # Ryu lists the ports once, and a connection may be accepted long after that.
        if is_gone:
            datapath.ports.pop(number, None)
        else:
            datapath.ports[number] = event.msg.desc
        if self._is_current(datapath) and number <= ofp.OFPP_MAX:
            self._controller.port_changed(datapath.id, number, None if is_gone else _port(event.msg.desc))

    @_on(_events.EventOFPFlowRemoved)
    def _flow_removed(self, event: Any) -> None:
        message = event.msg
        if self._is_current(message.datapath):
            idle = message.reason == ofp.OFPRR_IDLE_TIMEOUT
            self._controller.rule_removed(message.datapath.id, wire.removed_key(message), message.cookie, idle)

    @_on(_events.EventOFPErrorMsg)
    def _error(self, event: Any) -> None:
        message = event.msg
        if not self.roles.refused(message.datapath, message.xid) and self._is_current(message.datapath):
            code = getattr(message, "code", None)
            reason = _PLAIN_ERRORS.get((message.type, code)) or (
                "an extension's error" if code is None else ofp.ofp_error_code_to_str(message.type, code)
            )
            connection = self._connections[message.datapath]
            if not connection.refuses_bundle(message.xid, reason):
                self._controller.rejected(message.datapath.id, connection.subject_of(message.xid), reason)


def _describe(datapath: Any) -> str:
    """Enough for an operator to find a switch. A bridge's own port has the bridge's name."""
    names = {number: port.name.decode(errors="replace") for number, port in sorted(datapath.ports.items())}
    bridge, (host, port, *_) = names.pop(ofp.OFPP_LOCAL, None), datapath.address
    listed = ", ".join(list(names.values())[:_PORTS_NAMED]) + " ..." * (len(names) > _PORTS_NAMED)
    return f"{f'bridge {bridge}' if bridge else 'a switch'} at {host}:{port} (ports: {listed or 'none'})"


def _port(description: Any) -> Port:
    up = not (description.state & ofp.OFPPS_LINK_DOWN or description.config & ofp.OFPPC_PORT_DOWN)
    return Port(description.port_no, up, description.curr_speed / 1000)
