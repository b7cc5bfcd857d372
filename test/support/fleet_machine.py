"""A Hypothesis state machine of an operator, a bad network and restarts, around a `World`.

It judges by the commands that are sent and the files that are stored, and keeps its own account of
who has heard a stop, who is released, and which gains are out of date. So it does not depend on how
the nodes are built.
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
    'no return': 'Only `deploy` brings back a gain that was replaced or rolled back',
    'reboot': 'After a reboot of all nothing moves, and `deploy` brings back the last gain',
    'spare': 'A spare controller gets the gain that its neighbours run, with no learner',
    'released': 'A released controller sends nothing until `engage`',
    'cancel': '`cancel` ends a probing, and leaves the gain in force',
    'history': 'No stored gain is overwritten',
}
FLEET = as_fleet(resting_fleet())
AGENTS = [agent.name for agent in FLEET.agents]
NODES = [LEARNER, *AGENTS]
# Gain 2 is gain 1 with its numbers edited and its id left.
GAINS = {None: None, **{k: uniform_gain(FLEET, k, name) for k, name in enumerate('aabc', 1)}}
# Seconds in which a controller has joined, a stop has gone round, and a switch is over.
ENOUGH = 2.0
# Seconds in which an engaged controller's command has become its law's.
HAND_BACK = 22.0
# The services that earlier releases lack.
NEWER = 'cancel', 'release', 'engage'
# Seconds in which a controller that hears nobody has given up listening.
DISCOVERY = 5.5

nodes, agents, sizes = map(st.sampled_from, (NODES, AGENTS, [1, 2, 3, 4]))
some_nodes = st.sets(nodes)


class BrokenPromiseError(AssertionError):
    pass


class Witness(World):
    """Knows since which event each node has been aware of a stop that no resume has followed."""

    def __init__(self, hosts, check, tally):
        super().__init__(FLEET, hosts)
        self.aware, self.bound_to_hear, self.released, self.outdated = {}, set(), set(), set()
        self.excused, self.is_handing_back = set(), False
        self._check, self._tally = check, tally

    def call(self, service, name=LEARNER):
        if service == 'stop':
            self.aware.setdefault(name, next(self.events))
        elif service == 'resume':
            self.aware.clear()
        elif service == 'release':
            self.released.add(name)
            self.is_handing_back = True
        elif service == 'engage':
            self.released.discard(name)
        if service in NEWER and not getattr(self.hosts, 'knows_cancel_and_release', False):
            return False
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
        if self.released:
            self._check('released', name not in self.released, f'{name} sent {value}')
        if self.outdated and name not in self.excused:
            self._check('no return', round(-value) not in self.outdated, f'{name} sent {value}')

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

    @rule(service=st.sampled_from(['start', 'cancel', 'deploy', 'rollback']))
    def call_the_learner(self, service):
        if LEARNER in self.world.nodes:
            self.world.call(service)

    @rule(name=nodes, service=st.sampled_from(['stop', 'resume']))
    def call_any_node(self, name, service):
        if name in self.world.nodes:
            self.world.call(service, name)

    @rule(name=agents, service=st.sampled_from(['release', 'engage']))
    def call_a_controller(self, name, service):
        if name in self.world.nodes:
            self.world.call(service, name)

    @rule(name=nodes)
    def sleep_or_wake(self, name):
        if name in self.world.nodes:
            self.world.sleep(name)
        elif name in self.world.asleep:
            self.world.wake(name)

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
            self.wipe(name)
        world.start(name, GAINS[gain])
        if name in world.hearers(world.aware):
            world.bound_to_hear = {name}
            world.run(ENOUGH)
            world.bound_to_hear = set()

    def wipe(self, name):
        self.world.kill(name)
        self.world.aware.pop(name, None)
        self.world.released.discard(name)
        self.world.hosts.forget_stops(name)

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
            if name in world.asleep:
                world.wake(name)
            elif name not in world.nodes:
                world.start(name)
        world.run(ENOUGH)
        world.call('resume')
        for name in AGENTS:
            world.call('engage', name)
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

    def deployed(self, gain):
        """Bring a whole fleet onto a gain, and tell whether that went."""
        world = self.world
        self.settle()
        for _ in range(2):  # After a reboot, the first may bring back the last gain.
            world.start(LEARNER, GAINS[gain])
            world.run(0.5)
            world.call('deploy')
            world.run(1)
            if self.laws() == {gain}:
                return True
        return False

    @rule(
        gains=st.permutations([1, 3, 4]),
        absent=nodes,
        asleep=st.booleans(),
        undo=st.booleans(),
        kept=some_nodes,
        wiped=some_nodes,
        with_file=st.booleans(),
    )
    def outdate_a_gain_behind_a_nodes_back(
        self, gains, absent, asleep, undo, kept, wiped, with_file
    ):
        """One node misses a rollback or a switch, all but the `kept` restart, and it comes back.

        A learner that missed it has been replaced by another. One of the others keeps its disk, or
        the fleet could not know.
        """
        world, (first, second, third) = self.world, gains
        if not (self.deployed(first) and self.deployed(second)):
            return
        sleeper = None
        if absent == LEARNER:
            world.sleep(LEARNER)
            sleeper = world.asleep.pop(LEARNER)
            world.start(LEARNER, GAINS[third])
        elif asleep:
            world.sleep(absent)
        else:
            world.cuts = {pair for other in NODES for pair in ((other, absent), (absent, other))}
        world.run(ENOUGH)
        world.call('rollback' if undo or absent != LEARNER else 'deploy')
        world.run(1)
        world.outdated, world.excused = {second}, {absent}
        others = [name for name in NODES if name != absent]
        for name in (name for name in others if name not in kept):
            if name in wiped and name != others[-1]:
                self.wipe(name)
            world.start(name, GAINS[second] if with_file and name != LEARNER else None)
        world.run(DISCOVERY)
        if sleeper:
            world.kill(LEARNER)
            world.asleep[LEARNER] = sleeper
        self.settle()
        world.excused = set()
        world.run(1)
        world.outdated = set()

    @rule(gains=st.permutations([1, 3, 4]), wiped=some_nodes, with_file=st.booleans())
    def reboot_everything(self, gains, wiped, with_file):
        world, (old, last, _) = self.world, gains
        if not (self.deployed(old) and self.deployed(last)):
            return
        for name in NODES:
            world.kill(name)
        for name in NODES:
            if name in wiped and name != AGENTS[-1]:
                self.wipe(name)
            world.start(name, GAINS[old] if with_file else None)
        sent = set().union(*world.run(DISCOVERY).values())
        self.check('reboot', sent <= {SAFE}, f'{sent} was sent unasked')
        world.call('deploy')
        world.run(1)
        self.check('reboot', (laws := self.laws()) == {last}, f'{laws} came back, not {last}')

    @rule(gain=sizes, spares=st.lists(agents, min_size=1, max_size=3))
    def swap_in_spares_with_no_learner(self, gain, spares):
        if not self.deployed(gain):
            return
        self.world.kill(LEARNER)
        for name in spares:
            self.wipe(name)
            self.world.start(name)
            self.world.run(ENOUGH + 1)
            self.check('spare', (laws := self.laws()) == {gain}, f'the gains are {laws}')

    @rule(gain=sizes)
    def probe_and_cancel(self, gain):
        if not self.deployed(gain):
            return
        self.world.call('start')
        self.world.run(0.5)
        self.world.call('cancel')
        self.world.run(0.5)
        sent = set().union(*self.world.run(0.5).values())
        off = max((abs(value + gain) for value in sent), default=math.inf)
        self.check('cancel', off < 0.001, f'the commands are up to {off:.3f} off the gain')

    @invariant()
    def no_stored_gain_changes(self):
        self.tally['rules'] += 1
        for path in Path(self.folder.name, 'history').glob('*.json'):
            self.stored.setdefault(path, path.read_bytes())
        for path, content in self.stored.items():
            self.check('history', path.read_bytes() == content, f'{path.name} has changed')

    def laws(self):
        """Return the sizes of the gains that the controllers run, with 0 for none."""
        world = self.world
        if world.is_handing_back:
            world.run(HAND_BACK)
        sent = world.run(0.05)
        laws = {round(-value) for values in sent.values() for value in values or [0]}
        world.is_handing_back &= 0 in laws
        return laws
