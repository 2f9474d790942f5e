"""The simulated network with a standby, which follows the leader through a log in memory."""

import random
from itertools import count

from rinp.control.controller import Controller
from rinp.control.follower import Follower
from rinp.control.service.operations import Operations
from rinp.control.state.replica import Replica
from tests.control.network import SECRET, Network, Solver


class Log:
    """Stores each change at once."""

    def __init__(self, changes):
        self.changes, self.is_leading, self.failure = changes, True, None

    @property
    def stored(self):
        return len(self.changes)

    def append(self, records):
        self.changes.append(dict(records))
        return len(self.changes)

    def wait(self, number):
        pass


class Standby:
    def __init__(self, network):
        self.scenario, self.store, self.solver, self.read = network.scenario, Replica("shared"), Solver(), 0
        clock = lambda: network.time  # noqa: E731
        self.controller = Controller(self.scenario, self.store, self.solver, clock, SECRET, restore=False)
        self.controller.tasks.timer = count(step=1e-4).__next__
        self.follower, self._network = Follower(self.controller, self.store), network

    def catch_up(self, most=None):
        changes = self._network.changes[self.read :][:most]
        self.read += len(changes)
        self.follower.receive({key: text for each in changes for key, text in each.items()}, self._network.time)
        self.controller.flush()


class StandbyNetwork(Network):
    """Each restart is a takeover. The standby lags by chance, and a dying leader has sent some of its messages."""

    def __init__(self, scenario, seed=0):
        self.changes, self.random, self.standby, self.takeovers = [], random.Random(seed), None, 0
        super().__init__(scenario)

    def fail_store(self, fails=True):
        self.controller.store.log.failure = "cannot write the state" if fails else None

    def start(self):
        standby = self.standby if self.standby and self.standby.scenario is self.scenario else Standby(self)
        self.takeovers += standby is self.standby
        standby.catch_up()
        assert standby.follower.take_over(), "give the Follower a handler for each new kind of record"
        standby.store.log = Log(self.changes)
        self.controller, self.solver, self.standby = standby.controller, standby.solver, Standby(self)
        self.controller.journal.listeners.append(self.events.append)
        self.operations = Operations(self.controller)
        for switch in self.switches.values():
            if switch.powered:
                self.connect(switch.dpid)

    def kill(self):
        self.controller.store.log.is_leading = False
        for switch in self.switches.values():
            if self.controller.store._pending:  # What comes from it has not left.
                switch.inbox.clear()
            for _ in range(self.random.randint(0, len(switch.inbox))):
                switch.inbox.popleft()()
        super().kill()

    def tick(self):
        super().tick()
        if self.standby.scenario is not self.scenario:
            self.standby = Standby(self)
        if self.random.random() < 0.7:
            self.standby.catch_up(self.random.choice([1, 3, None]))
