"""A Hypothesis state machine of an operator, a bad network and restarts, around a `World`.

It judges by the commands that are sent and the files that are stored, and keeps its own account of
who has heard a stop. So it does not depend on how the nodes are built.
"""

import math
import tempfile
from collections import Counter
from pathlib import Path

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from support.live import SAFE, as_fleet, resting_fleet, uniform_gain
from support.world import LEARNER, World

PROMISES = {
    'holds': 'A controller that has heard a stop, or restarts into one, is safe until a resume',
    'spreads': 'A stop reaches every controller that any path leads to',
    'one law': 'A connected fleet comes to one law, judged by its numbers',
    'rollback': 'No rollback loses the gain that held the fleet, or leaves the rejected one',
    'history': 'No stored gain is overwritten',
}
FLEET = as_fleet(resting_fleet())
AGENTS = [agent.name for agent in FLEET.agents]
NODES = [LEARNER, *AGENTS]
# Gain 2 is gain 1 with its numbers edited and its id left.
GAINS = {None: None, **{k: uniform_gain(FLEET, k, name) for k, name in enumerate('aabc', 1)}}
# Seconds in which a controller has joined, a stop has gone round, and a switch is over.
ENOUGH = 2.0

nodes, sizes = st.sampled_from(NODES), st.sampled_from([1, 2, 3, 4])


class BrokenPromiseError(AssertionError):
    pass


class Witness(World):
    """Knows since which event each node has been aware of a stop that no resume has followed."""

    def __init__(self, hosts, check, tally):
        super().__init__(FLEET, hosts)
        self.aware, self.bound_to_hear = {}, set()
        self._check, self._tally = check, tally

    def call(self, service, name=LEARNER):
        if service == 'stop':
            self.aware.setdefault(name, next(self.events))
        elif service == 'resume':
            self.aware.clear()
        return super().call(service, name)

    def deliver(self, packet):
        tells = packet.sent > self.aware.get(packet.source, math.inf) and '/' not in packet.topic
        if tells and self.nodes.get(packet.target) is packet.process:
            self.aware.setdefault(packet.target, next(self.events))
        super().deliver(packet)

    def step(self, seconds, sense=True):
        self._tally['ticks'] += 1
        super().step(seconds, sense)

    def sent(self, name, value):
        super().sent(name, value)
        if name in self.aware or name in self.bound_to_hear:
            self._check('holds', value == SAFE, f'{name} sent {value} in a stopped fleet')

    def hearers(self, sources):
        """Return the running nodes that one of the sources has a sound link to."""
        return {
            target
            for target in self.nodes.keys() - self.slow
            for source in self.nodes.keys() & sources
            if source != target and (source, target) not in self.cuts
        }


class FleetMachine(RuleBasedStateMachine):
    """`hosts` makes the nodes, given the learner's folder. `tally` counts steps and checks."""

    def __init__(self, hosts, promises=tuple(PROMISES), tally=None, scratch=None):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory(dir=scratch)
        self.promises, self.tally = promises, Counter() if tally is None else tally
        self.world = Witness(hosts(Path(self.folder.name)), self.check, self.tally)
        self.stored = {}

    def check(self, promise, holds, otherwise):
        self.tally[promise] += 1
        if promise in self.promises and not holds:
            raise BrokenPromiseError(f'{promise}: {otherwise}')

    def teardown(self):
        self.folder.cleanup()

    @initialize(own=st.none() | sizes, given=sizes, deployed=st.booleans())
    def begin(self, own, given, deployed):
        self.world.start_all(GAINS[own], GAINS[given])
        if deployed:
            self.world.call('deploy')
            self.world.run(0.5)

    @rule(service=st.sampled_from(['start', 'deploy', 'rollback']))
    def call_the_learner(self, service):
        if LEARNER in self.world.nodes:
            self.world.call(service)

    @rule(name=nodes, service=st.sampled_from(['stop', 'resume']))
    def call_any_node(self, name, service):
        if name in self.world.nodes:
            self.world.call(service, name)

    @rule(seconds=st.sampled_from([0.05, 0.1, 0.3, 1.6]))
    def wait(self, seconds):
        self.world.run(seconds)

    @rule(name=nodes)
    def kill(self, name):
        self.world.kill(name)

    @rule(name=nodes, gain=st.none() | sizes, skew=st.sampled_from([0, -60, 60]), new=st.booleans())
    def restart(self, name, gain, skew, new):
        """Restart a node, on a `new` disk perhaps. One that a stopped node can reach is tried."""
        world = self.world
        world.skew[name] = skew
        if new:
            world.aware.pop(name, None)
            world.hosts.forget_stops(name)
        world.start(name, GAINS[gain])
        if name in world.hearers(world.aware):
            world.bound_to_hear = {name}
            world.run(ENOUGH)
            world.bound_to_hear = set()

    @rule(sender=nodes, receiver=nodes)
    def cut_or_mend_one_way(self, sender, receiver):
        self.world.cuts ^= {(sender, receiver)}

    @rule(name=nodes)
    def delay_or_hasten(self, name):
        self.world.slow ^= {name}

    @rule()
    def lose_messages(self):
        self.world.lose_what_is_under_way()

    @precondition(lambda self: self.world.delayed)
    @rule(places=st.lists(st.integers(0, 200), min_size=1, max_size=4))
    def deliver_late_and_again(self, places):
        for place in places:
            self.world.deliver(self.world.delayed[place % len(self.world.delayed)])

    @rule(name=nodes)
    def stop_and_see_it_spread(self, name):
        world = self.world
        if name in world.nodes:
            world.call('stop', name)
            reached = {name}
            for _ in NODES:
                reached |= world.hearers(reached)
            world.run(ENOUGH)
            sent = world.run(0.05)
            driving = [agent for agent in reached - {LEARNER} if sent[agent] - {SAFE}]
            self.check('spreads', not driving, f'{driving} still drive')

    @rule()
    def mend_everything(self):
        self.settle()

    def settle(self):
        """Connect and resume the fleet, and return the size of the gain that all run, if any."""
        world = self.world
        world.cuts, world.slow, world.delayed = set(), set(), []
        for name in NODES:
            if name not in world.nodes:
                world.start(name)
        world.run(ENOUGH)
        world.call('resume')
        world.run(0.7)
        laws = self.laws()
        if world.nodes[LEARNER].has_gain:
            self.check('one law', len(laws) == 1 and laws != {0}, f'the gains are {laws}')
        return laws.pop() if len(laws) == 1 else 0

    @rule(
        gain=sizes,
        after=st.sampled_from([0, 0.1, 0.2, 1]),
        calls=st.integers(1, 3),
        restarted=st.none() | st.sampled_from(AGENTS),
    )
    def deploy_and_roll_back(self, gain, after, calls, restarted):
        world = self.world
        world.start(LEARNER, GAINS[gain])
        before = self.settle()
        if before == gain or (not before and gain in self.laws()):
            return
        world.call('deploy')
        if after:
            world.run(after)
        if after == 1:
            self.check('one law', self.laws() == {gain}, f'not all run the deployed gain {gain}')
        if after == 1 and restarted:
            world.start(restarted, GAINS[gain])
            world.run(ENOUGH)
        for _ in range(calls):
            world.call('rollback')
            world.run(0.1)
        world.run(0.5)
        laws = self.laws()
        kept = laws == {before} if before else gain not in laws
        self.check('rollback', kept, f'from {before} to {gain} and back, the gains are {laws}')

    @invariant()
    def no_stored_gain_changes(self):
        self.tally['rules'] += 1
        for path in Path(self.folder.name, 'history').glob('*.json'):
            self.stored.setdefault(path, path.read_bytes())
        for path, content in self.stored.items():
            self.check('history', path.read_bytes() == content, f'{path.name} has changed')

    def laws(self):
        """Return the sizes of the gains that the controllers run, with 0 for none."""
        sent = self.world.run(0.05)
        return {round(-value) for values in sent.values() for value in values or [0]}
