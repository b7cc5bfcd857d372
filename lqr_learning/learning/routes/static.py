"""A static gain: the best on the graph, or the boldest milder one that the data supports."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, Refusal
from lqr_learning.gain import Gain
from lqr_learning.learning.design.candidates import candidates, milder
from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.filters import Filter
from lqr_learning.learning.design.trim import find_trim, nearest_trim, resting_error
from lqr_learning.learning.evidence import blame
from lqr_learning.learning.evidence.judge import Objection, Test
from lqr_learning.learning.evidence.losses import fallbacks, indispensable
from lqr_learning.learning.evidence.modes import Modes
from lqr_learning.learning.routes.route import Route

# R is raised by this factor at a time, at most so often, and the last step is then halved so often.
STEP, MOST_STEPS, HALVINGS = 4.0, 24, 2
STUCK = 0.02  # A gain that changes by less is the least that holds an unstable plant.


class Static(Route):
    """u = trim − K(x − setpoint)."""

    def _law(self, K: Array) -> Filter:
        return self.problem.differences.then(K)

    @cached_property
    def optimum(self) -> tuple[Point, Objection | None]:
        """The best gain on the graph, and what the evidence has against it."""
        problem, K, bound = self.problem, self.centralized.K, self.least_cost
        if K is None or bound is None:
            raise blame.explain_failure(self.knowledge, problem, blame.unstabilizable(problem))
        for point in candidates(problem, K, bound):
            if point.alpha > 0:
                refusal, links = blame.blame(self.knowledge, self.judge, K, point)
                if links:
                    self.evidence.add_links(links)
                raise blame.explain_failure(self.knowledge, problem, refusal)
            objection = self.judge.objection(self._law(point.K))
            if objection is None or objection.test is not Test.REFITS:
                break
        return point, objection

    def learn(self) -> Gain:
        """Return the gain, or raise a `Refusal`."""
        problem, (best, objection) = self.problem, self.optimum
        point: Point | None = best
        if objection:
            # A milder gain would only settle more slowly still.
            lost = self.knowledge.hopeless or objection.test is Test.BIAS
            point = None if lost else self._backed_off(best)
        if point is None:
            assert objection is not None
            fragile, links = blame.fragile_graph(self.judge, self._costed(best))
            if fragile:
                self.evidence.add_links(links)
            self.evidence.add_trial(self.judge.resampling.run(self._law(best.K)))
            raise fragile or self.refusal(objection)
        assert self.centralized.K is not None
        gain = self.hand_out(point, 'robust', self.centralized.K)
        if objection:
            self.note_back_off(objection, self._costed(point).cost / self._costed(best).cost)
        else:
            full, links = blame.costly_graph(problem, self._costed(point), self.least_cost or 0.0)
            self.evidence.found['cost']['every_link'] = full
            if links:
                self.evidence.add_links(links)
        return gain

    def _costed(self, point: Point) -> Point:
        """Return a gain with the user's own cost."""
        own = self.problem.objective
        return point if point.objective is own else Point(own, point.K)

    def _backed_off(self, point: Point) -> Point | None:
        """Raise R until the gain passes, and then come back part of the way."""
        mask = self.problem.fleet.gain_mask()
        unstable, held = self.problem.estimate.rates.real.max() > 0, 0.0
        for _ in range(MOST_STEPS):
            failed, point = point, milder(point, mask, STEP)
            law, change = self._law(point.K), np.abs(point.K - failed.K).max()
            if not point.stable or not self.helps(law):
                return None
            if (objection := self.judge.objection(law, milder=True)) is None:
                break
            if unstable and change < STUCK * np.abs(failed.K).max():
                return None
            if unstable and objection.test is Test.REFITS:
                trial, before = self.judge.resampling.run(law), held
                if (held := trial.stable / trial.fits) <= before:
                    return None
        else:
            return None
        for halving in range(1, HALVINGS + 1):
            bolder = milder(point, mask, STEP ** -(0.5**halving))
            if bolder.stable and self.judge.objection(self._law(bolder.K), milder=True) is None:
                point = bolder
        return point

    def supported(self, K: Array, name: str, cure: str = '') -> Point:
        """Return a gain in the user's units as a point, or refuse it if it fails the check."""
        scaled = self.problem.scaled_gain(K)
        self.require_support(self._law(scaled), name, cure)
        return Point(self.problem.objective, scaled)

    def check(self, gain: Gain) -> Gain:
        """Return someone's gain if the data supports it, or raise a `Refusal`."""
        problem, point = self.problem, self.supported(gain.K, 'the gain')
        self._record(point, gain.trim + gain.K @ (gain.setpoint - problem.fleet.setpoint))
        if any(state.integral for state in problem.fleet.states):
            self.evidence.warnings.append(
                'A static gain has no integral action, so a load will leave an error in the states '
                'with `integral`.'
            )
        return replace(gain, rate=problem.rate, delay=problem.delay)

    def hand_out(self, point: Point, method: str, centralized: Array) -> Gain:
        """Return a gain that has passed, with its trim and fallbacks. `centralized` is scaled."""
        problem, fleet = self.problem, self.problem.fleet
        trim = find_trim(problem)
        if trim.any():
            trim = nearest_trim(problem, point.K, trim)
        modes = self._record(self._costed(point), trim)
        gain = Gain.from_matrix(
            fleet,
            problem.user_gain(point.K),
            trim=trim,
            method=method,
            rate=problem.rate,
            delay=problem.delay,
        )
        # The paper's gain is far from optimal, so K* is the better start for a local one.
        start = centralized[:, : fleet.n] if method == 'paper' else point.K
        gain = self.with_fallbacks(gain, fallbacks(self.judge, point.objective, modes, start))
        if problem.model.hidden:
            return gain
        return replace(gain, centralized=problem.user_gain(centralized))

    def _record(self, point: Point, trim: Array) -> Modes:
        problem, law, modes = self.problem, self._law(point.K), Modes(self.problem.loop, point.K)
        self.record(point, law, modes)
        self.evidence.found['cannot_lose'] = indispensable(self.judge, modes)
        self.evidence.add_rest(problem, resting_error(problem, point.K, trim) * trim.any(), trim)
        self.evidence.add_derivative_noise(problem, point.K)
        return modes


def needs_memory(cause: Refusal) -> Refusal:
    """Return the refusal for hidden states that no static gain holds."""
    return Refusal(
        Cause.MISSING_STATE,
        f'the plant has states that are not measured, and no static gain was found for it: {cause} '
        'A law with memory may hold it: leave out `control.law`.',
    )
