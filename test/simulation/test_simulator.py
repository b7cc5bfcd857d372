"""The agents' simulators and `record`, against SciPy's integration of the whole plant."""

from collections import deque
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from support.live import as_plant, scalar_fleet
from support.plants import Plant, paper_plant, pendulums, whole

from lqr_learning.errors import InputError, LqrLearningError
from lqr_learning.simulation.record import record
from lqr_learning.simulation.simulator import LockStepSimulator, RealTimeSimulator


def declare(true, rate=100, delay=0, **simulation):
    simulation = {'A': true.A.tolist(), 'B': true.B.tolist(), **simulation}
    return true.declare(control={'rate': rate, 'delay': delay}, simulation=simulation)


def integrate(true, x, period, inputs, lag, before, load=0, load_time=0):
    """Return the states at each period, where `inputs[k]` acts from k·period + lag."""
    times = np.arange(len(inputs)) * period
    breaks = np.unique(np.round([*times, *(times + lag)], 12))
    states = {0.0: x}
    for start, end in pairwise(breaks):
        k = int(np.floor(((start + end) / 2 - lag) / period))
        push = true.B @ (inputs[k] if k >= 0 else before) + (load if start >= load_time else 0)
        path = solve_ivp(
            lambda _, x, w=push: true.A @ x + w, (start, end), x, rtol=1e-11, atol=1e-13
        )
        states[end] = x = path.y[:, -1]
    return np.array([states[t] for t in np.round(times, 12)])


def simulate_apart(plant, inputs, release=-1):
    """Feed each agent's simulator its commands, and return the states and stamps they send."""
    agents, mail = plant.fleet.agents, deque()
    sent = {agent.name: [] for agent in agents}
    simulators = {
        name: LockStepSimulator(
            plant,
            name,
            SimpleNamespace(
                send_state=lambda x, _, stamp, rows=rows: rows.append([stamp, *x]),
                send_path=lambda path, name=name: mail.append((name, path)),
            ),
        )
        for name, rows in sent.items()
    }
    for agent in agents:
        simulators[agent.name].advance(len(inputs), release)
        for u in inputs if agent.inputs else ():
            simulators[agent.name].receive_command(u[agent.u])
    while mail:
        name, path = mail.popleft()
        for simulator in simulators.values():
            if name in simulator.body.coupled:
                simulator.receive_path(name, path)
    return np.hstack([np.array(rows)[:, 1:] for rows in sent.values()]), np.array(sent['a1'])[:, 0]


def uneven_plant():
    """Agents of three sizes, one with no input, and inputs that act on other agents."""
    rng = np.random.default_rng(1)
    return Plant(rng.normal(size=(6, 6)), rng.normal(size=(6, 3)), [(1, 2), (3, 0), (2, 1)], [])


@pytest.mark.parametrize(
    ('true', 'delay', 'lag'),
    [
        (paper_plant(), 0, 0),
        (paper_plant(), None, 0),
        (paper_plant(), 0.004, 0.023),
        (pendulums(4, spring=300), 0.005, 0),
        (uneven_plant(), 0.0025, 0),
    ],
)
def test_agents_simulated_apart_follow_the_whole_plant(true, delay, lag):
    plant = as_plant({**declare(true, delay=delay), 'edges': 'none'}, delay=lag)
    inputs = 30 * np.random.default_rng(0).normal(size=(40, true.B.shape[1]))
    found, _ = simulate_apart(plant, inputs)
    total = (0.01 if delay is None else delay) + lag
    exact = integrate(true, found[0], 0.01, inputs, total, 0 * inputs[0])
    assert_allclose(found, exact, atol=1e-4 * np.abs(exact).max())


def hidden_plant(**simulation):
    """Return a plant with a load, whose first and third agents each hide their second state."""
    data = declare(paper_plant(), load={'a1.wall': 3, 'x1': -2}, **simulation)
    for name in 'a1', 'a3':
        data['agents'][name]['states'] = ['x1']
    return as_plant(data, hidden={'a1': ['wall'], 'a3': ['wall']})


SEEN, LOAD = [0, 2, 3, 4], np.array([-2, 3, -2, 0, -2, 0])


@pytest.mark.parametrize(('load_time', 'arrival'), [(None, 0), (0.1, 0.25)])
def test_simulators_send_no_hidden_state_and_feel_the_load_once_it_is_due(load_time, arrival):
    plant = hidden_plant(load_time=load_time, resets=False, initial=1)
    inputs = np.random.default_rng(0).normal(size=(40, 3))
    found, _ = simulate_apart(plant, inputs, release=15)
    start = plant.initial_state(0)
    exact = integrate(paper_plant(), start, 0.01, inputs, 0, np.zeros(3), LOAD, arrival)
    assert_allclose(found, exact[:, SEEN], atol=1e-4 * np.abs(exact).max())


@pytest.mark.parametrize('load_time', [None, 0.1])
def test_a_recording_has_no_hidden_state_and_shows_the_load(load_time):
    plant = hidden_plant(load_time=load_time, episodes=2, duration=0.3, initial=1)
    samples = record(plant)
    x, u = samples.x[samples.episode == 1], samples.u[samples.episode == 1]
    exact = integrate(paper_plant(), plant.initial_state(1), 0.01, u, 0, u[0], LOAD, load_time or 0)
    assert_allclose(x, exact[:, SEEN], atol=1e-8)


def test_a_hidden_state_starts_where_it_would_rest_at_the_setpoint():
    """Air at 20 loses half of that, which a radiator at 30 makes up for."""
    data = declare(whole([[-1.5, 1], [1, -1]], [[0], [1]]), hidden={'a1': ['radiator']})
    data['agents']['a1']['states'] = [{'name': 'air', 'setpoint': 20}]
    assert as_plant(data).initial_state(0)[1] == pytest.approx(30)


def test_a_real_time_simulator_times_the_load_from_its_first_command():
    data = declare(whole([[0, 1], [0, 0]], [[0], [0]]), load={'speed': 2}, load_time=0.015)
    data['agents']['a1']['states'] = ['x1']
    sent = []
    outlet = SimpleNamespace(send_state=lambda x, *_: sent.extend(x), send_path=lambda _: None)
    plant = as_plant(data, hidden={'a1': ['speed']}, initial=0)
    simulator = RealTimeSimulator(plant, 'a1', outlet, now=1_000_000_000)
    simulator.step()
    simulator.receive_command([0.0], stamp=1_010_000_000)
    for _ in range(3):
        simulator.step()
    assert_allclose(sent, [0, 0, 0.01**2, 0.02**2], atol=1e-12)


@pytest.mark.parametrize('lock_step', [True, False])
def test_a_plant_that_overflows_stops_its_simulator_and_is_named(lock_step):
    plant = as_plant(declare(whole([[-1, 0], [0, 500]], [[1], [1]]), resets=False))
    sent = []
    outlet = SimpleNamespace(send_state=lambda x, *_: sent.extend(x), send_path=lambda _: None)

    def run():
        if lock_step:
            simulator = LockStepSimulator(plant, 'a1', outlet)
            simulator.advance(200, -1)
            for _ in range(200):
                simulator.receive_command([0.0])
        else:
            simulator = RealTimeSimulator(plant, 'a1', outlet, now=1_000_000_000)
            simulator.receive_command([0.0], stamp=1_000_000_000)
            for _ in range(200):
                simulator.step()

    with pytest.raises(LqrLearningError, match=r'stopped: a1\.x2 overflowed'):
        run()
    assert 1e100 < np.abs(sent).max() < np.inf


def test_a_simulator_hears_only_the_agents_that_act_on_it():
    plant = as_plant(declare(paper_plant()))
    coupled = [LockStepSimulator(plant, name, None).body.coupled for name in ('a1', 'a2', 'a3')]
    assert coupled == [['a2'], ['a1', 'a3'], ['a2']]


def test_episodes_are_parted_by_gaps_until_the_release():
    plant = as_plant(declare(paper_plant()), duration=0.1)
    _, stamps = simulate_apart(plant, np.zeros((60, 3)), release=25)
    assert list(np.flatnonzero(np.diff(stamps) > 1e8) + 1) == [11, 22, 25]


def test_a_real_time_simulator_is_still_until_commanded_and_then_applies_each_stamp():
    plant = as_plant(declare(whole([[0.0]], [[1.0]])))
    sent = []
    outlet = SimpleNamespace(send_state=lambda x, *_: sent.extend(x), send_path=lambda _: None)
    simulator = RealTimeSimulator(plant, 'a1', outlet, now=1_000_000_000)
    simulator.step()
    simulator.receive_command([4.0], stamp=1_012_500_000)
    simulator.step()
    simulator.step()
    assert_allclose(
        np.array(sent) - plant.initial_state(0), [0, 4 * 0.0075, 4 * 0.0175], atol=1e-12
    )


@pytest.mark.parametrize('lag', [0, 0.01, 0.017])
def test_a_recording_is_the_plants_answer_to_its_saturated_late_inputs(lag):
    true = paper_plant()
    samples = record(as_plant(declare(true), episodes=2, duration=0.3, delay=lag, saturation=0.4))
    rows = samples.episode == 1
    delivered = samples.u[rows].clip(-0.4, 0.4)
    assert np.abs(samples.u).max() > 0.4
    exact = integrate(true, samples.x[rows][0], 0.01, delivered, lag, delivered[0])
    assert_allclose(samples.x[rows], exact, atol=1e-8)


def test_the_noises_have_the_sizes_asked_for_and_follow_the_seed():
    data = declare(whole([[0.0]], [[0.0]]), episodes=400, initial=0)
    assert record(as_plant(data, noise=0.3)).x.std() == pytest.approx(0.3, rel=0.02)
    walks = [record(as_plant(data, process_noise=2, seed=seed)).x for seed in (0, 0, 1)]
    assert walks[0].reshape(400, -1)[:, -1].std() == pytest.approx(2, rel=0.1)
    assert np.array_equal(walks[0], walks[1])
    assert not np.array_equal(walks[0], walks[2])


@pytest.mark.parametrize('pole', [-300, -0.01, 0, 0.02, 3, 400])
def test_the_defaults_suit_a_plant_of_any_speed(pole):
    data = {**declare(whole([[pole]], [[abs(pole) or 1]])), 'control': {}}
    plant = as_plant(data)
    samples = record(plant)
    assert plant.rate >= 20 * abs(pole)
    assert len(samples.t) >= 2000
    assert np.abs(samples.x).max() < 50


@pytest.mark.parametrize(
    ('changes', 'text'),
    [
        ({'A': None}, 'needs the plant'),
        ({'A': [[1, 2], [3, 4]]}, 'simulation.A: expected a 3×3 matrix, found a 2×2'),
        ({'A': np.eye(4).tolist()}, 'found a 4×4 matrix. Name the states that no sensor shows'),
        ({'hidden': {'a1': ['wall']}}, 'simulation.A: expected a 4×4 matrix, found a 3×3'),
        ({'hidden': {'a4': ['wall']}}, "simulation.hidden.a4: there is no agent 'a4'"),
        ({'hidden': {'a1': ['x']}}, "a1 already has a state 'x'"),
        ({'load': {'a1.y': 1}}, "there is no state 'a1.y'. .*a1.x"),
        ({'load': {'x': float('nan')}}, 'simulation.load.x'),
        ({'noise': [1, 2]}, 'simulation.noise: expected a number or a list of 3'),
        ({'noise': -1}, '-1 is negative'),
        ({'duration': 0.001}, 'less than two periods'),
        ({'setpoints': {'x': [[0, 1]]}}, "no state 'x' has a `setpoint_topic`"),
        ({'A': (50 * np.eye(3)).tolist(), 'duration': 20}, 'overflows within 20 s'),
        ({'episodes': 10**9}, 'over the limit'),
    ],
)
def test_a_bad_simulation_section_is_named(changes, text):
    with pytest.raises(InputError, match=text):
        record(as_plant(scalar_fleet(simulation=changes)))
