"""The base of the data that the service gives out."""

from pydantic import BaseModel, ConfigDict


class Answer(BaseModel):
    """The base of all that the API sends."""

    model_config = ConfigDict(
        serialize_by_alias=True, use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )
