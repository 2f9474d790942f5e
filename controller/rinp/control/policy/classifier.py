"""Which class a packet belongs to."""

from collections.abc import Iterable

from rinp.model.traffic import TrafficClass
from rinp.online import Refusal
from rinp.pipeline.selector import Selector


class Classifier:
    def __init__(self, classes: Iterable[TrafficClass]) -> None:
        self._classes = [(Selector.of(traffic.match), traffic) for traffic in classes]

    def classify(self, packet: Selector) -> tuple[TrafficClass, Selector] | Refusal | None:
        """The packet's class, and the 5-tuple of its flow: its own, or the reverse if it is a reply."""
        if packet.is_fragments:
            return self._classify_fragment(packet)
        for selector, traffic in self._classes:
            if selector.overlaps(packet):
                return traffic, packet
        reverse = packet.reversed()
        return next(
            ((each, reverse) for match, each in self._classes if each.symmetric and match.overlaps(reverse)), None
        )

    def _classify_fragment(self, packet: Selector) -> tuple[TrafficClass, Selector] | Refusal | None:
        """A fragment shows no ports, so it takes the chain of every class that it might belong to, if they agree."""
        reverse = packet.reversed()
        forwards = [(selector, traffic, packet) for selector, traffic in self._classes]
        replies = [(selector, traffic, reverse) for selector, traffic in self._classes if traffic.symmetric]
        chains: dict[tuple[str, ...], tuple[TrafficClass, Selector]] = {}
        for selector, traffic, key in forwards + replies:
            certain = selector.overlaps(key)
            if certain or (traffic.chain and selector.fragments().overlaps(key)):
                functions = tuple(step.function for step in traffic.chain)
                if functions or not chains:
                    chains.setdefault(functions if key is packet else functions[::-1], (traffic, key))
            if certain:
                break
        if len(chains) > 1:
            names = " and ".join(traffic.name for traffic, _ in chains.values())
            return Refusal("fragment", f"a fragment shows no ports, and could belong to the classes {names}")
        return next(iter(chains.values()), None)
