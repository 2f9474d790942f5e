"""The OpenAPI document, from the models that validate requests and shape answers."""

import inspect
import re
from collections.abc import Iterator, Sequence
from http import HTTPStatus
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, models_json_schema

from rinp.api.problems import MEDIA_TYPE, Problem
from rinp.api.routing import DEEPEST_BODY, JSON, LARGEST_BODY, PREFIX, Endpoint
from rinp.control.service.status import VERSION

Json = dict[str, Any]

PLAN_ID = "latest|[0-9]+"

_PART = re.compile(r"<(\w+):(\w+)>")
_PART_SCHEMAS = {
    "int": {"type": "integer", "minimum": 0},
    "path": {"type": "string", "minLength": 1},
    "plan": {"type": "string", "pattern": f"^({PLAN_ID})$"},
}


class _Untitled(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def document(endpoints: Sequence[Endpoint], needs_token: bool) -> Json:
    models: list[tuple[Any, JsonSchemaMode]] = [(Problem, "serialization")]
    models += [(each.inputs["body"], "validation") for each in endpoints if "body" in each.inputs]
    models += [(each.answer, "serialization") for each in endpoints if isinstance(each.answer, type)]
    template = "#/components/schemas/{model}"
    found, schemas = models_json_schema(models, ref_template=template, schema_generator=_Untitled)
    references = {model: reference for (model, _), reference in found.items()}
    paths: Json = {}
    for endpoint in endpoints:
        paths.setdefault(_PART.sub(r"{\2}", endpoint.rule), {})[endpoint.method.lower()] = _operation(
            endpoint, references
        )
    description = (
        "Rates are Mbit/s and times are seconds. With RINP_TOKEN set, requests need it as a bearer token. "
        f"A body has at most {LARGEST_BODY} bytes and {DEEPEST_BODY} levels."
    )
    return {
        "openapi": "3.1.0",
        "info": {"title": "rinp", "version": VERSION, "description": description},
        "tags": [{"name": topic} for topic in dict.fromkeys(each.topic for each in endpoints)],
        "security": [{"token": []}] if needs_token else [],
        "paths": paths,
        "components": {"schemas": schemas["$defs"], "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }


def _operation(endpoint: Endpoint, references: dict[Any, Json]) -> Json:
    summary, _, description = (inspect.getdoc(endpoint.handler) or "").partition("\n\n")
    success: Json = {"description": HTTPStatus(endpoint.status).phrase}
    if isinstance(endpoint.answer, str):
        success["content"] = {endpoint.answer: {}}
    elif endpoint.answer:
        success["content"] = {JSON: {"schema": references[endpoint.answer]}}
    responses = {str(endpoint.status): success}
    if "(201)" in summary:
        responses["201"] = success | {"description": "Created"}
    for status, text in sorted(_errors(endpoint).items()):
        responses[str(status)] = {"description": text, "content": {MEDIA_TYPE: {"schema": references[Problem]}}}
    operation = {
        "operationId": endpoint.handler.__name__,
        "tags": [endpoint.topic],
        "summary": summary,
        "description": description,
        "parameters": list(_parameters(endpoint)),
        "responses": responses,
    }
    if body := endpoint.inputs.get("body"):
        required = any(field.is_required() for field in body.model_fields.values())
        operation["requestBody"] = {"required": required, "content": {JSON: {"schema": references[body]}}}
    return operation | ({"security": []} if endpoint.public else {})


def _errors(endpoint: Endpoint) -> dict[int, str]:
    errors = {403: "The token is read-only, or the request comes from another origin."}
    if not endpoint.public:
        errors[401] = "The token is missing or wrong."
    if endpoint.rule.startswith(PREFIX):
        errors[422] = "The request is malformed, or names something unknown."
        errors[307] = "This controller is a standby. Repeat the request, with the token, at `Location`."
        errors[503] = "No controller leads."
    if "<" in endpoint.rule:
        errors[404] = "The path is malformed."
    if "body" in endpoint.inputs:
        errors |= {413: "The body is too large.", 415: "The body is not declared as JSON."}
    if endpoint.changes:
        errors[503] = "The change could not be stored, or no controller leads."
    return errors | dict(endpoint.errors)


def _parameters(endpoint: Endpoint) -> Iterator[Json]:
    for converter, name in _PART.findall(endpoint.rule):
        yield {"name": name, "in": "path", "required": True, "schema": _PART_SCHEMAS[converter]}
    for part, place in ("query", "query"), ("headers", "header"):
        schema = endpoint.inputs[part].model_json_schema(schema_generator=_Untitled) if part in endpoint.inputs else {}
        for name, field in schema.get("properties", {}).items():
            about = {"required": name in schema.get("required", ()), "description": field.pop("description", "")}
            yield {"name": name, "in": place, **about, "schema": _without_null(field)}


def _without_null(field: Json) -> Json:
    """A parameter is left out, and never null."""
    if field.get("default", "") is not None:
        return field
    options = [option for option in field["anyOf"] if option != {"type": "null"}]
    return options[0] if len(options) == 1 else {"anyOf": options}
