"""From a path or a name to a scenario."""

import os
import warnings
from importlib.resources import files

from rinp.formats import scenario_file, text, trees
from rinp.model.errors import InputError, suggest
from rinp.model.scenario import Scenario


def load(source: str | os.PathLike[str], *, warn: text.Warn = warnings.warn) -> Scenario:
    """Read a scenario from a file, or by the name of a bundled one."""
    path = os.fspath(source)
    if path != "-" and not os.path.isfile(path):
        bundled = {
            file.name[:-5]: str(file) for file in files("rinp.topologies").iterdir() if file.name[-5:] == ".yaml"
        }
        if path not in bundled and not os.path.exists(path):
            raise InputError(f"{text.printable(path)}: no such file or bundled scenario{suggest(path, bundled)}")
        path = bundled.get(path, path)
    document = text.read(path, warn)
    data, repeats = trees.parse(document)
    return scenario_file.validate(data, document, repeats)
