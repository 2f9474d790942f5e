"""Gives the controller the scenario file as it is now."""

import logging
from typing import Protocol

import eventlet

from rinp.control.state.config import Config
from rinp.control.state.journal import Journal
from rinp.model.errors import InputError
from rinp.model.scenario import Scenario
from rinp.runtime import scenario_reader
from rinp.runtime.solver import ChildSolver

_log = logging.getLogger("rinp")

_TIMEOUT = 600.0


class Reloadable(Protocol):
    """A controller, or what stands for the present one."""

    @property
    def config(self) -> Config: ...

    @property
    def journal(self) -> Journal: ...

    def reload(self, scenario: Scenario) -> None: ...


class Reloader:
    """A request that comes while the file is being read has it read once more."""

    def __init__(self, controller: Reloadable, source: str | None) -> None:
        self._controller, self._source = controller, source
        self._is_reading = self._is_due = False

    def request(self) -> None:
        self._is_due = self._is_reading
        if self._source is None:
            self._controller.reload(self._controller.config.scenario)
        elif not self._is_reading:
            self._is_reading = True
            ChildSolver(scenario_reader.command(self._source), "the reader").run((), _TIMEOUT, self._read)

    def _read(self, answer: tuple[str, str] | Exception) -> None:
        try:
            if isinstance(answer, Exception):
                raise InputError(str(answer))
            self._controller.reload(scenario_reader.decode(answer, _log.warning, eventlet.sleep))
        except InputError as error:
            self._controller.journal.emit("config-refused", f"the scenario in force stays: {error}")
        finally:
            self._is_reading = False
            if self._is_due:
                self.request()
