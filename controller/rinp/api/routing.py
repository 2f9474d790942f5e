"""Declares routes. A handler's annotations both validate its request and describe it in the OpenAPI document."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, TypeVar, get_origin, get_type_hints

from flask import Response, request
from pydantic import BaseModel, ValidationError

from rinp.api.live import Live
from rinp.api.problems import ProblemError, invalid
from rinp.model.errors import InputError
from rinp.model.fields import Model

PREFIX = "/api/v1"
JSON = "application/json"
LARGEST_BODY = 256 * 1024
DEEPEST_BODY = 16

_Handler = TypeVar("_Handler", bound=Callable[..., Any])
_NOT_BRACKETS = re.compile(rb'"(?:[^"\\]|\\.)*"?|[^"\[\]{}]+', re.DOTALL)


@dataclass(frozen=True, slots=True)
class Endpoint:
    """Its handler takes `Live`, the parts of the rule, and any of `query`, `headers` and `body`."""

    topic: str
    method: str
    rule: str
    handler: Callable[..., Any]
    inputs: Mapping[str, type[BaseModel]]
    status: int
    answer: Any
    """The model of the answer, or the media type of one that has none."""
    errors: Mapping[int, str]
    changes: bool
    """Whether the read-only token is not enough."""
    public: bool

    def serve(self, live: Live, **arguments: Any) -> Response:
        if "query" in self.inputs:
            arguments["query"] = _read_query(self.inputs["query"])
        elif self.rule.startswith(PREFIX):
            _read_query(Model)  # A flag that was silently ignored, such as ?dry_run, could do harm.
        if model := self.inputs.get("headers"):
            names = (field.alias for field in model.model_fields.values() if field.alias)
            sent = {name: request.headers[name] for name in names if name in request.headers}
            arguments["headers"] = _validate(model.model_validate, sent, "the headers")
        body = _read_body()
        if model := self.inputs.get("body"):
            arguments["body"] = _validate(model.model_validate_json, body, "the body")
        elif body != b"{}":
            _validate(Model.model_validate_json, body, "the body")
        result = self.handler(live, **arguments)
        return result if isinstance(result, Response) else reply(result, self.status)


class Routes:
    """The endpoints of one topic."""

    def __init__(self, topic: str) -> None:
        self._topic = topic
        self.endpoints: list[Endpoint] = []

    def add(
        self,
        method: str,
        rule: str,
        *,
        status: int = 200,
        answer: Any = None,
        errors: Mapping[int, str] | None = None,
        changes: bool | None = None,
        public: bool = False,
    ) -> Callable[[_Handler], _Handler]:
        """A rule with no leading slash is below the prefix. `answer` is for handlers that build their own response."""

        def register(handler: _Handler) -> _Handler:
            hints = get_type_hints(handler)
            self.endpoints.append(
                Endpoint(
                    topic=self._topic,
                    method=method,
                    rule=rule if rule.startswith("/") else f"{PREFIX}/{rule}",
                    handler=handler,
                    inputs={part: hints[part] for part in ("query", "headers", "body") if part in hints},
                    status=status,
                    answer=None if status == 204 else answer or hints["return"],
                    errors=errors or {},
                    changes=method != "GET" if changes is None else changes,
                    public=public,
                )
            )
            return handler

        return register


def reply(answer: BaseModel | str | None, status: int = 200, location: str | None = None) -> Response:
    """`answer` is a model or JSON text, and `location` is below the prefix."""
    text = answer.model_dump_json() if isinstance(answer, BaseModel) else answer
    response = Response(text and text + "\n", status, content_type=JSON)
    if text is None:
        del response.headers["Content-Type"]
    if location:
        response.location = f"{PREFIX}/{location}"
    return response


def _validate(validator: Callable[[Any], BaseModel], data: Any, whole: str) -> BaseModel:
    try:
        return validator(data)
    except ValidationError as error:
        raise invalid(error, whole) from None


def _read_query(model: type[BaseModel]) -> BaseModel:
    lists = {name for name, field in model.model_fields.items() if get_origin(field.annotation) is tuple}
    data = {name: values if name in lists or len(values) > 1 else values[0] for name, values in request.args.lists()}
    return _validate(model.model_validate, data, "the query")


def _read_body() -> bytes:
    """The body, within the limits. An empty one is an empty object."""
    too_large = ProblemError(413, f"the body is larger than {LARGEST_BODY} bytes")
    if (request.content_length or 0) > LARGEST_BODY:
        raise too_large
    try:
        # The server's own stream ends with the body, chunked or not.
        body: bytes = request.input_stream.read(LARGEST_BODY + 1)
    except (OSError, ValueError):
        raise ProblemError(400, "the body could not be read to its end") from None
    if len(body) > LARGEST_BODY:
        raise too_large
    if not body:
        return b"{}"
    if not request.is_json:
        raise ProblemError(415, f"send the body with 'Content-Type: {JSON}'")
    depths = accumulate(1 if bracket in b"[{" else -1 for bracket in _NOT_BRACKETS.sub(b"", body))
    if any(depth > DEEPEST_BODY for depth in depths):
        raise InputError(f"the body is nested more than {DEEPEST_BODY} levels deep")
    return body
