"""What a law with memory is rated by: its cost over the upsets to expect, and its margins."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lqr_learning.arrays import Array, Mask
from lqr_learning.learning.design.descent import Point, descend
from lqr_learning.learning.design.filters import Filter, Piece, assemble
from lqr_learning.learning.design.loop import Objective, SampledLoop
from lqr_learning.learning.design.lyapunov import is_stable
from lqr_learning.learning.design.memory.integrators import steady
from lqr_learning.learning.design.memory.observer import Regulator, Tuning, relative_noise
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.design.structured import stabilize

START = 2.0  # How far off the setpoint a start is, beside the recorded motion.
HORIZON = 50.0  # Time constants of the loop between upsets, over which the noise is charged.
# A peak of 2 in the sensitivities gives a gain margin of 1.5 or more, and 29° of phase margin. A
# higher one counts as a factor on the cost, to this power, since some plants allow no less.
GOOD_PEAK, PEAK_POWER = 2.0, 4
# Friction and dead bands weaken an input. A law that unsettles a stable plant at this share of its
# effect, or any plant while `rate_limit` binds, has this factor on its cost.
WEAK, CONDITIONAL = 0.1, 10.0
FREQUENCIES = 60
STEPS = 20  # Of descent.


class Bench:
    """A patch of the plant, on which the laws of its agents are tried.

    The upsets are a start off the setpoint, a lasting load on each input that integrates, and a
    push on each other one. Their sizes follow from the recorded motion.
    """

    def __init__(self, problem: Problem, regulator: Regulator, integrating: Mask) -> None:
        self._problem, self._regulator, self._patch = problem, regulator, regulator.patch
        self._integrating = integrating
        fleet, plant, states = problem.fleet, regulator.plant, regulator.patch.states
        W = regulator.weights.W
        if 'disturbance' not in fleet.declared.get('cost', {}) or not W.any():
            W = np.diag([float(fleet.states[k].derivative_of is None) for k in states])
        starts = np.eye(len(plant.A))  # The hidden states are off too, which no observer is told.
        starts[: len(W), : len(W)] = W * np.count_nonzero(np.diag(W)) / np.trace(W)
        self._weights = replace(regulator.weights, W=START**2 * starts)
        self._z = np.exp(1j * np.geomspace(regulator.pace / 100, np.pi, FREQUENCIES))
        # A controller answers at once, so the real delay lies anywhere up to the declared one.
        self._early = problem.sampled(later=-problem.delay, patch=self._patch)
        self._settles = is_stable(plant.F)
        self._responses = [p.response(self._z)[:, : len(states)] for p in (plant, self._early)]

    def law(self, pieces: Sequence[Piece]) -> Filter:
        """Return the patch's law, given the pieces of its agents that have inputs."""
        whole = assemble(pieces, self._problem.fleet.n, self._problem.fleet.m)
        states = self._patch.states
        return replace(
            whole,
            B=whole.B[:, states],
            E=whole.E[:, self._patch.inputs],
            D=whole.D[:, states],
            start=whole.start[:, states],
        )

    def rating(self, pieces: Sequence[Piece]) -> tuple[float, float, float]:
        """Return the cost with the price of poor margins, the sensitivities' peak, and the cost."""
        law = self.law(pieces)
        if not is_stable(self._early.closed(law)):
            return np.inf, np.inf, np.inf
        pace, noise = self._regulator.pace, self._problem.model.noise / self._problem.x_scale
        pushes = ~self._integrating[self._patch.inputs] / pace
        objective = self._objective(law, pushes, noise * np.sqrt(HORIZON / pace))
        cost = Point(objective, np.eye(len(law.D))).cost
        if not np.isfinite(cost):
            return np.inf, np.inf, np.inf
        K, peak = law.response(self._z), 0.0
        for G in self._responses:
            S = np.linalg.inv(np.eye(len(law.D)) + K @ G)
            # Each input on its own, and all of them together.
            each = np.hstack([np.diagonal(S, axis1=1, axis2=2), np.linalg.eigvals(S)])
            peak = max(peak, np.abs(each).max(), np.abs(1 - each).max())
        price = max(peak / GOOD_PEAK, 1) ** PEAK_POWER
        if self._settles and not is_stable(self._regulator.plant.closed(law, WEAK)):
            price *= CONDITIONAL
        slews = self._problem.slew_poles[self._patch.inputs]
        if slews.any() and not is_stable(self._regulator.plant.closed(law.lagged(slews))):
            price *= CONDITIONAL
        return cost * price, peak, cost

    def _objective(self, seen: Filter, pushes: Array, noise: Array) -> Objective:
        loop = SampledLoop(self._regulator.plant, seen, noisy=True)
        n, first = seen.D.shape[1], loop.plant.size
        # About the rest under a load, the plant starts at zero and the filter does not.
        loads = np.zeros((loop.size, len(pushes)))
        loads[first:-n] = steady(seen)[:-n, n:] * self._integrating[self._patch.inputs]
        sensors = np.eye(loop.size, n, n - loop.size) * noise[self._patch.states]
        upsets = np.hstack([loads, loop.acting * pushes, sensors])
        return Objective(loop, self._weights, upsets @ upsets.T)

    def descended(self, pieces: Sequence[Piece], tuning: Tuning) -> list[Piece] | None:
        """Keep the observers, and lower the whole loop's cost over the feedback from them.

        This makes up for what each agent assumed of the others. The noise is what the observers
        were tuned for, and the entries that give integral action stay as they are.
        """
        fleet, bases, opened = self._problem.fleet, [], []
        K, mask = (
            np.zeros((len(self._patch.inputs), 0)),
            np.zeros((len(self._patch.inputs), 0), dtype=bool),
        )
        for piece in pieces:
            own, loaded = piece.filter, self._integrating[piece.inputs]
            free = [fleet.states[k].integral or not loaded.any() for k in piece.reads]
            bound = steady(own)[:, ~np.append(free, np.full(len(loaded), not loaded.any()))]
            basis = (
                np.hstack([bound, np.linalg.svd(bound)[0][:, bound.shape[1] :]])
                if bound.size
                else np.eye(len(bound))
            )
            bases.append(np.linalg.inv(basis))
            C, D = np.hsplit(bases[-1], [len(own.A)])
            opened.append(replace(piece, filter=replace(own, C=C, D=D)))
            rows = np.isin(self._patch.inputs, piece.inputs)
            gain, allowed = (
                np.zeros((len(rows), len(basis))),
                np.zeros((len(rows), len(basis)), dtype=bool),
            )
            gain[rows] = np.hstack([own.C, own.D]) @ basis
            allowed[rows] = ~loaded[:, None] | (np.arange(len(basis)) >= bound.shape[1])
            K, mask = np.hstack([K, gain]), np.hstack([mask, allowed])
        size = 1 / (tuning.load * self._regulator.pace)
        noise = size * tuning.noise * relative_noise(self._problem)
        objective = self._objective(self.law(opened), np.full(len(K), size), noise)
        point = stabilize(objective, mask, K, stages=STEPS)
        if point.alpha > 0:
            return None
        gains = np.hsplit(
            descend(point, mask, 1e-3, STEPS).K, np.cumsum([len(b) for b in bases])[:-1]
        )
        return [
            replace(
                piece, filter=piece.filter.then(gain[np.isin(self._patch.inputs, piece.inputs)])
            )
            for piece, gain in zip(opened, gains, strict=True)
        ]
