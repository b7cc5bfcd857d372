"""Run a law as it will be deployed, with its trim, feed-forward and limits, on one model.

It meets starts off the setpoint, a load on each input, a step of each setpoint, a lasting step of
each measured disturbance, the sensors' noise, and being switched on at recorded states. Each is
about as large as the recorded motion.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.gain.signals import ends
from lqr_learning.learning.design.candidate import Candidate
from lqr_learning.learning.model import Model
from lqr_learning.learning.systems import SampledPlant
from lqr_learning.matrices import hold

START = 2.0  # How far off the setpoint a start is, beside the recorded motion.
HORIZON = 50.0  # Time constants of the loop that each scenario lasts.
NOISY = 0.5  # The share of that time for which the noise is charged, since real upsets are larger.
PATIENCE = 3.0  # Time constants, after which an error in a state with `integral` counts double.
LOOKS = 16  # Samples that are taken while the time doubles.
MOST_APART, MIXTURES = 16, 4  # More steps of one kind are tried all together, with random signs.
MOST_PERIODS = 2000  # Of a run with limits.
# From one quarter of that run to the last, the error of a loop that settles, and that runs away.
SETTLING, RUNAWAY = 0.98, 10.0


@dataclass(frozen=True, order=True)
class Demand:
    """How far an input is asked to go from its recorded mean, in halves of its recorded range."""

    size: float
    input: int
    value: float
    scenario: str


@dataclass(frozen=True)
class Rehearsal:
    """What a law did.

    `cost` is the geometric mean over the kinds of upset. `lasting` is the largest command that it
    rests at or aims for, and `peak` the largest at any time.
    """

    cost: float
    lasting: Demand
    peak: Demand


class Scenarios(NamedTuple):
    """Scenarios of one kind, one in each column, in scaled units about the law's rest.

    The loop starts at `start`, and `push` is added to it each period. `offset` is added to the
    commands, `aim` is the part of that which is meant to last, and `goal` is the setpoints' shift.
    """

    names: list[str]
    start: Array
    push: Array
    offset: Array
    aim: Array
    goal: Array


class Run:
    """A law that is stable on a model, and its motion without limits, for `pace` per period."""

    def __init__(
        self, candidate: Candidate, model: Model, plant: SampledPlant, pace: float
    ) -> None:
        self._problem, self._running, self._plant = candidate.problem, candidate.running, plant
        law, n = self._running.law, self._problem.fleet.n
        self._step, self._into = plant.closed(law), np.vstack([plant.G, law.E])
        self._command = -np.hstack([law.D, np.zeros((len(law.D), plant.size - n)), law.C])
        self._kinds = [self._noise(model), self._starts(), *self._steps(), self._first(model)]
        names, *matrices = zip(*self._kinds, strict=True)
        self._all = Scenarios([name for some in names for name in some], *map(np.hstack, matrices))
        self._periods = HORIZON / pace
        self._spans, states = _motion(self._step, self._all.start, self._all.push, self._periods)
        self._errors = states[:, :n] - self._all.goal
        self._commands = self._command @ states + self._all.offset

    def result(self) -> Rehearsal:
        """Return the cost and the demands."""
        problem, commands = self._problem, self._commands
        loose = np.array([not state.integral for state in problem.fleet.states])[:, None]
        # Under a load, a state without `integral` is judged by how it settles, and not by where.
        errors = self._errors - loose * self._errors[-1] * ~self._all.goal.any(axis=0)
        # An error that `integral` should have removed counts for more, the longer it lasts.
        age = np.cumsum(self._spans)[:, None, None] / self._periods * HORIZON / PATIENCE
        errors, moves = errors * np.sqrt(1 + age * ~loose), commands - commands[-1]
        Q, R = problem.weights.Q, problem.weights.R
        costs = self._spans @ ((Q @ errors * errors).sum(axis=1) + (R @ moves * moves).sum(axis=1))
        counts = np.cumsum([len(kind.names) for kind in self._kinds])
        noise, *upsets, _ = map(np.sum, np.split(costs, counts[:-1]))
        passed = self._running.law.D * problem.model.noise / problem.x_scale
        noise = NOISY * self._periods * (noise + np.vdot(R @ passed, passed))
        cost = np.exp(np.mean([np.log(upset + noise) for upset in upsets if upset > 0] or [0.0]))
        steps = np.arange(counts[1], counts[-1])
        lasting = self._demand(np.stack([commands[-1], self._all.aim]), steps)
        return Rehearsal(float(cost) / problem.rate, lasting, self._demand(commands, steps))

    def kick(self, feedforward: Array | None = None) -> Demand:
        """Return the largest command after a step of a setpoint, or that of some `feedforward`."""
        goals = self._all.goal
        commands = self._commands if feedforward is None else (feedforward @ goals)[None]
        return self._demand(commands, np.flatnonzero(goals.any(axis=0)))

    def lost(self) -> tuple[str, bool] | None:
        """Return any scenario that the loop is lost in by its limits, and whether it runs away."""
        problem, given, trim = self._problem, self._all, self._running.trim[:, None]
        inputs, scale = problem.fleet.inputs, problem.u_scale[:, None]
        limits = np.array([ends(signal.limits) for signal in inputs])
        low, high = np.hsplit(limits / scale - trim, 2)
        slew = np.array([[signal.rate_limit or np.inf] for signal in inputs]) / scale / problem.rate
        beyond = ((self._commands < low) | (self._commands > high)).any(axis=1)
        leaps = np.abs(np.diff(self._commands[: 2 * LOOKS], axis=0, prepend=0)) > slew
        limited = (beyond.any(axis=0) | leaps.any(axis=(0, 1))) & ~beyond[-1]
        limited[: sum(len(kind.names) for kind in self._kinds[:2])] = False
        some = np.flatnonzero(limited)
        state, push, offset = given.start[:, some], given.push[:, some], given.offset[:, some]
        end, sent = (self._errors[-1] + given.goal)[:, some], np.zeros((len(low), len(some)))
        sizes, free, root = [], 0, np.sqrt(np.diag(problem.weights.Q).clip(0))
        for _ in range(MOST_PERIODS):
            wanted = self._command @ state + offset
            sent = wanted.clip(low, high).clip(sent - slew, sent + slew)
            free = 0 if (sent != wanted).any() else free + 1
            if free > min(self._periods, MOST_PERIODS) / 8:
                return None
            state = (self._step @ state + push + self._into @ (sent - wanted)).clip(-1e50, 1e50)
            sizes.append(root @ np.abs(state[: len(end)] - end))
        *_, earlier, last = np.reshape(sizes, (4, -1, len(some))).max(axis=1)
        stuck = (last > SETTLING * earlier) & (last > 1e-3 * np.max(sizes, axis=0))
        found = zip(last > np.minimum(RUNAWAY * earlier, 1e30), some, strict=True)
        away, worst = min(compress(found, stuck), default=(False, None))
        return None if worst is None else (given.names[worst], bool(away))

    def _demand(self, commands: Array, columns: Indices) -> Demand:
        """Return the largest of some commands in some scenarios.

        A step is judged by how far it moves them. Switching on is judged by where it takes them,
        which may be the further the further the setpoint is from the recording.
        """
        problem, n = self._problem, self._problem.fleet.n
        recorded, trim = problem.recorded, self._running.trim * problem.u_scale
        half = (recorded.high - recorded.low).clip(1e-300) / 2
        moves = commands[:, :, columns] * problem.u_scale[:, None]
        away, on = moves.copy(), columns >= len(self._all.names) - len(self._kinds[-1].names)
        away[:, :, on] += (trim - recorded.mean[n:])[:, None]
        away[:, :, on] /= max(np.abs(recorded.mean / half)[:n].max(), 1)
        sizes = np.abs(away) / half[n:, None]
        worst = np.unravel_index(sizes.argmax(), sizes.shape)
        value, name = trim[worst[1]] + moves[worst], self._all.names[columns[worst[2]]]
        return Demand(float(sizes[worst]), int(worst[1]), float(value), name)

    def _scenarios(self, names: list[str], **given: Array) -> Scenarios:
        (m, n), size = self._running.law.D.shape, len(self._step)
        rows = {'start': size, 'push': size, 'offset': m, 'aim': m, 'goal': n}
        matrices = {key: np.zeros((count, len(names))) for key, count in rows.items()}
        for key, matrix in given.items():
            matrices[key][: len(matrix)] = matrix
        return Scenarios(names, **matrices)

    def _cold(self, x: Array) -> Array:
        """Return the loop's state when the law is switched on with the plant at x."""
        law = self._running.law
        waiting = np.zeros((self._plant.size - len(x), x.shape[1]))
        return np.vstack([x, waiting, law.start @ x[: law.D.shape[1]]])

    def _noise(self, model: Model) -> Scenarios:
        """Return what one sample of each sensor's noise leaves in the loop."""
        law, problem, n = self._running.law, self._problem, self._problem.fleet.n
        sizes = np.diag(model.noise / problem.x_scale)
        start = -self._into @ law.D @ sizes
        start[self._plant.size :] += law.B @ sizes
        names, start = _each(['noise'] * n, start, 'noise')
        return self._scenarios(names, start=start)

    def _starts(self) -> Scenarios:
        """Return starts as in `cost.disturbance`, and of the hidden states, unknown to a law."""
        fleet, W = self._problem.fleet, self._problem.weights.W
        if 'disturbance' not in fleet.declared.get('cost', {}) or not W.any():
            W = np.diag([float(state.derivative_of is None) for state in fleet.states])
        values, vectors = np.linalg.eigh(W * np.count_nonzero(np.diag(W)) / np.trace(W))
        root = np.eye(len(self._plant.A))
        root[: fleet.n, : fleet.n] = vectors * np.sqrt(values.clip(0))
        name = 'after a start off the setpoint'
        names, x = _each([name] * len(root), START * root, name)
        return self._scenarios(names, start=self._cold(x))

    def _steps(self) -> list[Scenarios]:
        """Return the loads, the steps of the setpoints, and those of the disturbances."""
        problem, running, fleet = self._problem, self._running, self._problem.fleet
        law, plant, states = running.law, self._plant, self._problem.fleet.states
        names = [f'under a load on {signal.label}' for signal in fleet.inputs]
        names, loads = _each(names, np.eye(fleet.m), 'under loads')
        found = [self._scenarios(names, push=plant.G @ loads)]

        moved = [k for k, s in enumerate(states) if not (s.disturbance or s.derivative_of)]
        names = [f'after a step of the setpoint of {states[k].label}' for k in moved]
        sizes = np.diag(problem.recorded.own / problem.x_scale)
        names, s = _each(names, sizes[:, moved], 'after a step of the setpoints')
        aim, feedback = running.feedforward @ s, (running.goals + law.D) @ s
        push = np.vstack([plant.G @ (aim + feedback), law.E @ feedback - law.B @ s])
        start = np.vstack([np.zeros((plant.size, len(names))), running.shift @ s])
        found.append(Scenarios(names, start, push, aim + feedback, aim, s))

        causes = [
            k for k, state in enumerate(states) if state.disturbance and not state.derivative_of
        ]
        names = [f'after a lasting step of {states[k].label}' for k in causes]
        names, d = _each(names, sizes[:, causes], 'after a step of the disturbances')
        push = (1 - np.diag(plant.F)[: fleet.n, None]) * d
        return [*found, self._scenarios(names, start=d, push=push)]

    def _first(self, model: Model) -> Scenarios:
        """Return starts at recorded states, in which the trim must balance the model's drift."""
        problem, running, n = self._problem, self._running, self._problem.fleet.n
        A, B = self._plant.A, self._plant.B
        drift = model.drift / model.sizes(problem.x_scale)
        drift += A[:, :n] @ running.rest + B @ running.trim
        samples = (problem.recorded.samples / problem.x_scale - running.rest).T
        push = hold(A, drift[:, None], 1 / problem.rate)[:, -1:]
        names = ['when it is switched on'] * samples.shape[1]
        # Without memory the trim is no command of its own, since it may offset a resting error.
        aim = (problem.recorded.mean[n:] / problem.u_scale - running.trim) * (
            not running.law.E.any()
        )
        return self._scenarios(names, start=self._cold(samples), push=push, aim=aim[:, None])


def _each(names: list[str], columns: Array, together: str) -> tuple[list[str], Array]:
    """Return the steps as they are, or a few mixtures of them if they are many."""
    if len(names) <= MOST_APART:
        return names, columns
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(names), MIXTURES))
    return [together] * MIXTURES, columns @ signs / np.sqrt(MIXTURES)


def _motion(step: Array, start: Array, push: Array, periods: float) -> tuple[Array, Array]:
    """Return the spans of ever sparser samples of x ← step·x + push, and those samples."""
    states, spans, found, time = start[None], [1.0], [start[None]], 1
    while time < max(periods, 2 * LOOKS):
        later = step @ states + push
        found.append(later)
        spans += [time / len(states)] * len(states)
        states = np.concatenate([states, later])[:: 1 if time < LOOKS else 2]
        step, push, time = step @ step, step @ push + push, 2 * time
    return np.array(spans), np.concatenate(found)
