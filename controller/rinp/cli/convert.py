"""rinp convert"""

import sys
from typing import Annotated

import typer

from rinp.cli.source import takes_scenario
from rinp.formats import dump
from rinp.model.scenario import Scenario


@takes_scenario
def command(
    scenario: Scenario,
    as_json: Annotated[bool, typer.Option("--json", help="Write JSON instead of YAML.")] = False,
) -> None:
    """Write any supported network file as a scenario, on standard output. Rates are plain Mbit/s."""
    # Bytes, so that the file is UTF-8 whatever the locale.
    sys.stdout.buffer.write(dump(scenario, as_json).encode())
