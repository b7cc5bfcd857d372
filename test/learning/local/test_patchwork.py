"""The method `local`, judged on the true plants."""

import multiprocessing
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.patchwork import grid, local, ring
from support.plants import pendulums, record
from support.reference import TrueLoop
from support.stability import Truth, linear_law

from lqr_learning import Cause, Gain, InputError, parse_fleet
from lqr_learning.learning.identify.windowed.identify import fit_windows
from lqr_learning.learning.pipeline import check_gain, learn_gain
from lqr_learning.learning.transforms.patches import cover, method, scope
from lqr_learning.learning.transforms.patches.cover import CORE, Graph
from lqr_learning.learning.transforms.patches.movers import find_movers
from lqr_learning.prediction import ClosedLoop, expected_response
from lqr_learning.recordings.from_arrays import recording_from_arrays


def learned(plant, declared=None, seen=slice(None), **options):
    fleet = parse_fleet(declared or local(plant))
    t, x, u, episode = record(plant, **{'noise': 1e-4} | options)
    recording = recording_from_arrays(fleet, t, x[:, seen], u, episode)
    return fleet, recording, learn_gain(fleet, recording)


def truth(plant):
    return TrueLoop(plant.A, plant.B, 100, 0.01)


def assert_response_is_the_dense_one(fleet, outcome):
    x0 = np.cos(np.arange(fleet.n))
    found = expected_response(fleet, outcome.model, outcome.gain, x0, 1.0)
    expected = ClosedLoop(fleet, outcome.model, outcome.gain).response(1.0, x0)
    for a, b in zip(found, expected, strict=True):
        assert_allclose(a, b, atol=0.01 * np.abs(b).max())


@pytest.fixture
def small_cores(monkeypatch):
    for module in cover, method:
        monkeypatch.setattr(module, 'CORE', 4)


@pytest.fixture(scope='module')
def chain():
    plant = pendulums(40)
    return plant, *learned(plant, noise=1e-3)


def test_patches_cost_no_more_than_the_default_method(chain):
    plant, fleet, recording, outcome = chain
    whole = learn_gain(fleet, recording, 'robust').gain
    assert (outcome.gain.method, outcome.evidence['local']['patches']) == ('local', 2)
    assert truth(plant).cost(outcome.gain.K) < 1.005 * truth(plant).cost(whole.K)


def test_the_true_plant_has_the_margins_and_the_radius(chain):
    plant, *_, outcome = chain
    for factor in outcome.evidence['margins']['gain']:
        assert truth(plant).radius(factor * outcome.gain.K) < 1
    radius = outcome.evidence['loop']['spectral_radius']
    assert 1 - radius == pytest.approx(1 - truth(plant).radius(outcome.gain.K), rel=0.3)


def test_no_full_matrix_is_formed(chain, monkeypatch):
    monkeypatch.setattr('lqr_learning.fleet.entries.Entries.matrix', None)
    plant = chain[0]
    fleet, _, outcome = learned(plant, local(plant, cost={'differences': 1}), drift=plant.B[:, 3])
    expected_response(fleet, outcome.model, outcome.gain, np.ones(fleet.n), 1.0)
    assert not {'A', 'B', 'theta'} & set(vars(outcome.model))
    assert_allclose(outcome.gain.trim, -np.eye(40)[3], atol=0.02)
    assert_response_is_the_dense_one(fleet, outcome)


@pytest.mark.usefixtures('small_cores')
def test_derived_states_are_used_across_patches():
    plant = pendulums(8)
    declared = local(plant)
    for agent in declared['agents'].values():
        agent['states'] = ['x1', {'name': 'x2', 'derivative_of': 'x1', 'filter': 0.01}]
    fleet, _, outcome = learned(plant, declared, slice(None, None, 2), noise=1e-6)
    assert Truth(plant.A, plant.B, np.eye(16)[::2], 0.0).holds(linear_law(outcome.gain, declared))
    assert_response_is_the_dense_one(fleet, outcome)


@pytest.mark.slow
@pytest.mark.usefixtures('small_cores')
def test_laws_with_memory_hold_the_plant_and_pass_the_check():
    plant = ring(8, -2, 0.5, 0)
    declared = local(plant)
    for agent in declared['agents'].values():
        agent['states'] = [{'name': 'x1', 'integral': True}]
    fleet, recording, outcome = learned(plant, declared, episodes=4, seconds=1.5)
    assert outcome.gain.has_memory
    assert outcome.evidence['local']['patches'] == 2
    assert Truth(plant.A, plant.B, np.eye(8), 0.0).holds(linear_law(outcome.gain, declared))
    assert_response_is_the_dense_one(fleet, outcome)
    assert check_gain(fleet, outcome.gain, recording).refusal is None


@pytest.mark.usefixtures('small_cores')
def test_a_gain_that_holds_every_patch_but_not_the_ring_fails_the_check(monkeypatch):
    monkeypatch.setattr(method, 'LARGEST', 6)
    plant = ring(12, 0.2, 10, 0)
    fleet = parse_fleet(local(plant))
    recording = recording_from_arrays(fleet, *record(plant))
    weak, strong = (Gain.from_matrix(fleet, k * np.eye(12)) for k in (0.19, 0.25))
    refusal = check_gain(fleet, weak, recording).refusal
    assert refusal.cause is Cause.UNSTABLE
    assert 'holds every patch' in str(refusal)
    assert check_gain(fleet, strong, recording).refusal is None


@pytest.mark.usefixtures('small_cores')
@pytest.mark.parametrize(('growth', 'k'), [(0.05, 0.08), (1.5, 1.6)])
def test_the_margins_are_the_rings_and_not_its_patches(growth, k):
    """The ring's mean follows ẋ = growth·x − k·x, whose margins are known."""
    plant = ring(12, growth, 2, 2)
    fleet = parse_fleet(local(plant, control={'rate': 10}))
    recording = recording_from_arrays(fleet, *record(plant))
    outcome = check_gain(fleet, Gain.from_matrix(fleet, k * np.eye(12)), recording)
    margins, phase = outcome.evidence['margins'], np.arccos(growth / k)
    assert 0.3 * phase < np.radians(margins['phase']) < phase
    assert 0.3 * phase < margins['delay'] * np.sqrt(k**2 - growth**2) < phase


@pytest.mark.slow
@pytest.mark.parametrize('name', ['local', 'robust'])
def test_a_growth_that_the_fits_bias_hides_fails_the_check(name):
    """The ring's mean grows at 0.0003 − 0.0002 a second, where the fit has it decay."""
    plant = ring(64, 0.0003, 3, 3)
    fleet = parse_fleet(local(plant) | {'learning': {'method': name}})
    recording = recording_from_arrays(fleet, *record(plant, rate=50, noise=1e-3))
    outcome = check_gain(fleet, Gain.from_matrix(fleet, 0.0002 * np.eye(64)), recording)
    assert outcome.refusal.cause is Cause.TOO_NOISY


@pytest.mark.slow
def test_patches_are_widened_until_the_ring_is_held_or_it_is_refused(monkeypatch):
    plant = ring(48, 0.3, 10, 0)
    fleet, recording, outcome = learned(plant, local(plant, cost={'R': 30}), noise=0)
    assert truth(plant).radius(outcome.gain.K) < 1
    monkeypatch.setattr(method, 'LARGEST', 26)
    assert 'too strong for patches' in str(learn_gain(fleet, recording).refusal)


def test_a_distant_coupling_and_a_neighbours_input_are_found():
    plant = ring(60, -1, 1, 1)
    plant.A[5, 35] = plant.A[35, 5] = 6
    plant.B += 0.5 * np.roll(plant.B, 1, 0)
    outcome = learned(plant)[2]
    assert outcome.evidence['undeclared_couplings'] == {'a6': ['a36'], 'a36': ['a6']}
    assert truth(plant).radius(outcome.gain.K) < 1


def test_hidden_states_do_not_pass_for_distant_couplings():
    plant = pendulums(40)
    declared = local(plant)
    for agent in declared['agents'].values():
        agent['states'] = ['x1']
    fleet, (t, x, u, episode) = parse_fleet(declared), record(plant, noise=1e-4)
    recording = recording_from_arrays(fleet, t, x[:, ::2], u, episode)
    assert find_movers(fleet, recording, 0.05, 0.0).added == {}
    assert fit_windows(fleet, recording).added == {}


def test_a_refusal_says_where_the_data_falls_short():
    plant = ring(40, -1, 1, 1)
    probe = np.where(np.arange(40) == 17, 0.0, 1.0)
    outcome = learned(plant, probe=probe)[2]
    assert outcome.gain is None
    assert 'a18.u1' in str(outcome.refusal)


@pytest.mark.usefixtures('small_cores')
def test_no_worker_outlives_a_refusal():
    plant, before = ring(40, -1, 1, 1), set(multiprocessing.active_children())
    assert learned(plant, probe=np.where(np.arange(40) == 0, 0.0, 1.0))[2].refusal
    assert set(multiprocessing.active_children()) <= before


def test_cores_share_out_a_grid_and_a_leader_stays_in_the_rims():
    plant = grid(14)
    declared = local(plant)
    declared['edges'] += [{'from': 'a1', 'to': name} for name in list(declared['agents'])[1:]]
    tiles = Graph(parse_fleet(declared)).cover(1)
    assert sorted(k for tile in tiles for k in tile.core) == list(range(196))
    assert all(0 in tile.members and len(tile.members) < 2.5 * CORE for tile in tiles)


def test_couplings_are_required(chain):
    plant, _, recording, _ = chain
    with pytest.raises(InputError, match='needs `couplings`'):
        learn_gain(parse_fleet(plant.declare()), recording, 'local')


def test_local_is_suggested_only_for_a_large_sparse_fleet(chain):
    outcome, large = replace(chain[3], evidence={}), pendulums(200)
    advised = [
        bool(scope.with_suggestion(parse_fleet(declared), outcome).evidence)
        for declared in (large.declare(), large.declare(edges='all'), chain[0].declare())
    ]
    assert advised == [True, False, False]
