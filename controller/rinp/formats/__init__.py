"""The scenario file, and one reader for each outside format."""

from rinp.formats.loading import ReadOptions, from_networkx, load
from rinp.formats.scenario_file import dump

__all__ = ["ReadOptions", "dump", "from_networkx", "load"]
