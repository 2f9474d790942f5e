"""The JSON Schema of the scenario file, for editors."""

import json
from typing import Any

from rinp.model.scenario import Scenario

_NAME = {"type": "string", "minLength": 1, "maxLength": 256}


def json_schema() -> str:
    """The models' schema, widened by the short forms that the reader accepts."""
    schema = Scenario.model_json_schema()
    definitions, switches = schema["$defs"], schema["properties"]["switches"]
    for named in ("Demand", "Host", "ComputeHost", "TrafficClass"):
        definitions[named]["required"].remove("name")
    definitions["Switch"]["properties"]["dpid"]["anyOf"].append({"type": "string"})
    schema["properties"]["switches"] = {
        "description": switches["description"],
        "anyOf": [
            {"type": "object", "additionalProperties": {"anyOf": [switches["additionalProperties"], {"type": "null"}]}},
            {"type": "array", "items": _NAME, "uniqueItems": True},
        ],
    }
    return json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **_tidy(schema)}, indent=1) + "\n"


def _tidy(node: Any) -> Any:
    if isinstance(node, list):
        return [_tidy(item) for item in node]
    if not isinstance(node, dict):
        return node
    if _NAME.items() <= node.items():
        node = node | {
            "type": ["string", "number", "boolean"]
        }  # An editor's YAML parser makes these of `010` and `NO`.
    return {key: _tidy(value) for key, value in node.items() if key != "title"}
