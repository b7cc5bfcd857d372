"""The evidence check: the one test that every law must pass, however it was made."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from lqr_learning.learning.design.filters import Filter
from lqr_learning.learning.design.lyapunov import is_stable
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.evidence import bias
from lqr_learning.learning.evidence.bound import ErrorBound, Risk
from lqr_learning.learning.evidence.resampling import Resampling
from lqr_learning.learning.model import Model
from lqr_learning.units import frequency

# A rival is only one of the plants that the data allows, so a law must hold it with more gain too.
HEADROOM = 1.25


class Test(Enum):
    """The parts of the check."""

    BOUND = auto()
    RIVAL = auto()
    CURVED = auto()
    REFITS = auto()
    EARLY = auto()
    BIAS = auto()


@dataclass(frozen=True)
class Objection:
    """The test that a law fails, and a clause that says how."""

    test: Test
    finding: str
    risk: Risk | None = None


class Judge:
    """Holds a law that is stable on a problem's model to everything else that the data allows.

    `curved` are the slopes at the setpoint of fits with squares and cubes.
    """

    def __init__(
        self,
        problem: Problem,
        rivals: Sequence[Model],
        curved: Sequence[Model],
        bounds: Sequence[ErrorBound],
    ) -> None:
        self.problem, self.bounds = problem, bounds
        self.resampling = Resampling(problem)
        self.rivals = {model: problem.sampled(model) for model in (*rivals, *curved)}
        self._curved = curved
        # The default delay is only the most that a controller takes.
        unknown = problem.fleet.control.delay is None and problem.delay > 0
        self._early = problem.sampled(later=-problem.delay) if unknown else None

    def risk(self, law: Filter, factor: float = 1.0) -> Risk | None:
        """Return the largest risk from the model's error, if the data gives a bound on it."""
        risks = (bound.risk(law, factor) for bound in self.bounds)
        return max(risks, key=lambda risk: risk.size, default=None)

    def objection(self, law: Filter, milder: bool = False) -> Objection | None:
        """Return why the data does not support the law, or None if it does.

        A law that is searched for until it passes would end at the very edge of the bound, so such
        a `milder` one must keep headroom there too.
        """
        if (risk := self.risk(law, HEADROOM if milder else 1.0)) and risk.size >= 1:
            how = 'the model misses the data' if risk.misfit else 'the data says too little'
            finding = f'the law depends on the plant near {frequency(risk.frequency)}, where {how}'
            return Objection(Test.BOUND, finding, risk)
        if self._early and not is_stable(self._early.closed(law)):
            return Objection(Test.EARLY, 'the law is unstable if a controller answers at once')
        for model, plant in self.rivals.items():
            if all(is_stable(plant.closed(law, factor)) for factor in (1, HEADROOM)):
                continue
            if model in self._curved:
                finding = 'the law does not hold a fit that allows for curvature'
                return Objection(Test.CURVED, finding)
            finding = 'the law does not hold another model that explains the data about as well'
            return Objection(Test.RIVAL, finding)
        trial = self.resampling.run(law)
        if not trial.holds:
            finding = f'the law fails on {trial.fits - trial.stable} of {trial.fits} refits'
            return Objection(Test.REFITS, finding)
        return None if self.resampling.holds_bias(law) else Objection(Test.BIAS, bias.FINDING)
