"""Networks that need no file: the bundled scenarios and TopoHub's."""

import os
from importlib.resources import files
from pathlib import Path

from rinp.formats.text import printable
from rinp.model.errors import InputError, suggest


def bundled() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(str(files("rinp.topologies"))).glob("*.yaml"))}


def _topohub() -> dict[str, Path]:
    folder = Path(str(files("topohub"))) / "data"
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in sorted(folder.rglob("*.json"))}


def locate(source: str) -> str:
    """The path of a file or a named network. A file wins over a name."""
    if source == "-" or (os.path.exists(source) and not os.path.isdir(source)):
        return source
    known: dict[str, Path] = {}
    for catalogue in (bundled, _topohub):
        known |= catalogue()
        if found := next((path for name, path in known.items() if name.casefold() == source.casefold()), None):
            return str(found)
    if os.path.isdir(source):
        raise InputError(printable(f"{source}: is a folder; name a file in it, or give its matrices to 'rinp series'"))
    if Path(source).suffix or os.path.isabs(source):
        raise InputError(printable(f"{source}: no such file{_suggest_file(source)}"))
    endings = [name for name in known if name.casefold().endswith(f"/{source.casefold()}")]
    hint = suggest(endings[0], endings) if endings else suggest(source[:100], known)
    fallback = f"; the names are {', '.join(bundled())} and TopoHub's, such as sndlib/germany50"
    raise InputError(printable(f"{source}: no such file or named network{hint or fallback}"))


def _suggest_file(path: str) -> str:
    folder, name = os.path.split(path)
    try:
        return suggest(name, [other for other in os.listdir(folder or ".") if Path(other).suffix == Path(name).suffix])
    except (OSError, ValueError):
        return ""
