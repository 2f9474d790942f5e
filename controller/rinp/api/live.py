"""What a handler works with."""

from dataclasses import dataclass

from rinp.api.metrics import Metrics
from rinp.api.problems import ProblemError
from rinp.api.stream import Stream
from rinp.control.service.roles import Node
from rinp.control.service.service import Service


@dataclass(frozen=True, slots=True)
class Live:
    node: Node
    metrics: Metrics
    stream: Stream
    framework: str

    @property
    def service(self) -> Service:
        if self.node.service is None:
            raise ProblemError(503, "this controller has just lost the lead; try again")
        return self.node.service
