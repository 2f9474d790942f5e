"""Every error as `application/problem+json` (RFC 9457)."""

import logging
from http import HTTPStatus

from flask import Response, request
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails
from werkzeug.exceptions import HTTPException, MethodNotAllowed, NotFound

from rinp.control.service.errors import (
    BusyError,
    ConflictError,
    NotFoundError,
    StoreError,
    UnconfirmedError,
    UnfinishedError,
)
from rinp.control.service.roles import Role, RoleName
from rinp.model.errors import InputError

MEDIA_TYPE = "application/problem+json"

_log = logging.getLogger("rinp")
_STATUS = {
    InputError: 422,
    NotFoundError: 404,
    BusyError: 429,
    StoreError: 503,
    UnconfirmedError: 503,
    UnfinishedError: 503,
}
_HEADERS = {401: {"WWW-Authenticate": 'Bearer realm="rinp"'}, 429: {"Retry-After": "5"}}
_MOST_LISTED = 10


class Problem(BaseModel, use_attribute_docstrings=True):
    """An error."""

    title: str
    status: int
    detail: str
    """The cause, in words."""
    cause: str | None = None
    """Why a flow was refused, as in the list of refusals."""
    role: RoleName | None = None
    """That of the controller which answers, where it matters."""
    leader: str | None = None
    """The leader's URL, where it matters and is known."""


class ProblemError(Exception):
    def __init__(self, status: int, detail: str, role: Role | None = None, location: str | None = None) -> None:
        super().__init__(detail)
        self.status, self.role, self.location = status, role, location


def invalid(error: ValidationError, whole: str) -> InputError:
    """Names each wrong field of `whole`, which is the body or the query."""
    errors = error.errors(include_url=False, include_input=False)
    listed = [f"{_spell(each) or whole}: {_reason(each)}" for each in errors[:_MOST_LISTED]]
    return InputError("; ".join(listed + ["and more"] * (len(errors) > _MOST_LISTED)))


def _spell(error: ErrorDetails) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part[:80]}" for part in error["loc"]).removeprefix(".")


def _reason(error: ErrorDetails) -> str:
    own = {"missing": "is missing", "extra_forbidden": "is not known here; see /docs"}.get(error["type"])
    return own or error["msg"].removeprefix("Value error, ").replace("Input should", "must")


def answer(error: Exception) -> Response:
    headers, cause, detail, role = {}, None, str(error), None
    if isinstance(error, ProblemError):
        status, role = error.status, error.role
        if error.location:
            headers["Location"] = error.location
    elif isinstance(error, ConflictError):
        status, cause = 409, error.cause
    elif isinstance(error, MethodNotAllowed):
        headers["Allow"] = ", ".join(sorted(error.valid_methods or ()))
        status, detail = 405, f"{request.path} takes {headers['Allow']}"
    elif isinstance(error, NotFound):
        status, detail = 404, f"there is nothing at {request.path}; /docs lists the routes"
    elif isinstance(error, HTTPException):
        status, detail = error.code or 400, error.description or error.name
    elif not (status := next((code for kind, code in _STATUS.items() if isinstance(error, kind)), 0)):
        _log.error("%s %s failed", request.method, request.url_rule, exc_info=error)
        status, detail = 500, "the request failed in the controller; its log has the cause"
    detail = detail.encode(errors="replace").decode()
    problem = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, cause=cause)
    if role:
        problem.role, problem.leader = role.name, role.leader
    text = problem.model_dump_json(exclude_none=True) + "\n"
    return Response(text, status, headers | _HEADERS.get(status, {}), content_type=MEDIA_TYPE)
