"""Shapes that may form anywhere, and sensors of offsets round a ring."""

from functools import cache

import numpy as np
import pytest
from support.learning import gain_of
from support.loops import declare, probed, run
from support.wheeled import Robots

import lqr_learning
from lqr_learning import Law, Refusal, parse_fleet, recording_from_arrays
from lqr_learning.report.findings import findings

COUNT = 4
NAMES = [f'r{k}' for k in range(COUNT)]
RING = [[a, b] for a, b in zip(NAMES, np.roll(NAMES, -1).tolist(), strict=True)]
OFFSETS = np.roll(np.eye(COUNT), 1, axis=1) - np.eye(COUNT)
# Robots on a line, whose speeds follow their commands with a lag. The state is places, then speeds.
A = np.kron([[0, 1], [0, -6]], np.eye(COUNT))
B = np.kron([[0], [6]], np.diag(np.linspace(0.8, 1.2, COUNT)))


def sensors(relative):
    return np.kron([1, 0], OFFSETS if relative else np.eye(COUNT))


def fleet_of(relative, law='auto'):
    cost = {'Q': 1} if relative else {'Q': 0, 'differences': 1}
    sections = {'edges': RING, 'couplings': RING if relative else 'none', 'cost': cost}
    declared = declare(dict.fromkeys(NAMES, ('x', 'u')), **sections)
    declared['control']['law'] = law
    return declared


@cache
def log(relative):
    return probed(A, B, sensors(relative), seconds=60)


@pytest.mark.parametrize('relative', [False, True])
@pytest.mark.parametrize('law', ['auto', 'dynamic'])
def test_the_shape_forms_where_the_fleet_is(relative, law):
    gain, start = gain_of(fleet_of(relative, law), log(relative)), np.array([50.3, 49.6, 50, 50.1])
    step, seen = Law(gain).step, sensors(relative)[:, :COUNT]
    places = run(A, B, sensors(False), lambda t, y: step(seen @ (y + start)), 15)[1] + start
    assert np.ptp(places[-1]) < 0.005
    assert places[-1].mean() == pytest.approx(50, abs=0.1)
    told = {finding.topic: finding.text for finding in findings(gain.evidence)}
    assert 'blind to 1 ' in told['Conserved' if relative else 'Free motion']


@pytest.mark.parametrize('relative', [False, True])
def test_check_accepts_the_textbook_law_and_not_its_opposite(relative):
    fleet = parse_fleet(fleet_of(relative))
    data, K = recording_from_arrays(fleet, *log(relative)), OFFSETS.T
    K = 0.5 * (K if relative else K @ OFFSETS)
    assert lqr_learning.check(fleet, K, data).evidence['blind_to']
    with pytest.raises(Refusal, match='unstable'):
        lqr_learning.check(fleet, -K, data)


def test_check_holds_a_law_to_a_free_motion_that_it_acts_on():
    fleet = parse_fleet(fleet_of(False))
    pushing_away = 0.5 * OFFSETS.T @ OFFSETS - 0.05 * np.eye(COUNT)
    with pytest.raises(Refusal, match='unstable'):
        lqr_learning.check(fleet, pushing_away, recording_from_arrays(fleet, *log(False)))


def test_a_motion_that_runs_away_is_not_free_though_it_costs_nothing():
    growing = 0.3 * np.eye(2), np.eye(2), np.eye(2)
    levels = np.random.default_rng(0).uniform(-1, 1, (120, 2))
    arrays = run(*growing, lambda t, y: levels[int(2 * t)] - y, 60, noise=1e-3)
    agents = {'a': ('x', 'u'), 'b': ('x', 'u')}
    gain = gain_of(declare(agents, edges='all', cost={'Q': 0, 'differences': 1}), arrays)
    assert 'blind_to' not in gain.evidence
    assert np.linalg.eigvals(growing[0] - gain.K).real.max() < 0


@pytest.mark.parametrize('seed', [0, 1, 2])
def test_a_growth_that_no_single_fit_shows_for_sure_is_not_left_free(seed):
    random, plant = np.random.default_rng(seed), (0.1 * np.eye(3), np.eye(3), np.eye(3))
    levels = random.uniform(-1, 1, (120, 3))

    def gusts(t):
        return 0.3 * random.normal(size=3)

    arrays = run(*plant, lambda t, y: levels[int(2 * t)] - 2 * y, 60, gusts, noise=0.005)
    sections = {'edges': 'all', 'couplings': 'none', 'cost': {'Q': 0, 'differences': 1}}
    gain = gain_of(declare(dict.fromkeys('abc', ('x', 'u')), **sections), arrays)
    assert np.linalg.eigvals(plant[0] - gain.K).real.max() < -0.01


def test_a_weak_direction_of_a_plant_that_settles_is_no_conserved_sum():
    arrays = probed(-np.eye(2), [[1, -0.9], [-0.9, 1]], np.eye(2), noise=0.02)
    gain = gain_of(declare(dict.fromkeys('ab', ('x', 'u')), edges='all'), arrays)
    assert 'blind_to' not in gain.evidence


def test_wheeled_robots_that_face_different_ways_form_their_shape_where_they_are():
    robots, places = Robots(np.ones((3, 2)), np.full((3, 2), 0.2)), np.array([0, 1, 1j])
    declared = robots.fleet(places, cost={'Q': 0, 'differences': {'x': 4, 'y': 4}})
    law = Law(gain_of(declared, robots.probed()))
    start = [[30.2, 20, 0], [31, 20.3, 2], [29.8, 21, -2]]
    errors = robots.points(robots.run(lambda t, p: law.step(p.ravel()), start, 25)[0][-1]) - places
    assert np.abs(errors - errors.mean()).max() < 0.01
    assert abs(errors.mean() - (30 + 20j)) < 0.4
