"""The scenario file, and one reader for each outside format."""

from rinp.formats.loading import load
from rinp.formats.scenario_file import dump

__all__ = ["dump", "load"]
