"""A recording's way to a verdict, for a fleet with mobile bases."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

from lqr_learning.errors import Cause, Refusal, listing
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.bases.headings import failing_headings
from lqr_learning.learning.bases.laws import for_bases, on_odometry
from lqr_learning.learning.bases.odometry import Odometry
from lqr_learning.learning.bases.outcome import as_declared
from lqr_learning.learning.case import Case
from lqr_learning.learning.design.memory.stored import law_of
from lqr_learning.learning.outcome import Outcome
from lqr_learning.recordings.recording import Recording


class BaseCase(Case):
    """The case of the bases' odometry, whose law must also hold at unlike headings."""

    def __init__(
        self, fleet: Fleet, recording: Recording, rate: float | None, delay: float | None
    ) -> None:
        self._odometry = odometry = Odometry(fleet, recording)
        super().__init__(odometry.fleet, odometry.recording, rate, delay)

    def conclude(self, route: Callable[[], Gain]) -> Outcome:
        outcome = super().conclude(route)
        return as_declared(self._odometry, outcome)

    def robust(self) -> Gain:
        return for_bases(self._odometry, self._at_every_heading(super().robust()))

    def paper(self) -> Gain:
        return for_bases(self._odometry, self._at_every_heading(super().paper()))

    def given(self, gain: Gain) -> Gain:
        checked = self._at_every_heading(super().given(on_odometry(self._odometry, gain)))
        return replace(checked, agents=gain.agents)

    def _at_every_heading(self, gain: Gain) -> Gain:
        problem = self.knowledge.best
        law = law_of(problem.fleet, gain, 1 / problem.rate).rescaled(
            problem.x_scale, problem.u_scale
        )
        if headings := failing_headings(self.knowledge.judge(problem), law, self._odometry.bases):
            where = listing(f'{a} at {math.degrees(h) % 360:.0f}°' for a, h in headings.items())
            raise Refusal(
                Cause.UNSTABLE,
                f'the law holds while the bases face one way, but not with {where}. Lower '
                '`cost.differences`, so that each leans less on its neighbours.',
            )
        return gain
