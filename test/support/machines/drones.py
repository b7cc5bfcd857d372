"""Two unlike Crazyflies in RotorPy, under motion capture that gives their positions alone."""

from functools import cached_property, partial

import numpy as np
from scipy.linalg import logm

from support.machines.machine import Machine, runge_kutta, wander
from support.machines.pid import Term

GRAVITY = 9.81
STOCK_MASS = 0.03  # kg, which both drones' firmware takes for its own
# The second carries a deck, and has slower motors and a softer attitude loop.
CHANGES = {}, {'mass': 0.034, 'tau_m': 0.085, 'kp_att': 220.0, 'kd_att': 48.0}
PLACES = (0.0, 0.0, 1.0), (1.0, 0.0, 1.0)
SPIN_UNIT = 1000.0  # rad/s, which brings the rotors' speeds to the size of the other states


class Drones(Machine):
    """Each is sent an acceleration, which its own attitude loop follows. The load is wind, in m/s.

    A drone's state is its position, its velocity, the vector part of its quaternion, its body
    rates and its rotors' speeds. One flight is stepped by RotorPy. `rates` holds the same equations
    for many flights at once, which RotorPy offers only with PyTorch.
    """

    name, unit = 'drones', 'm'
    seen = (0, 1, 2, 16, 17, 18)
    guess = np.concatenate([np.r_[place, np.zeros(9), [1.8] * 4] for place in PLACES])
    offset = np.r_[0.3, -0.2, -0.2, np.zeros(13), -0.2, 0.3, 0.15, np.zeros(13)]
    load = (2.0, -1.0, 0.0)
    noise = 0.0005
    tolerance = 0.005
    probe, probe_hold = 0.8, 8
    log_samples, trial_samples = 3000, 750

    def __init__(self):
        self.fleet = {
            'version': 1,
            'agents': {
                name: {
                    'states': [
                        {'name': axis, 'setpoint': value, 'integral': True}
                        for axis, value in zip('xyz', place, strict=True)
                    ],
                    'inputs': [{'name': f'a{axis}', 'limits': [-4, 4]} for axis in 'xyz'],
                }
                for name, place in zip(('cf1', 'cf2'), PLACES, strict=True)
            },
            'edges': [['cf1', 'cf2']],
            'cost': {'Q': [25] * 6, 'R': [1] * 6},
            'control': {'rate': 50},
        }
        self.pairings = [[Term(i, i, 3.0, 1.0, 2.5, 0.04) for i in range(6)]]

    @cached_property
    def vehicles(self):
        from rotorpy.vehicles.crazyflie_params import quad_params
        from rotorpy.vehicles.multirotor import Multirotor

        return [Multirotor(quad_params | own, control_abstraction='cmd_acc') for own in CHANGES]

    def upsets(self, rng, samples):
        """The draughts of a hall."""
        return 0.1 * wander(rng, samples, 3, 100)

    def advance(self, x, u, load, seconds):
        """The attitude loop runs twice in each period, and holds its rotor commands between."""
        h = seconds / 2
        for _ in range(2):
            if x.shape[1] > 1:
                x = runge_kutta(partial(self._motion, self._firmware(x, u), load), x, h)
            else:
                flights = zip(self.vehicles, x.reshape(2, 16), u.reshape(2, 3), strict=True)
                x = np.concatenate([_fly(*flight, load[:, 0], h) for flight in flights])[:, None]
        return x

    def linearized(self):
        """Return the plant with the same samples, since `rates` has no sampled attitude loop."""
        n, m = len(self.guess), len(self.limits)
        step = self._jacobian(partial(self.advance, seconds=self.period))
        both = logm(np.vstack([step, np.eye(m, n + m, k=n)])).real / self.period
        return both[:n, :n], both[:n, n:], np.eye(n)[self.seen, :]

    @cached_property
    def _unlike(self):
        """The values of the parameters that differ, each as 2 × 1."""
        return [np.array([[getattr(v, key)] for v in self.vehicles]) for key in CHANGES[1]]

    def rates(self, x, u, load):
        return self._motion(self._firmware(x, u), load, x)

    def _firmware(self, x, u):
        """Return the speeds that the attitude loop asks of the rotors."""
        stock, (_, _, kp, kd) = self.vehicles[0], self._unlike
        x, u = _by_drone(x), _by_drone(u)
        q, w, inertia = x[6:9], x[9:12], np.diag(stock.inertia)[:, None, None]
        real = np.sqrt(1 - _dot(q, q))
        axes = [_turn(real, q, axis[:, None, None]) for axis in np.eye(3)]
        force = STOCK_MASS * (u + np.array([0, 0, GRAVITY])[:, None, None])
        torque = inertia * (-kp * _attitude_error(axes, force) - kd * w) + _cross(w, inertia * w)
        thrusts = np.tensordot(stock.TM_to_f, np.concatenate([[_dot(force, axes[2])], torque]), 1)
        return np.sqrt(np.clip(thrusts / stock.k_eta, 0, stock.rotor_speed_max**2))

    def _motion(self, wanted, wind, x):
        stock, (mass, motor_lag, _, _), x = self.vehicles[0], self._unlike, _by_drone(x)
        velocity, q, w, spin = x[3:6], x[6:9], x[9:12], x[12:] * SPIN_UNIT
        real, inertia = np.sqrt(1 - _dot(q, q)), np.diag(stock.inertia)[:, None, None]
        air = _turn(real, -q, velocity - wind[:, None])
        arms = stock.rotor_geometry.T[:, :, None, None]
        drag = np.diag(stock.rotor_drag_matrix)[:, None, None, None]
        pushes = -spin * drag * (air[:, None] + _cross(w[:, None], arms))
        pushes[2] += stock.k_eta * spin**2
        moment = _cross(arms, pushes).sum(axis=1)
        moment[2] += stock.k_m * np.tensordot(stock.rotor_dir, spin**2, 1)
        acceleration = _turn(real, q, pushes.sum(axis=1)) / mass
        acceleration[2] -= GRAVITY
        parts = (
            velocity,
            acceleration,
            (real * w + _cross(q, w)) / 2,
            (moment - _cross(w, inertia * w)) / inertia,
            (wanted - spin) / motor_lag / SPIN_UNIT,
        )
        return np.concatenate(parts).swapaxes(0, 1).reshape(32, -1)


def _fly(vehicle, x, u, wind, seconds):
    """Step one drone in RotorPy. One that has turned over is lost."""
    if not x[6:9] @ x[6:9] < 0.5:
        return np.full(16, np.nan)
    q = np.r_[x[6:9], np.sqrt(1 - x[6:9] @ x[6:9])]
    state = {'x': x[:3], 'v': x[3:6], 'q': q, 'w': x[9:12], 'rotor_speeds': x[12:] * SPIN_UNIT}
    command = {'cmd_acc': np.r_[u[:2], u[2] + GRAVITY] * STOCK_MASS / vehicle.mass}
    vehicle.integrator_kwargs = {'method': 'RK23', 'first_step': seconds}
    new = vehicle.step(state | {'wind': wind}, command, seconds)
    return np.r_[new['x'], new['v'], new['q'][:3], new['w'], new['rotor_speeds'] / SPIN_UNIT]


def _by_drone(columns):
    """Rearrange columns of the fleet's signals as signal × drone × flight."""
    return columns.reshape(2, len(columns) // 2, -1).swapaxes(0, 1)


def _dot(a, b):
    return (a * b).sum(axis=0)


def _cross(a, b):
    return np.array([a[j] * b[k] - a[k] * b[j] for j, k in ((1, 2), (2, 0), (0, 1))])


def _turn(real, q, vector):
    """Rotate a vector by a quaternion."""
    return vector + 2 * _cross(q, _cross(q, vector) + real * vector)


def _attitude_error(axes, force):
    """The geometric controller's error, from the attitude that points the thrust along `force`."""
    up = force / np.sqrt(_dot(force, force))
    left = np.array([0 * up[0], up[2], -up[1]]) / np.hypot(up[1], up[2])
    wanted = _cross(left, up), left, up
    pairs = (2, 1), (0, 2), (1, 0)
    return np.array([_dot(wanted[i], axes[j]) - _dot(wanted[j], axes[i]) for i, j in pairs]) / 2
