"""The guard keeps true robots apart, in `Law` and in the controller that a node runs."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.crossing import DISTANCE, RATE, Masses, circle, closest, stepping
from support.wheeled import Robots

from lqr_learning import InputError, Law, parse_fleet
from lqr_learning.control.controller import Controller

PAIR = np.array([[1.0, 0], [-1, 0]])
COMMANDS = 'velocity', 'acceleration'


def unguarded(masses):
    return Law(masses.gain(masses.fleet(separation=None)))


@pytest.mark.parametrize('command', COMMANDS)
@pytest.mark.parametrize('places', [PAIR, circle(4), np.array([[0, 0, 1.0], [0, 0, -1]])])
def test_robots_that_swap_places_head_on_stay_apart_and_arrive(command, places):
    masses = Masses(places, command)
    assert closest(masses.run(stepping(unguarded(masses)), -places, 6)[0]) < DISTANCE / 4
    path = masses.run(stepping(Law(masses.gain())), -places, 22)[0]
    assert closest(path) >= DISTANCE
    assert_allclose(path[-1], places, atol=0.02)


@pytest.mark.parametrize('command', COMMANDS)
def test_with_no_one_near_no_command_changes(command):
    masses, start = Masses(circle(3, 4.0), command), circle(3, 4.5)
    laws = Law(masses.gain()), unguarded(masses)
    assert_array_equal(*(masses.run(stepping(law), start, 4)[2] for law in laws))


def test_a_wind_that_blows_two_drones_together_does_not_bring_them_closer():
    masses = Masses(PAIR * 0.3, 'acceleration', wind=1.0)
    assert closest(masses.run(stepping(unguarded(masses)), PAIR, 8)[0]) < DISTANCE / 4
    assert closest(masses.run(stepping(Law(masses.gain())), PAIR, 8)[0]) >= DISTANCE


def test_a_silent_robot_is_an_obstacle_where_it_was_last_heard():
    masses = Masses(np.array([[1.5, 0], [0, 0]]))
    law = Law(masses.gain())

    def silenced(t, y):
        return law.step([*y[0], *(y[1] if t < 0.5 else [np.nan] * 2)])

    path = masses.run(silenced, [[-1.5, 0], [0, 0]], 20)[0]
    assert law.modes == {'r0': 'control', 'r1': 'safe'}
    assert closest(path) >= DISTANCE
    assert_allclose(path[-1, 0], [1.5, 0], atol=0.02)


@pytest.mark.parametrize('command', COMMANDS)
@pytest.mark.parametrize('declared', [False, True])
def test_it_allows_for_late_samples_by_their_age_or_by_the_link_delay(command, declared):
    masses, late, past = Masses(PAIR, command), 8, []
    gain = masses.gain(masses.fleet(control={'rate': RATE, 'link_delay': declared * late / RATE}))
    laws = Law(gain), Law(gain)

    def over_a_link(t, y):
        past.append(y)
        old, u = past[-1 - late :][0], []
        for own, law in enumerate(laws):
            other = (np.arange(2) != own)[:, None]
            age = np.repeat(other, 2) * min(t, late / RATE)
            view = np.where(other, old, y).ravel()
            u.append(law.step(view, age=None if declared else age).reshape(2, 2)[own])
        return u

    path = masses.run(over_a_link, -PAIR, 25)[0]
    assert closest(path) >= DISTANCE
    assert_allclose(path[-1], PAIR, atol=0.02)


def test_a_follower_does_not_cut_in_between_its_leader_and_the_late_image_of_it():
    masses, late, past = Masses(np.array([[0, 0], [-0.5, 0]]), lag=0.05), 8, []
    declared = masses.fleet({'limits': [-3, 3]}, control={'rate': RATE, 'link_delay': late / RATE})
    laws = [Law(masses.gain(declared)) for _ in range(2)]

    def convoy(t, y):
        past.append(y)
        old, goal = past[-1 - late :][0], masses.places.copy()
        goal[:, 0] += t * t / 4 if t < 4 else 2 * t - 4
        leader = laws[0].step([*y[0], *old[1]], goal.ravel())[:2]
        return [leader * (t < 10), laws[1].step([*old[0], *y[1]], goal.ravel())[2:]]

    assert closest(masses.run(convoy, masses.places, 12)[0]) >= DISTANCE


@pytest.mark.parametrize('command', COMMANDS)
@pytest.mark.parametrize('size', [1e3, 1e20])
def test_one_wild_sample_does_not_scatter_the_other_robots(command, size):
    masses = Masses(np.array([[0, 0], [0.8, 0], [5, 0]]), command)
    law = Law(masses.gain())
    wild = np.array([[0, 0], [0, 0], [size, 0]])
    path = masses.run(lambda t, y: law.step((y + wild * (t == 1)).ravel()), masses.places, 4)[0]
    assert np.abs(path - masses.places)[:, :2].max() < 0.02


def test_the_safe_command_wins_over_the_guard():
    masses = Masses(PAIR)
    tested = Controller(parse_fleet(masses.fleet()), 'r0', masses.gain())
    for source, place in zip(tested.sensors.sources, ([1.0, 0.0], [1.1, 0.0]), strict=True):
        tested.sensors.update(source, place, 0, 0.0)
    assert tested.command(0.0)[0] < -0.1
    assert 'r0 is closer than 0.4 m to r1' in tested.problems(0.0)
    assert tested.intrusion(0.0) == 'its guard gives way to r1'
    tested.follower.stopped = True
    assert tested.command(0.05) == [0, 0]


@pytest.mark.parametrize(('among', 'heard'), [('edges', 'r0 r1'), ('all', 'r0 r1 r2')])
def test_a_controller_hears_beyond_its_edges_only_places_and_only_if_asked(among, heard):
    masses = Masses(circle(3), 'acceleration')
    separation = {'distance': DISTANCE, 'among': among}
    declared = masses.fleet(edges=[['r0', 'r1']], separation=separation)
    declared['agents']['r2']['states'][0]['setpoint_topic'] = '/goal'
    declared['agents']['r2']['states'].append({'name': 'charge', 'topic': '/r2/battery'})
    tested = Controller(parse_fleet(declared), 'r0')
    assert [s.topic for s in tested.sensors.sources] == [f'/{j}/state' for j in heard.split()]
    unheard = ', '.join(heard.split()[1:])
    assert any(f'never heard where {unheard} is' in text for text in tested.problems(0.0))


def test_a_gain_and_a_fleet_must_agree_on_the_guard():
    masses = Masses(PAIR)
    apart, plain = masses.fleet(), masses.fleet(separation=None)
    with pytest.raises(InputError, match=r'agents\.r0\.guard: it is missing'):
        Controller(parse_fleet(apart), 'r0', masses.gain(plain))
    with pytest.raises(InputError, match=r'agents\.r0\.guard: it is missing'):
        Law(replace(masses.gain(plain), fleet=apart))
    with pytest.raises(InputError, match='the fleet has no `separation`'):
        Controller(parse_fleet(plain), 'r0', masses.gain())


def probed_in_a_small_room(scale, separation):
    """Return the poses and commands of two bases with no gain, which steer back to one middle."""
    robots = Robots(np.array([scale, np.abs(scale)]), np.full((2, len(scale)), 0.3))
    declared = robots.fleet(np.array([-0.25, 0.25]), separation=separation)
    for agent in declared['agents'].values():
        for state in agent['states'][:2]:
            state['bounds'] = [-0.6, 0.6]
        for signal in agent['inputs'][:-1]:
            signal['probe'] = 0.2
    controllers = [Controller(parse_fleet(declared), name) for name in declared['agents']]

    def law(t, poses):
        for tested in controllers:
            tested.follower.asked_probe = 1
            for source in tested.sensors.sources:
                tested.sensors.update(source, poses[int(source.agent[1]) - 1].tolist(), 0, t)
        return [tested.command(t) for tested in controllers]

    poses, _, u = robots.run(law, [[-0.3, 0, 0], [0.3, 0, 3]], 90)
    return poses[..., :2], u


@pytest.mark.slow
@pytest.mark.parametrize('scale', [[1.2, 1], [-1, -0.8], [1, -1.2, 1]])
def test_bases_stay_apart_and_keep_moving_while_probed_with_no_model(scale):
    assert closest(probed_in_a_small_room(scale, None)[0]) < DISTANCE
    places, u = probed_in_a_small_room(scale, {'distance': DISTANCE})
    assert closest(places) >= DISTANCE
    assert np.abs(u[..., 0]).max() <= 0.2 + 1e-12
    assert u[-30 * RATE :, :, 0].std(axis=0).min() > 0.03
