"""Hands the controller's events to each listening client, through a buffer of its own."""

import json
from collections import deque
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from eventlet.event import Event as Signal

from rinp.api.problems import ProblemError
from rinp.control.service.events import Event
from rinp.control.service.roles import Node
from rinp.control.service.service import Service

BUFFER = 1000
MOST_CLIENTS = 32
HEARTBEAT = 5.0
"""Seconds of silence after which a comment is sent. Only a write shows that a client has gone."""


@dataclass(slots=True, eq=False)
class Client:
    kinds: Collection[str]
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=BUFFER))
    lost: int = 0
    is_over: bool = False
    signal: Signal = field(default_factory=Signal)

    def messages(self) -> Iterator[str]:
        """Server-sent events, for as long as the controller leads."""
        yield ": connected\n\n"
        while not self.is_over:
            if not self.events:
                self.signal = Signal()
                self.signal.wait(HEARTBEAT)
            if self.lost:
                lost, self.lost = self.lost, 0
                notice = f"{lost} events were dropped, as they were not read in time"
                yield _message(Event("lost", self.events[0].time, notice, {"count": lost}))
            else:
                batch = [self.events.popleft() for _ in range(min(len(self.events), 100))]
                yield "".join(map(_message, batch)) or ": idle\n\n"


class Stream:
    """A client that falls behind loses the oldest events and is told so. It never holds the controller up."""

    def __init__(self, node: Node) -> None:
        self.clients: set[Client] = set()
        node.service_listeners.append(self._use)
        self._use(node.service)

    def join(self, kinds: Collection[str]) -> Client:
        if len(self.clients) >= MOST_CLIENTS:
            raise ProblemError(429, f"{MOST_CLIENTS} event streams are open already; close one")
        client = Client(kinds)
        self.clients.add(client)
        return client

    def _use(self, service: Service | None) -> None:
        for client in self.clients:
            client.is_over = True
            if not client.signal.ready():
                client.signal.send()
        if service:
            service.events.listen(self._publish)

    def _publish(self, event: Event) -> None:
        for client in self.clients:
            if event.kind in client.kinds:
                client.lost += len(client.events) == BUFFER
                client.events.append(event)
                if not client.signal.ready():
                    client.signal.send()


def _message(event: Event) -> str:
    data = {"kind": event.kind, "time": event.time, "message": event.message, **event.data}
    return f"event: {event.kind}\ndata: {json.dumps(data)}\n\n"
