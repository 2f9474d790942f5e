"""The topology as it was last compiled, and the numbers that its rules use."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import networkx as nx

from rinp.control.base.events import DetoursChanged, Events, TopologyChanged
from rinp.control.state.store import Records, Store
from rinp.model.protection import Ways
from rinp.model.route import Detour
from rinp.pipeline.fabric import Fabric
from rinp.pipeline.marks import Marks, Remainder
from rinp.segments.labels import Kind, Labels, Subject


class NotAssignedError(Exception):
    """A standby needs a label or a mark that the leader has not given out."""


class Compiled:
    def __init__(self, store: Store, events: Events) -> None:
        self._store, self._events = store, events
        self.labels = Labels(self._save_label)
        self.marks = Marks(self._save_marks)
        self.fabric = Fabric(nx.MultiDiGraph(), self.labels, {}, self.marks)
        self.planned: Ways = {}
        """The detours of the last plan that was applied, including those whose links are down."""
        self.changes: list[TopologyChanged] = []
        """What has happened since."""
        self.is_following = False
        """While true, labels and marks come from the leader alone."""
        events.subscribe(TopologyChanged, self.changes.append)

    def restore(self) -> None:
        self.restore_detours()
        for key, record in sorted(self._store.load("label").items()):
            self.restore_label(key, record)
        self.restore_marks()

    def restore_detours(self) -> None:
        self.planned = _ways(self._store.load("controller").get("detours", []))

    def restore_label(self, key: str, record: Sequence[Any]) -> None:
        self.labels.restore(int(key.split(":")[1]), record[0], tuple(record[1]))

    def restore_marks(self) -> None:
        self.marks.freed += 1
        self.marks.by_host = {
            host: {Remainder(tuple(due), colour, tuple(framing)): mark for due, colour, mark, *framing in marks}
            for host, marks in self._store.load("marks").items()
        }

    def use_detours(self, planned: Ways, together_with: Records) -> None:
        """They are on disk first, in one transaction with the other records. This may raise StoreError."""
        record = [Detour.of(arc, hops).to_dict() for arc, hops in planned.items()]
        self._store.write({**together_with, ("controller", "detours"): record})
        self.planned, self.fabric.planned = planned, self.fabric.usable(planned)
        self._events.publish(DetoursChanged())

    def _save_marks(self, host: str, marks: dict[Remainder, int]) -> None:
        if self.is_following:
            raise NotAssignedError(marks.popitem()[0])
        self._store.put("marks", host, [[*each[:2], mark, *each.framing] for each, mark in marks.items()] or None)

    def _save_label(self, number: int, kind: Kind, subject: Subject | None) -> None:
        if self.is_following and subject is not None:
            raise NotAssignedError(kind, subject)
        self._store.put("label", f"{kind}:{number}", None if subject is None else [kind, subject])


def _ways(records: Iterable[Mapping[str, Any]]) -> Ways:
    return {detour.around: list(detour.arcs()) for detour in map(Detour.from_dict, records)}
