"""What every machine offers: a fleet file, a log to learn from, and a trial to be judged in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from support.machines.cache import cached
from support.machines.pid import Pid

LOAD_ARRIVES = 1 / 3  # of the way through a trial
TAIL = 0.15  # the last part of a trial, which is taken as steady
RIPPLE = 4  # tolerances by which noise may move a settled machine
LOST = 1000  # tolerances from the setpoint at which a trial is given up


@dataclass
class Trial:
    """`cost` is ∫(eᵀQe + vᵀRv)dt, with v the command less its steady value under the load then.

    `steady_error` is the largest mean error of an `integral` state over the tail. All of it is
    judged on `y`, the true values of what is measured. A machine that got lost has infinite cost.
    """

    cost: float
    steady_error: float
    settled: bool
    y: np.ndarray
    u: np.ndarray


class Machine:
    """A subclass gives `rates`, and the attributes below. Arrays of states are n × candidates."""

    name: str
    unit: str  # of the states with `integral`
    fleet: dict  # with diagonal weights, written as lists
    seen: tuple  # the places in the true state of what is measured
    guess: tuple  # a true state near rest
    offset: tuple  # of the true state from rest, at the start of a trial
    load: tuple  # the lasting load of a trial
    noise: float  # standard deviation of each sensor
    resolution = None  # of each sensor
    tolerance: float  # the largest steady error that counts as none
    pairings: list  # lists of PID terms, roughly tuned; the first takes the log
    probe: float  # amplitude of the random binary probe
    probe_hold: int  # mean number of periods between its draws
    log_samples: int
    trial_samples: int

    def rates(self, x, u, load):
        """Return ẋ. `load` is a column like the attribute of that name, and zero when unloaded."""
        raise NotImplementedError

    def upsets(self, rng, samples):
        """Return the load at each sample of a log: by default, a slow and slight wander."""
        return 0.05 * wander(rng, samples, len(self.load), samples / 20) * np.abs(self.load).max()

    def advance(self, x, u, load, seconds):
        """Return the state after holding the command."""
        return runge_kutta(lambda x: self.rates(x, u, load), x, seconds)

    def _declared(self, kind, key, default=None):
        agents = self.fleet['agents'].values()
        return np.array([signal.get(key, default) for agent in agents for signal in agent[kind]])

    @cached_property
    def period(self):
        return 1 / self.fleet['control']['rate']

    @cached_property
    def setpoint(self):
        return self._declared('states', 'setpoint', 0.0).astype(float)

    @cached_property
    def limits(self):
        return self._declared('inputs', 'limits').astype(float)

    @cached_property
    def weights(self):
        """Q and R, as matrices."""
        return np.diag(self.fleet['cost']['Q']), np.diag(self.fleet['cost']['R'])

    @cached_property
    def rest(self):
        """The true state and the command that hold the setpoint with no load."""
        return self.steady(np.zeros(len(self.load)))

    def steady(self, load):
        """Return the true state and the command that hold the setpoint under a load."""
        n, load = len(self.guess), np.array(load, dtype=float)[:, None]

        def imbalance(z):
            drift = self.rates(z[:n, None], z[n:, None], load)[:, 0] * self.period
            return np.r_[drift, z[list(self.seen)] - self.setpoint]

        start = np.r_[self.guess, self.limits.mean(axis=1)]
        found = least_squares(imbalance, start, method='lm', xtol=1e-14, ftol=1e-14)
        assert np.abs(found.fun).max() < 1e-8, f'{self.name} cannot rest under this load'
        return found.x[:n], found.x[n:]

    def linearized(self):
        """Return A, B and C of the machine at rest, without dry friction."""
        A, B = np.hsplit(self._jacobian(self.rates), [len(self.guess)])
        return A, B, np.eye(len(A))[self.seen, :]

    def _jacobian(self, function):
        """Differentiate a function of x, u and the load by x and u, at rest."""
        z, n, h = np.concatenate(self.rest), len(self.guess), 1e-6
        up, down = (z[:, None] + sign * h * np.eye(len(z)) for sign in (1, -1))
        load = np.zeros((len(self.load), 1))
        return (function(up[:n], up[n:], load) - function(down[:n], down[n:], load)) / (2 * h)

    def measure(self, x, rng):
        y = x[self.seen, :] + self.noise * rng.normal(size=(len(self.seen), 1))
        if self.resolution is None:
            return y
        step = np.reshape(self.resolution, (-1, 1))
        return np.round(y / step) * step

    def log(self, seed=0):
        """Return t, y and u under the rough controller and a probe.

        u[k] is what was sent at t[k]. It acts at once, and was computed from y[k − 1].
        """
        return cached(self, f'log{seed}', lambda: self.record(seed, self.log_samples))

    def record(self, seed, samples):
        """Take a log of any length."""
        rng, m = np.random.default_rng([seed, 1]), len(self.limits)
        draws = np.cumsum(rng.random((samples, m)) < 1 / self.probe_hold, axis=0)
        signs = np.take_along_axis(rng.choice([-1.0, 1.0], (samples + 1, m)), draws, axis=0)
        loads, pid = self.upsets(rng, samples), Pid(self, self.pairings[0])
        x, command = self.rest[0][:, None], self.rest[1]
        y, u = np.empty((samples, len(self.seen))), np.empty((samples, m))
        for k in range(samples):
            y[k] = self.measure(x, rng)[:, 0]
            u[k] = np.clip(command + self.probe * signs[k], *self.limits.T)
            command = pid.step(y[k])
            x = self.advance(x, u[k, :, None], loads[k, :, None], self.period)
        return np.arange(samples) * self.period, y, u

    def trial(self, step, seed=0, delay=1.0):
        """Run `u = step(y)` from off the setpoint, and add the load on the way.

        Each command acts `delay` periods, at most one, after its sample. The seed is the noise's.
        """
        return self.trials(lambda y: np.reshape(step(y[:, 0]), (-1, 1)), 1, seed, delay)[0]

    def trials(self, step_all, count, seed=0, delay=1.0):
        """Run the same trial for `count` controllers at once, each a column of y and u."""
        with np.errstate(all='ignore'):
            y, u = self._run(step_all, count, np.random.default_rng([seed, 2]), delay)
            error = y - self.setpoint[:, None]
            steady = np.where(self._loaded()[:, None], self._loaded_command, self.rest[1])
            cost = self.period * sum(
                ((weight @ v) * v).sum(axis=(0, 1))
                for weight, v in zip(self.weights, (error, u - steady[:, :, None]), strict=True)
            )
            lost = ~(np.abs(error).max(axis=(0, 1)) < LOST * self.tolerance)
            tail = error[-round(TAIL * len(y)) :, self._declared('states', 'integral', False)]
            offset = np.abs(tail.mean(axis=0)).max(axis=0)
            calm = np.abs(tail).max(axis=(0, 1)) <= RIPPLE * self.tolerance
        cost[lost] = offset[lost] = np.inf
        settled = calm & (offset <= self.tolerance)
        return [
            Trial(float(cost[k]), float(offset[k]), bool(settled[k]), y[..., k], u[..., k])
            for k in range(count)
        ]

    @cached_property
    def _loaded_command(self):
        return self.steady(self.load)[1]

    def _loaded(self):
        return np.arange(self.trial_samples) >= LOAD_ARRIVES * self.trial_samples

    def _run(self, step_all, count, rng, delay):
        x = np.tile((self.rest[0] + self.offset)[:, None], count)
        held = np.tile(self.rest[1][:, None], count)
        y = np.full((self.trial_samples, len(self.seen), count), np.nan)
        u = np.full((self.trial_samples, *held.shape), np.nan)
        for k, loaded in enumerate(self._loaded()):
            y[k] = x[self.seen, :]
            error = np.abs(y[k] - self.setpoint[:, None]).max(axis=0)
            if not (error < LOST * self.tolerance).any():
                break
            u[k] = np.clip(step_all(self.measure(x, rng)), *self.limits.T[:, :, None])
            load = np.array(self.load)[:, None] * float(loaded)
            for command, part in (held, delay), (u[k], 1 - delay):
                if part > 0:
                    x = self.advance(x, command, load, part * self.period)
            held = u[k]
        return y, u


def runge_kutta(rates, x, h):
    """Take one step of the classic fourth-order rule."""
    k1 = rates(x)
    k2 = rates(x + h / 2 * k1)
    k3 = rates(x + h / 2 * k2)
    k4 = rates(x + h * k3)
    return x + h / 6 * (k1 + 2 * (k2 + k3) + k4)


def wander(rng, samples, width, memory):
    """Return noise of unit spread that starts at zero and forgets over `memory` samples."""
    keep, values = np.exp(-1 / memory), np.zeros((samples, width))
    for k in range(1, samples):
        values[k] = keep * values[k - 1] + np.sqrt(1 - keep**2) * rng.normal(size=width)
    return values
