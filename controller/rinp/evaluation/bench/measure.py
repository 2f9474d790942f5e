"""What a benchmark yields."""

from dataclasses import dataclass


class BenchError(Exception):
    """A benchmark could not be run, or the two sides of a comparison gave different answers."""


@dataclass(frozen=True)
class Measure:
    name: str
    value: float
    unit: str
    """Written straight after the value: "x" for a ratio, "%", " MB"."""
    detail: str
    """The figures that the value comes from."""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def met(self) -> bool | None:
        """None where there is no target."""
        if self.at_least is not None:
            return self.value >= self.at_least
        return None if self.at_most is None else self.value <= self.at_most
