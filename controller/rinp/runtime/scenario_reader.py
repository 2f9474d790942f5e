"""Reads a scenario file in a process of its own, as a large one takes seconds."""

import pickle
import sys
from base64 import b64decode, b64encode
from collections.abc import Callable
from typing import Any

from rinp import formats
from rinp.model.errors import InputError
from rinp.model.scenario import Scenario

_DEMANDS_AT_A_TIME = 100


def command(source: str) -> list[str]:
    return [sys.executable, "-m", __name__, source]


def decode(answer: tuple[str, str], warn: Callable[[str], None], pause: Callable[[], None]) -> Scenario:
    """The scenario from what the command printed. `pause` is called between slices of the work."""
    warnings, scenario = _unpack(answer[0])
    for warning in warnings:
        warn(warning)
    if not isinstance(scenario, Scenario):
        raise InputError(scenario)
    demands = []
    for part in answer[1].split():
        pause()
        demands += _unpack(part)
    return scenario.model_copy(update={"demands": tuple(demands)})


def _pack(value: object) -> str:
    return b64encode(pickle.dumps(value)).decode()


def _unpack(text: str) -> Any:
    return pickle.loads(b64decode(text))


def _main(source: str) -> None:
    warnings: list[str] = []
    try:
        scenario = formats.load(source, warn=warnings.append)
    except InputError as error:
        print(_pack((warnings, str(error))), "", sep="\n")
        return
    demands, size = scenario.demands, _DEMANDS_AT_A_TIME
    parts = (_pack(demands[start : start + size]) for start in range(0, len(demands), size))
    print(_pack((warnings, scenario.model_copy(update={"demands": ()}))), " ".join(parts), sep="\n")


if __name__ == "__main__":
    _main(sys.argv[1])
