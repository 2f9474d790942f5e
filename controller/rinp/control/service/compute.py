"""Reads, adds, changes and removes compute hosts."""

from rinp.control.service.answer import Answer
from rinp.control.service.errors import NotFoundError
from rinp.control.service.part import Part
from rinp.model.network import ComputeHost


class ComputeHosts(Answer):
    items: list[ComputeHost]


class ComputeService(Part):
    def all(self) -> ComputeHosts:
        return ComputeHosts(items=[self.get(name) for name in self._controller.compute.by_name])

    def get(self, name: str) -> ComputeHost:
        """As it is declared or announced."""
        if status := self._controller.compute.by_name.get(name):
            return self._controller.config.compute.get(name, status.host)
        raise NotFoundError(f"there is no compute host {name!r}")

    def put(self, host: ComputeHost) -> bool:
        """Returns whether it is new."""
        is_new = host.name not in self._controller.compute.by_name
        self._operations.put_compute(host)
        self._await_graph()
        return is_new

    def remove(self, name: str) -> None:
        self._operations.remove_compute(self.get(name).name)
        self._await_graph()
