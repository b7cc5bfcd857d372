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

from lqr_learning.errors import InputError
from lqr_learning.simulation.record import record
from lqr_learning.simulation.simulator import LockStepSimulator, RealTimeSimulator


def declare(true, rate=100, delay=0, **simulation):
    simulation = {'A': true.A.tolist(), 'B': true.B.tolist(), **simulation}
    return true.declare(control={'rate': rate, 'delay': delay}, simulation=simulation)


def integrate(true, x, period, inputs, lag, before):
    """Return the states at each period, where `inputs[k]` acts from k·period + lag."""
    times = np.arange(len(inputs)) * period
    breaks = np.unique(np.round([*times, *(times + lag)], 12))
    states = {0.0: x}
    for start, end in pairwise(breaks):
        k = int(np.floor(((start + end) / 2 - lag) / period))
        push = true.B @ (inputs[k] if k >= 0 else before)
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
