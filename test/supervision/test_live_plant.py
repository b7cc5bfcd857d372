"""The live learner and its controllers on a plant that moves, with a fault in the way."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import cont2discrete
from support import wheeled
from support.hosts import Hosts
from support.live import as_fleet, as_gain, scalar_fleet
from support.reference import lqr
from support.world import LEARNER, World

from lqr_learning import Gain, Law
from lqr_learning.control.sensors import Sensors
from lqr_learning.gain import dump_gain
from lqr_learning.recordings.from_arrays import recording_from_arrays
from lqr_learning.supervision.attempt import Attempt
from lqr_learning.supervision.phases import Phase
from lqr_learning.supervision.watch import Watch

PERIOD, WATCHDOG = 0.02, 0.1
LIVE = {'min_duration': 6, 'tolerance': 0.5, 'watch': 2}


class Robots(World):
    """Three coupled agents, whose drivers time out. A `deaf` one gets no commands.

    `lost` has the (controller, topic) pairs on which nothing arrives. Every goal is at `goal`.
    """

    def __init__(self, data, folder):
        super().__init__(as_fleet(data), Hosts(folder))
        self.A, self.B = np.array(data['simulation']['A']), np.eye(3)[:, : self.fleet.m]
        self._F, self._G, *_ = cont2discrete((self.A, self.B, np.eye(3), 0 * self.B), PERIOD)
        self.state, self.deaf, self.glitch = np.zeros(3), set(), None
        self.lost, self.goal = set(), 0.0
        self._held = dict.fromkeys(self.agents, (0.0, -math.inf))
        self._noise = np.random.default_rng(0)

    def run(self, seconds, until=None):
        for _ in range(round(seconds / PERIOD)):
            u = [u if self.wall - then < WATCHDOG else 0 for u, then in self._held.values()]
            self.state = self._F @ self.state + self._G @ u
            measured = self.state + 1e-3 * self._noise.normal(size=3)
            if self.glitch is not None:
                measured[0], self.glitch = self.glitch, None
            self.x = {name: [x] for name, x in zip(self.x, measured, strict=True)}
            self.step(PERIOD)
            if self.learner.phase is until:
                return
        assert until is None, self.hosts.voice

    def heard_by(self, name, source):
        if (name, source.topic) in self.lost:
            return None
        return [self.goal] if source.is_setpoint else self.x[source.agent]

    def sent(self, name, value):
        super().sent(name, value)
        if name not in self.deaf:
            self._held[name] = value, self.wall
        if LEARNER in self.nodes:
            command = SimpleNamespace(name=['u'], effort=[value])
            self.nodes[LEARNER].receive(f'/{name}/command', command)


def probing(folder, data=None, given=None):
    robots = Robots(data or scalar_fleet(live=LIVE), folder)
    robots.start_all(given=given)
    assert robots.call('start')
    return robots


def test_a_controller_that_restarts_while_probing_does_not_spoil_the_gain(tmp_path):
    robots = probing(tmp_path)
    robots.run(2)
    robots.kill('a2')
    robots.run(0.9)
    robots.start('a2')
    # Its robot is slower to find it than the learner is.
    robots.deaf, robots.nodes['a2'].station.connected = {'a2'}, False
    robots.run(4)
    robots.deaf, robots.nodes['a2'].station.connected = set(), True
    robots.run(30, until=Phase.READY)
    learned = robots.learner.result
    assert learned.outcome.gain.centralized == pytest.approx(lqr(robots.A, robots.B)[0], abs=0.01)
    # The states are stamped by the clock of the world, in which a2 was away for 4.9 s.
    assert np.diff(learned.recording.states[0].t).max() > 4.85
    assert max(abs(u) for sent in robots.commands.values() for u in sent) <= 2


@pytest.mark.parametrize('glitch', [math.nan, 50.0])
def test_one_bad_sample_during_the_watch_rolls_nothing_back(tmp_path, glitch):
    data = scalar_fleet(live=LIVE)
    data['agents']['a1']['states'] = [{'name': 'x', 'bounds': [-20, 20]}]
    robots = probing(tmp_path, data)
    robots.run(30, until=Phase.READY)
    assert robots.call('deploy')
    robots.run(0.8)
    assert robots.learner.phase is Phase.WATCHING
    before, robots.glitch = len(robots.commands['a1']), glitch
    robots.run(5, until=Phase.DEPLOYED)
    # The law coasts over a NaN, and the other is outside the bounds.
    assert robots.commands['a1'][before:].count(0) == math.isfinite(glitch)


def test_a_state_that_stays_out_of_its_bounds_is_rolled_back(tmp_path):
    data = scalar_fleet(live=LIVE | {'watch_margin': 1e6})
    data['agents']['a1']['states'] = [{'name': 'x', 'bounds': [-20, 20]}]
    robots = probing(tmp_path, data)
    robots.run(30, until=Phase.READY)
    assert robots.call('deploy')
    robots.run(0.8)
    robots.state[0] = 40
    robots.run(0.2, until=Phase.ROLLED_BACK)
    assert robots.learner.trial.complaint == 'a1.x left its bounds'


def test_a_given_gain_may_leave_out_an_agent_that_has_no_inputs(tmp_path):
    data = scalar_fleet(live=LIVE)
    del data['agents']['a3']['inputs']
    entry = {'states': ['x'], 'inputs': ['u']}
    agents = {'a1': {'a1': [[3]]}, 'a2': {'a2': [[3]], 'a3': [[0.1]]}}
    agents = {name: {**entry, 'blocks': blocks} for name, blocks in agents.items()}
    given = as_gain({'format': 'lqr_learning/gain', 'version': 1, 'id': 'mine', 'agents': agents})
    robots = probing(tmp_path, data, given)
    robots.run(40, until=Phase.READY)
    assert robots.learner.in_force().id == 'mine'
    assert max(abs(u) for sent in robots.commands.values() for u in sent) <= 4


def awaited(robots):
    return '; '.join(robots.learner.awaited(robots.wall, robots.wall))


@pytest.mark.parametrize('deaf', [LEARNER, 'a1'])
def test_a_gain_is_neither_passed_nor_blamed_while_a_goal_is_unheard(tmp_path, deaf):
    data = scalar_fleet(live=LIVE)
    data['agents']['a1']['states'] = [
        {'name': 'x', 'setpoint_topic': '/goal', 'setpoint_field': 'data'}
    ]
    robots = Robots(data, tmp_path)
    robots.goal, robots.lost = 0.2, {(deaf, '/goal')}
    robots.start_all()
    assert robots.call('start')
    if deaf != LEARNER:
        robots.nodes[LEARNER].receive('/goal', SimpleNamespace(data=0.2))
    robots.run(30, until=Phase.READY)
    assert robots.call('deploy')
    robots.run(0.2)
    before = len(robots.commands['a1'])
    robots.run(3)
    assert robots.learner.phase is Phase.WATCHING
    assert 'the goal of a1 has not been heard on /goal' in awaited(robots)
    assert (set(robots.commands['a1'][before:]) == {0}) == (deaf == 'a1')
    robots.lost = set()
    robots.nodes[LEARNER].receive('/goal', SimpleNamespace(data=0.2))
    robots.run(3, until=Phase.DEPLOYED)


def test_probing_pauses_while_a_controller_cannot_hear_a_state_that_the_learner_hears(tmp_path):
    robots = probing(tmp_path)
    robots.run(1)
    robots.lost = {('a2', '/a2/state')}
    robots.run(1.2)
    seconds, before = robots.learner.campaign.seconds, len(robots.commands['a1'])
    robots.run(1)
    assert awaited(robots) == 'for the controller of a2, a2 is silent on /a2/state'
    assert {u for sent in robots.commands.values() for u in sent[before:]} == {0}
    assert robots.learner.campaign.seconds == seconds
    robots.lost = set()
    robots.run(0.5)
    assert robots.learner.campaign.seconds > seconds


def test_a_gain_is_not_blamed_for_what_happens_once_a_controller_has_died(tmp_path):
    robots = probing(tmp_path, scalar_fleet(live=LIVE | {'timeout': 0.1}))
    robots.run(30, until=Phase.READY)
    assert robots.call('deploy')
    robots.run(0.8)
    robots.kill('a1')
    robots.run(0.2)
    robots.state[0] = 10
    robots.run(0.5)
    assert awaited(robots) == 'no command is heard on /a1/command'
    robots.start('a1')
    robots.run(6, until=Phase.DEPLOYED)


def test_a_sound_gain_is_not_blamed_for_a_bad_one_that_is_given_by_hand(tmp_path):
    robots = probing(tmp_path)
    robots.run(30, until=Phase.READY)
    assert robots.call('deploy')
    robots.run(0.8)
    sound = robots.learner.in_force()
    robots.nodes['a1'].deliver('a1/gain', dump_gain(Gain.from_matrix(robots.fleet, -9 * np.eye(3))))
    robots.run(6)
    assert abs(robots.state[0]) > 3
    assert (robots.learner.phase, robots.learner.in_force()) == (Phase.WATCHING, sound)
    assert 'was given by hand' in awaited(robots)
    assert robots.call('deploy')
    robots.run(10, until=Phase.DEPLOYED)
    assert np.abs(robots.state).max() < 0.5


@pytest.mark.parametrize('heard', [False, True])
def test_the_watch_measures_the_usual_error_from_a_goal_that_is_far_from_the_setpoint(heard):
    robot, goal = wheeled.Robots(np.ones((1, 2)), np.full((1, 2), 0.2)), np.array([4.0, 4.0, 0.0])
    declared = robot.fleet(np.array([0j]))
    for state in declared['agents']['r1']['states'][:2]:
        state |= {'setpoint_topic': '/goal', 'setpoint_field': f'pose.position.{state["name"]}'}
    fleet, (t, x, u) = as_fleet(declared), robot.probed(30, start=[goal])
    data = SimpleNamespace(recording=lambda: recording_from_arrays(fleet, t, x, u))
    result = Attempt(fleet, data, None, errors=x - goal if heard else ()).run()
    law, sensors = Law(result.outcome.gain), Sensors(fleet.agents, 20, 1.0)
    watches, complaints = [], []

    def step(now, poses):
        sensors.update(sensors.sources[0], poses[0].tolist(), 0, now)
        sensors.update(sensors.sources[1], [4.0, 4.0], 0, now)
        if not watches:
            model, gain = result.outcome.model, result.outcome.gain
            watches.append(Watch(fleet, model, gain, result.typical, sensors, now))
        complaints.append(watches[0].complaint(now))
        return law.step(poses.ravel(), goal)

    wheeled.Robots(-robot.scale, robot.lag).run(step, [[4.3, 4, 0]], 20)
    assert 'from its setpoint' in next(filter(None, complaints), '')
