"""The test machines, their trial and their PID, against published figures and closed forms."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvals
from support.machines import MACHINES, Rooms
from support.machines.pid import Pid, Term

from lqr_learning import parse_fleet


@pytest.mark.parametrize('machine', MACHINES.values(), ids=MACHINES)
def test_a_machine_reads_its_fleet_file_as_the_package_does(machine):
    fleet = parse_fleet(machine.fleet)
    assert_allclose(machine.setpoint, fleet.setpoint)
    assert_allclose(machine.weights[0], fleet.Q)
    assert_allclose(machine.weights[1], fleet.R)


@pytest.mark.parametrize(
    ('name', 'zeros'), [('tanks', [-0.060, -0.018]), ('tanks_nmp', [-0.057, 0.013])]
)
def test_the_tanks_have_johanssons_zeros(name, zeros):
    A, B, C = MACHINES[name].linearized()
    found = eigvals(np.block([[A, B], [C, np.zeros((2, 2))]]), np.diag([1, 1, 1, 1, 0, 0]))
    assert_allclose(np.sort(found[np.isfinite(found)].real), zeros, rtol=0.05)


def test_a_longer_row_of_rooms_begins_with_the_shorter():
    assert_allclose(Rooms(8).rest[1][:5], Rooms(5).rest[1])


def test_a_motor_sticks_under_a_torque_below_its_dry_friction():
    torques = np.array([[0.029, 0.031], [0, 0]])
    x = MACHINES['motors'].advance(np.zeros((6, 2)), torques, np.zeros((1, 1)), 0.01)
    assert list(x[0] > 0) == [False, True]


def test_many_flights_at_once_go_as_one_does_in_rotorpy():
    pytest.importorskip('rotorpy')
    drones, rng = MACHINES['drones'], np.random.default_rng(0)
    one, wind = drones.rest[0][:, None], np.array(drones.load)[:, None]
    many = np.tile(one, 2)
    for u in rng.uniform(-4, 4, (5, 6, 1)).repeat(6, axis=0):
        one = drones.advance(one, u, wind, drones.period)
        many = drones.advance(many, np.tile(u, 2), wind, drones.period)
    assert np.abs(one[3:6]).max() > 0.1
    assert_allclose(many[:, :1], one, atol=2e-3)


def test_a_trial_tells_integral_action_from_none_and_both_from_a_fall():
    tanks, poles = MACHINES['tanks'], MACHINES['cart_poles']
    terms = tanks.pairings[0]
    assert tanks.trial(Pid(tanks, terms).step).settled
    proportional = tanks.trial(Pid(tanks, [term._replace(ki=0) for term in terms]).step)
    assert not proportional.settled
    assert tanks.tolerance < proportional.steady_error < 1
    assert poles.trial(lambda y: np.zeros(2)).cost == np.inf


@pytest.mark.parametrize('delay', [0, 1])
def test_a_trial_costs_each_command_from_its_steady_value_and_applies_it_late(delay):
    """The motors' shafts share the load of 0.5 N·m as 2 to 1.5, their stiffnesses."""
    motors = copy.copy(MACHINES['motors'])
    motors.trial_samples = 30
    trial = motors.trial(lambda y: np.full(2, 0.2), delay=delay)
    loaded = (0.2 + 0.5 * 2 / 3.5) ** 2 + (0.2 + 0.5 * 1.5 / 3.5) ** 2
    assert trial.cost == pytest.approx(0.01 * (10 * (trial.y**2).sum() + 10 * 0.08 + 20 * loaded))
    assert np.flatnonzero(np.abs(trial.y[:, 0] + 0.5) > 1e-9)[0] == 1 + delay


def test_the_pid_does_not_wind_up():
    motors = MACHINES['motors']
    pid = Pid(motors, [Term(0, 0, kp=1, ki=10, kd=0, smoothing=0)])
    commands = [pid.step(np.array([error, 0]))[0] for error in [-3.0] * 100 + [0.0]]
    assert commands == pytest.approx([2] * 100 + [0])
