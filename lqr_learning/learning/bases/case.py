"""A recording's way to a verdict, for a fleet with mobile bases."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lqr_learning.errors import Cause, Refusal, listing
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.bases.geometry import require_geometry
from lqr_learning.learning.bases.laws import for_bases, on_odometry
from lqr_learning.learning.bases.odometry import Odometry
from lqr_learning.learning.bases.outcome import as_declared
from lqr_learning.learning.bases.rehearsal import rehearse
from lqr_learning.learning.case import Case
from lqr_learning.learning.design.filters import Filter
from lqr_learning.learning.design.loop import SampledLoop
from lqr_learning.learning.design.lyapunov import is_stable
from lqr_learning.learning.design.memory.stored import law_of
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.evidence.headings import (
    at_unlike_headings,
    has_linked_bases,
    least_robust,
)
from lqr_learning.learning.evidence.margins import margins
from lqr_learning.learning.evidence.modes import Modes
from lqr_learning.learning.outcome import Outcome
from lqr_learning.recordings.recording import Recording

# A recording with one of these faults says nothing of the geometry either.
POORLY_PROBED = Cause.TOO_SHORT, Cause.NO_PROBE, Cause.INPUTS_TOGETHER


class BaseCase(Case):
    """The case of the bases' odometry, whose law must also hold at unlike headings."""

    def __init__(
        self, fleet: Fleet, recording: Recording, rate: float | None, delay: float | None
    ) -> None:
        self._odometry = odometry = Odometry(fleet, recording)
        super().__init__(odometry.fleet, odometry.recording, rate, delay)

    def conclude(self, route: Callable[[], Gain]) -> Outcome:
        outcome = super().conclude(lambda: self._beyond_the_linear_loop(route))
        return as_declared(self._odometry, outcome)

    def _beyond_the_linear_loop(self, route: Callable[[], Gain]) -> Gain:
        """Return the route's gain, if the geometry is as declared and the bases arrive under it."""
        try:
            gain = route()
        except Refusal as refusal:
            if refusal.cause not in POORLY_PROBED:
                require_geometry(self._odometry)
            raise
        if levers := require_geometry(self._odometry):
            self._evidence.warnings += rehearse(self.knowledge.best, gain, levers)
        return gain

    def robust(self) -> Gain:
        return for_bases(self._odometry, self._with_least_margins(super().robust()))

    def paper(self) -> Gain:
        return for_bases(self._odometry, self._with_least_margins(super().paper()))

    def given(self, gain: Gain) -> Gain:
        plain = on_odometry(self._odometry, gain)
        _require_stable_at_unlike_headings(self.knowledge.best, plain)
        return replace(self._with_least_margins(super().given(plain)), agents=gain.agents)

    def _with_least_margins(self, gain: Gain) -> Gain:
        """Lower the margins on record to those at the worst headings, and return the gain."""
        assert self._route
        judge, problem = self._route.judge, self._route.problem
        if has_linked_bases(problem.fleet):
            law, found = least_robust(problem, _scaled(problem, gain)), self._evidence.found
            modes = Modes(SampledLoop(problem.plant, law), np.eye(len(law.D)))
            both = found['margins'], margins(judge, law, modes)
            lows, highs = zip(*(each['gain'] for each in both), strict=True)
            least = {key: min(each[key] for each in both) for key in ('phase', 'delay')}
            found['margins'] |= {'gain': [max(lows), min(highs)], **least}
        return gain


def _scaled(problem: Problem, gain: Gain) -> Filter:
    return law_of(problem.fleet, gain, 1 / problem.rate).rescaled(problem.x_scale, problem.u_scale)


def _require_stable_at_unlike_headings(problem: Problem, gain: Gain) -> None:
    """Refuse a law that holds the model only while the bases face one way."""
    law = _scaled(problem, gain)
    if not is_stable(problem.plant.closed(law)):
        return
    for headings, turned in at_unlike_headings(problem, law):
        if not is_stable(problem.plant.closed(turned)):
            where = listing(f'{a} at {math.degrees(h) % 360:.0f}°' for a, h in headings.items())
            raise Refusal(
                Cause.UNSTABLE,
                f'the law holds while the bases face one way, but is unstable with {where}. Let '
                'each lean less on its neighbours, or learn a law.',
            )
