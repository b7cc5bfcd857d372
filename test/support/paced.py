"""A controller with its pacing, on a clock that the test moves."""

from lqr_learning.control.controller import Controller
from lqr_learning.control.pacing import WallPace

EPOCH = 1000.0


class Paced:
    """Keeps the first entry of every command in `sent`, and its time in `times`."""

    def __init__(self, fleet, agent, gain):
        self.controller = Controller(fleet, agent, gain)
        self.sources = self.controller.sensors.sources
        self.sent, self.times, self.now = [], [], 0.0
        self._pace = WallPace(self.controller, self._send, 0.0)

    def hear(self, now, values, stamp=None, source=0, age=0.0):
        """Deliver a message, stamped now unless told otherwise. A stamp of −EPOCH is none."""
        self.wait(now)
        stamp = EPOCH + (now if stamp is None else stamp)
        self._pace.receive(self.sources[source], values, round(stamp * 1e9), now, age)

    def wait(self, now):
        """Let the time pass."""
        while self._pace.deadline < now:
            self.now = self._pace.deadline
            self._pace.tick(self.now)
        self.now = now

    def deliver(self, now, message, source=0):
        """Deliver a whole message, as the node does."""
        values = self.sources[source].read(message)
        self.hear(now, values, self.sources[source].stamp_of(message) * 1e-9 - EPOCH, source)

    def warnings(self):
        """Return what the diagnostics would say of the agent's own topics."""
        name, timeout = self.controller.agent.name, self.controller.sensors.timeout
        found = [s.complaint(None, self.now, timeout) for s in self.sources if s.agent == name]
        found += [text for text in self.controller.problems(self.now) if name in text]
        return '; '.join(filter(None, found))

    def _send(self, command, _):
        self.sent.append(command[0])
        self.times.append(self.now)
