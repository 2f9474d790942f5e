"""Why the service does not do what it is asked. A request that is wrong in itself raises InputError."""

from rinp.control.planning.plans import BusyError
from rinp.control.state.store import StoreError

__all__ = ["BusyError", "ConflictError", "NotFoundError", "StoreError", "UnconfirmedError", "UnfinishedError"]


class NotFoundError(Exception):
    """What the request is about does not exist."""


class ConflictError(Exception):
    """The request is well formed, but the network's state rules it out."""

    def __init__(self, detail: str, cause: str | None = None) -> None:
        super().__init__(detail)
        self.cause = cause
        """Why a flow was refused, as in the list of refusals."""


class UnconfirmedError(Exception):
    """The switches did not confirm a reservation in time, and it was withdrawn."""


class UnfinishedError(Exception):
    """A verification ended in an error, or did not end in time."""
