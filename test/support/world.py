"""A learner and its controllers without ROS, on a network that a test can disturb.

The nodes' own objects exchange the texts that they would publish. Each host has a clock of its own.
Nothing here imports the package, so that `benchmarks.protocol` can put another release on it.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from types import SimpleNamespace

LEARNER = 'learner'
STEP, BUFFER = 0.05, 30


@dataclass(frozen=True)
class Packet:
    """A message on its way to one process. It is lost if that process has ended.

    `sent` is its place among the world's events.
    """

    source: str
    target: str
    process: object
    topic: str
    text: str
    sent: int


class World:
    """Every agent rests at `x`, and `commands` has all that its controller sent.

    `cuts` holds the (source, target) pairs that lose everything. What is sent to a `slow` host
    waits in `delayed` until the test delivers it. A node that is `asleep` does nothing, and gets
    the first messages that were sent meanwhile when it wakes, as from a socket's buffer.
    """

    def __init__(self, fleet, hosts):
        self.fleet, self.hosts, self.wall = fleet, hosts, 1000.0
        self.agents = [agent.name for agent in fleet.agents if agent.inputs]
        self.x = {agent.name: [1.0] * len(agent.states) for agent in fleet.agents}
        self.nodes, self.cuts, self.slow, self.delayed = {}, set(), set(), []
        self.asleep = {}
        self.skew = defaultdict(float)
        self.commands = {agent: [] for agent in self.agents}
        self.events = itertools.count()
        self._queue, self._latched = [], {}

    @property
    def learner(self):
        return self.nodes[LEARNER].supervisor

    def start(self, name, gain=None, fleet=None):
        """Start or restart a node. Its latched topics go with it, and it is sent the others'."""
        self.kill(name)
        make = self.hosts.learner if name == LEARNER else self.hosts.controller
        self.nodes[name] = make(
            name,
            fleet or self.fleet,
            gain,
            lambda topic, text: self.send(name, topic, text),
            lambda: self.wall + self.skew[name],
        )
        for (source, topic), text in self._latched.items():
            self._post(source, name, topic, text)

    def start_all(self, gain=None, given=None):
        """Start the controllers with `gain` and the learner with `given`, and let them meet."""
        for agent in self.agents:
            self.start(agent, gain)
        self.start(LEARNER, given)
        self.run(2)

    def kill(self, name):
        self.nodes.pop(name, None)
        self.asleep.pop(name, None)
        self._latched = {key: text for key, text in self._latched.items() if key[0] != name}

    def sleep(self, name):
        self.asleep[name] = self.nodes.pop(name), []

    def wake(self, name):
        self.nodes[name], waiting = self.asleep.pop(name)
        self._queue += waiting[:BUFFER]

    def call(self, service, name=LEARNER):
        return self.nodes[name].call(service)

    def send(self, source, topic, text):
        if '/' in topic:
            self._latched[source, topic] = text
        for target in *self.nodes, *self.asleep:
            self._post(source, target, topic, text)

    def deliver(self, packet):
        if self.nodes.get(packet.target) is packet.process:
            packet.process.deliver(packet.topic, packet.text)

    def lose_what_is_under_way(self):
        self._queue = []

    def run(self, seconds, sense=True):
        """Let time pass. Return what each controller sent meanwhile, as a set."""
        before = {agent: len(sent) for agent, sent in self.commands.items()}
        steps = max(round(seconds / STEP), 1)
        for _ in range(steps):
            self.step(seconds / steps, sense)
        return {agent: set(sent[before[agent] :]) for agent, sent in self.commands.items()}

    def step(self, seconds, sense=True):
        self.wall += seconds
        queue, self._queue = self._queue, []
        for packet in queue:
            self.deliver(packet)
        for name, node in self.nodes.items():
            if sense and name == LEARNER:
                self._show_states(node)
            elif sense:
                self._answer(name, node)
            node.tick()

    def _post(self, source, target, topic, text):
        wanted = topic == 'order' or topic.split('/')[0] == target
        wanted = wanted or (topic == 'status' and target == LEARNER)
        if wanted and text is not None and source != target and (source, target) not in self.cuts:
            queue = self.delayed if target in self.slow else self._queue
            process, queue = self.asleep.get(target) or (self.nodes[target], queue)
            queue.append(Packet(source, target, process, topic, text, next(self.events)))

    def _answer(self, name, node):
        sensors = node.controller.sensors
        for source in sensors.sources:
            if (values := self.heard_by(name, source)) is not None:
                sensors.update(source, values, 0, node.clock())
        if (command := node.controller.command(node.clock())) is not None:
            self.sent(name, command[0])

    def heard_by(self, name, source):
        """Return what a controller hears from one of its sources in this step, if anything."""
        return self.x[source.agent]

    def sent(self, name, value):
        self.commands[name].append(round(value, 9))

    def _show_states(self, node):
        for agent in self.fleet.agents:
            names = [state.name for state in agent.states]
            message = SimpleNamespace(name=names, position=self.x[agent.name])

            node.receive(f'/{agent.name}/state', message)
