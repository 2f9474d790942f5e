"""The topology as it was last compiled, and the numbers that its rules use."""

import networkx as nx

from rinp.control.base.events import Events, TopologyChanged
from rinp.control.state.store import Store
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.marks import Marks, Remainder
from rinp.segments.labels import Kind, Labels, Subject


class Compiled:
    def __init__(self, store: Store, events: Events) -> None:
        self._store = store
        self.labels = Labels(self._save_label)
        self.marks = Marks(self._save_marks)
        self.fabric = Fabric(nx.MultiDiGraph(), self.labels, {}, self.marks)
        self.changes: list[TopologyChanged] = []
        """What has happened since."""
        events.subscribe(TopologyChanged, self.changes.append)

    def restore(self) -> None:
        for number, (kind, subject) in sorted(self._store.load("label").items()):
            self.labels.restore(int(number.split(":")[1]), kind, tuple(subject))
        for host, marks in self._store.load("marks").items():
            self.marks.by_host[host] = {Remainder(tuple(functions), colour): mark for functions, colour, mark in marks}

    def _save_marks(self, host: str, marks: dict[Remainder, int]) -> None:
        self._store.put("marks", host, [[*remainder, mark] for remainder, mark in marks.items()] or None)

    def _save_label(self, number: int, kind: Kind, subject: Subject | None) -> None:
        self._store.put("label", f"{kind}:{number}", None if subject is None else [kind, subject])
