"""Faults in the data are cut out or named, and sound data is left alone."""

import re
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import cases
from support.data import DATA, needs_data
from support.faults import FAULTS, RATE, RIGS, SAMPLES, SOUND
from support.recordings import MS, collect, commands, fleet_of, joints, states, ticks

from lqr_learning.errors import InputError
from lqr_learning.fleet import load_fleet, parse_fleet
from lqr_learning.learning.pipeline import learn_gain
from lqr_learning.recordings.from_arrays import recording_from_arrays
from lqr_learning.recordings.inventory.take import take_inventory
from lqr_learning.recordings.read import read_recordings

NAMES = {
    'dropouts': 'dropped out as zeros',
    'frozen': 'froze',
    'reset': 'jumped',
    'second_publisher': 'two publishers',
    'joystick': 'did not follow its logged commands',
}
SPRING = RIGS['spring']


@cache
def clean_gain(rig):
    fleet, recording = rig.read(*rig.run(0))
    assert not recording.dropped
    return learn_gain(fleet, recording).gain.K


def error_of(rig, fleet, recording):
    K = learn_gain(fleet, recording).require_gain().K
    return np.linalg.norm(K - clean_gain(rig)) / np.linalg.norm(clean_gain(rig))


def times_in(note):
    return [float(time) for time in re.findall(r'([\d.]+) (?:to|s\b)', note)]


@pytest.mark.parametrize('fault', FAULTS)
@pytest.mark.parametrize('name', RIGS)
def test_a_fault_at_random_places_is_named_or_leaves_the_gain_within_3_percent(name, fault):
    rig, words = RIGS[name], NAMES[fault.__name__]
    for seed in range(100, 105):
        try:
            fleet, recording = rig.read(*fault(rig, 0, np.random.default_rng(seed)))
            said = ' '.join(recording.notes)
        except InputError as error:
            said = str(error)
        assert words in said or error_of(rig, fleet, recording) < 0.03


@pytest.mark.parametrize(
    ('name', 'value', 'reason'),
    [('dropouts', 0, 'sent as zeros'), ('frozen', None, 'from a frozen sensor')],
)
def test_a_held_value_is_cut_out_counted_and_timed(name, value, reason):
    t, x, u = SPRING.run(0)
    x[1000:1100] = x[1000] if value is None else value
    fleet, recording = SPRING.read(t, x, u)
    assert recording.dropped == {reason: 100}
    assert_allclose(recording.segments, [[0, 19.98], [22, 59.98]])
    assert f'a.p {NAMES[name]} from 20 to 21.98 s' in recording.notes[0]
    assert error_of(SPRING, fleet, recording) < 0.01


def test_a_sensor_that_dies_or_starts_late_is_cut_off():
    rig = RIGS['spring by its position']
    t, x, u = rig.run(0)
    x[:200], x[2500:] = 0, x[2500]
    assert_allclose(rig.read(t, x, u)[1].segments, [[4, 50]], atol=0.05)


def test_odometry_that_resets_is_cut_at_the_jump():
    rig = RIGS['noisy cart']
    t, x, u = rig.run(0)
    x[2000:, 0] -= x[2000, 0]
    fleet, recording = rig.read(t, x, u)
    assert_allclose(recording.segments, [[0, 39.98], [40, 59.98]])
    assert 'a.p jumped at 40 s' in recording.notes[0]
    assert error_of(rig, fleet, recording) < 0.01


def test_a_burst_of_wrong_values_is_cut_out_whole():
    t, x, u = SPRING.run(0)
    x[1000:1004, 0] += 5
    assert_allclose(SPRING.read(t, x, u)[1].segments, [[0, 19.98], [20.08, 59.98]])


def test_an_angle_that_is_not_declared_is_pointed_out():
    t, x, u = SPRING.run(0)
    x[:, 0] = x[:, 0] % (2 * np.pi) - np.pi
    assert 'set `angle: true`' in SPRING.read(t, x, u)[1].notes[0]


@pytest.mark.parametrize('logged', ['probing', 'zero'])
def test_an_override_is_cut_out_and_timed(logged):
    hand = np.full(SAMPLES, np.nan)
    hand[1000:1500] = np.repeat(np.random.default_rng(5).uniform(-1, 1, 20), 25)
    t, x, u = SPRING.run(0, hand)
    u[1000:1500] *= logged == 'probing'
    fleet, recording = SPRING.read(t, x, u)
    assert times_in(recording.notes[0]) == pytest.approx([20, 30], abs=2)
    assert error_of(SPRING, fleet, recording) < 0.01


def with_second_publisher(values, late):
    """Return the spring's position as live topics, with other values at every fifth sample."""
    _, x, u = SPRING.run(0)
    stamps = ticks(SAMPLES, 1000 * MS // RATE)
    extra = [
        (stamp + 8 * MS, '/a/state', joints(stamp + late, x=value))
        for stamp, value in zip(stamps[::5].tolist(), values, strict=False)
    ]
    return collect(fleet_of(), states(stamps, 1 + x[:, 0]) + commands(stamps, u) + extra), x[:, 0]


@pytest.mark.parametrize('late', [0, 7 * MS])
def test_a_publisher_of_a_constant_is_named_and_left_out(late):
    recording, x = with_second_publisher(np.zeros(600), late)
    assert_allclose(recording.states[0].values[:, 0], 1 + x)
    assert recording.dropped == {'from a second publisher': 600}
    assert re.search('on /a/state .* at 50 Hz, .* constant 0 at 10 Hz', recording.notes[0])


def test_two_publishers_that_both_move_are_refused_unless_one_is_brief():
    values = 3 + np.sin(np.arange(600) / 50)
    with pytest.raises(InputError, match=r'a\.x has two publishers on /a/state .* Stop one'):
        with_second_publisher(values, 7 * MS)
    recording, _ = with_second_publisher(values[:100], 7 * MS)
    assert_allclose(recording.segments, [[9.94, 59.98]], atol=0.03)


@pytest.mark.parametrize('log', SOUND)
def test_sound_data_that_rests_sticks_saturates_or_is_coarse_is_left_alone(log):
    for seed in range(6):
        recording = recording_from_arrays(fleet_of(['p', 'v']), *log(np.random.default_rng(seed)))
        assert (recording.dropped, recording.notes) == ({}, ())


@pytest.mark.parametrize('kind', [cases.quiet, cases.no_probe, cases.too_noisy, cases.nonlinear])
def test_episodes_noise_and_nonlinearity_are_no_faults(kind):
    case = cases.draw(kind, 1)
    assert not recording_from_arrays(parse_fleet(case.declared), *case.arrays).dropped


def shared(name):
    folder = DATA / 'faults' / name
    (path,) = (path for path in folder.iterdir() if path.name != 'fleet.yaml')
    fleet = load_fleet(folder / 'fleet.yaml')
    return fleet, read_recordings(fleet, path), path


@needs_data
@pytest.mark.parametrize(
    ('name', 'K', 'dropped'),
    [
        ('mocap_zeros', [0.17, 0.78], {'sent as zeros': 30}),
        ('second_publisher', [0.18, 0.79], {'from a second publisher': 600}),
        ('px4_stamps', [0.18, 0.79], {}),
        ('shared_tf', [0.17, 0.78], {}),
    ],
)
def test_the_faulty_bags_of_the_spring_give_its_clean_gain(name, K, dropped):
    fleet, recording, _ = shared(name)
    outcome = learn_gain(fleet, recording)
    assert_allclose(outcome.gain.K, [K], atol=0.01)
    assert_allclose(outcome.gain.trim, 0, atol=0.01)
    assert abs(outcome.model.lag) < 0.002
    assert dropped.items() <= recording.dropped.items()


@needs_data
@pytest.mark.parametrize('name', ['humble_range', 'idl_includes', 'bad_first_chunk'])
def test_the_odd_bags_of_the_bases_give_their_plant(name):
    fleet, recording, path = shared(name)
    model = learn_gain(fleet, recording).model
    assert_allclose([model.A, model.B], [-5 * np.eye(2), 5 * np.eye(2)], atol=0.25)
    assert take_inventory(path).messages >= 3500


@needs_data
def test_a_pose_in_the_world_with_a_twist_in_the_body_points_to_base():
    assert 'declare `base`' in shared('one_heading')[1].notes[-1]


def test_a_cart_on_a_rail_and_a_declared_base_get_no_word_on_headings():
    x, y, yaw = ({'name': name, 'field': f'pose.position.{name}'} for name in ('x', 'y', 'yaw'))
    inputs = [{'name': 'v', 'field': 'linear.x'}, {'name': 'w', 'field': 'angular.z'}]
    base = {'base': {'pose': ['x', 'y', 'yaw'], 'drive': ['v', 'w']}}
    t, data = np.arange(20) / 10, np.random.default_rng(0).normal(size=(20, 5))
    for own, more, warned in ([x], {}, 0), ([x, y, yaw], base, 0), ([x, y, yaw], {}, 1):
        agents = {'a': {'states': own, 'inputs': inputs, **more}}
        fleet = parse_fleet({'version': 1, 'agents': agents})
        assert (
            len(recording_from_arrays(fleet, t, data[:, : len(own)], data[:, 3:]).notes) == warned
        )
