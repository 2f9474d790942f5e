"""Which controller leads, where there are several."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

from rinp.control.service.answer import Answer

if TYPE_CHECKING:
    from rinp.control.service.service import Service

RoleName = Literal["leader", "standby"]


class ControllerView(Answer):
    url: str
    role: RoleName
    release: str
    scenario: str
    """A digest of the scenario that it has read."""
    switches: int
    """How many answer it."""
    lag: float
    """Seconds by which it is behind the state, rounded down to a half."""


class Role(NamedTuple):
    name: RoleName = "leader"
    leader: str | None = None
    """Its URL, if that is known."""
    lag: float = 0.0
    failure: str | None = None
    """Why etcd cannot be used."""
    controllers: Sequence[ControllerView] = ()
    """All that share the state. There are none on SQLite."""

    def warnings(self) -> list[str]:
        leader, texts = next((each for each in self.controllers if each.role == "leader"), None), []
        for each in self.controllers:
            if leader and each.release != leader.release:
                texts.append(
                    f"the standby at {each.url} runs release {each.release}, and the leader at {leader.url} runs "
                    f"{leader.release}; finish the upgrade"
                )
            elif leader and each.scenario != leader.scenario:
                texts.append(
                    f"the standby at {each.url} has a different scenario from the leader at {leader.url}, and would "
                    "put it in force in a takeover; give both the same file, and reload them"
                )
        return texts


class Node(Protocol):
    """The controller of this process, in whichever role."""

    service: "Service | None"
    """None on a standby. A leader that cannot reach etcd keeps its own until it hears of another."""
    service_listeners: "list[Callable[[Service | None], None]]"

    def role(self) -> Role: ...

    def settled_role(self) -> Role:
        """The same, after a short wait if an election is under way."""


class Alone:
    """The `Node` of a controller that shares its state with no other."""

    def __init__(self, service: "Service") -> None:
        self.service: Service | None = service
        self.service_listeners: list[Callable[[Service | None], None]] = []

    def role(self) -> Role:
        return Role()

    settled_role = role
