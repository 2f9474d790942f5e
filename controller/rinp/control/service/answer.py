"""The base of the data that the service gives out."""

from pydantic import BaseModel, ConfigDict

LARGEST_PAGE = 1000
"""The most items on one page of a list."""


class Answer(BaseModel):
    """The base of all that an operator is told."""

    model_config = ConfigDict(
        serialize_by_alias=True, use_attribute_docstrings=True, json_schema_serialization_defaults_required=True
    )
