"""The scenario file, and one reader for each outside format."""

from rinp.formats.loading import from_data, from_networkx, load
from rinp.formats.options import ReadOptions
from rinp.formats.scenario_file import dump

__all__ = ["ReadOptions", "dump", "from_data", "from_networkx", "load"]
