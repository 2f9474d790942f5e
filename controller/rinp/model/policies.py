"""The names of the admission policies: rinp's own, and those that installed packages add."""

from importlib.metadata import entry_points
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from rinp.model.errors import suggest

OWN = ("primal-dual", "primal-dual-overbook", "fit", "adaptive")
BASELINES = ("fewest-hops", "shortest-path")
"""Only the simulator has these."""
GROUP = "rinp.admission"


def plugin_names() -> list[str]:
    """A package cannot replace one of rinp's policies."""
    return sorted(entry_points(group=GROUP).names - {*OWN, *BASELINES})


def load_plugin(name: str) -> Any:
    """What the entry point names. This runs the package's code, which may raise anything."""
    return entry_points(group=GROUP)[name].load()


def _usable(name: str) -> str:
    if name in OWN:
        return name
    if name not in (plugins := plugin_names()):
        known = [*OWN, *plugins]
        hint = suggest(name, known) or f"; use one of {', '.join(known)}, or install the package that adds it"
        raise ValueError(f"unknown policy {name!r}{hint}")
    try:
        load_plugin(name)
    except (Exception, SystemExit) as error:
        raise ValueError(f"the policy {name!r} cannot be loaded: {error!r}") from None
    return name


Policy = Annotated[str, AfterValidator(_usable), Field(examples=list(OWN))]
