"""What a handler works with."""

from dataclasses import dataclass

from rinp.api.metrics import Metrics
from rinp.api.stream import Stream
from rinp.control.service.service import Service


@dataclass(frozen=True, slots=True)
class Live:
    service: Service
    metrics: Metrics
    stream: Stream
    framework: str
