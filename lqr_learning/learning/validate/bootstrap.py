"""Whether a gain holds on the other plants that the data could have come from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.model import FEW_REFITS
from lqr_learning.learning.systems import Controller, SampledPlant, agents_of_states, is_stable
from lqr_learning.learning.validate import bias

# A law must hold on all but SPARED of so many magnified refits; the very worst is mostly luck. Good
# data needs only a few, if the law holds on all of them with their changes magnified far more.
REFITS, SPARED, FEW, FAR_MORE = 200, 2, 12, 8.0
DOUBT_REFITS = 3
FEW_AGENTS = 8  # Among so many, the errors of the refits do not yet cancel much.
MOST_KEPT_ENTRIES = 100_000_000


@dataclass(frozen=True)
class Trial:
    """Of `fits` refits, each moved `magnified` times as far from the fit, `stable` held."""

    magnified: float
    fits: int
    stable: int

    @property
    def holds(self) -> bool:
        """Whether enough of the refits held."""
        return self.stable >= self.fits - SPARED


def try_refits(holds: Callable[[float, int], bool], magnified: float) -> Trial:
    """Return the first trial passed, or else the last. `holds` takes a factor and an index."""
    if all(holds(FAR_MORE, index) for index in range(FEW)):
        return Trial(FAR_MORE, FEW, FEW)
    failed = list(islice((k for k in range(REFITS) if not holds(magnified, k)), SPARED + 1))
    fits = failed[-1] + 1 if len(failed) > SPARED else REFITS
    return Trial(magnified, fits, fits - len(failed))


class Refits:
    """The plants of the refits. They come in pairs, on opposite sides of the fit.

    A pole that nearly cancels a zero is free to wander. So where the plant is known to be `stable`,
    a refit goes only as far as its slowest mode keeps half of its decay.
    """

    def __init__(self, problem: Problem, stable: bool) -> None:
        self._problem, self._stable = problem, stable and problem.estimate.growth < 0
        self._slowest = np.exp(-problem.estimate.growth / problem.rate / 2) if stable else 1.0
        self._kept: dict[tuple[float, int], SampledPlant] = {}

    def plant(self, magnified: float, index: int) -> SampledPlant:
        """Return one refit's plant."""
        plant = self._kept.get((magnified, index))
        if plant is None:
            error, later = self._problem.estimate.refit(index // 2)
            factor = magnified * (-1) ** index
            plant = self._problem.sampled(error=factor * error, later=factor * later)
            while self._stable and abs(factor) > 0.1 and not is_stable(plant.F * self._slowest):
                factor /= 2
                plant = self._problem.sampled(error=factor * error, later=factor * later)
            if 4 * plant.size**2 * len(self._kept) < MOST_KEPT_ENTRIES:
                self._kept[magnified, index] = plant
        return plant

    def trial(self, law: Controller) -> Trial:
        """Return how a law does on the refits."""
        magnified = self._problem.estimate.magnified
        return try_refits(lambda *at: is_stable(self.plant(*at).closed(law)), magnified)

    def holds_bias(self, law: Controller) -> bool:
        """Return whether the law holds the model, even if every agent's fit errs the same way."""
        problem, fleet, model = self._problem, self._problem.fleet, self._problem.model
        if len(fleet.agents) <= FEW_AGENTS or fleet.agents[0].affected_by is None:
            return True
        magnified, F = problem.estimate.magnified, problem.plant.closed(law)
        errors = [problem.estimate.refit(k)[0] for k in range(FEW_REFITS)]
        changes = [(error[:, : len(error)], error[:, len(error) :]) for error in problem.errors]
        if is_stable(F * bias.most_growth(changes, magnified, 1 / problem.rate)):
            return True
        owners = np.append(agents_of_states(fleet), model.owners)
        mixture = magnified * bias.worst_mixture(F, law, changes, owners)
        error = sum(rows[:, None] * e for rows, e in zip(mixture, errors, strict=True))
        return is_stable(problem.sampled(error=error).closed(law))

    def decay_doubt(self) -> float:
        """Return by how much the plant's slowest mode may be off, as a decay in one period."""
        problem = self._problem
        A, refits = problem.plant.A, problem.errors[:DOUBT_REFITS]
        moved = [np.linalg.eigvals(A + error[:, : len(A)]).real.max() for error in refits]
        scatter = np.sqrt(np.mean(np.square(np.subtract(moved, problem.estimate.growth))))
        return float(FAR_MORE * scatter / problem.rate + 1e-7)

    def free_growth(self, law: Controller) -> tuple[float, float]:
        """Return how fast a free motion grows on the fit as it came, with the standard error.

        That of a base cannot, since no place is special.
        """
        neutral, agents = self._problem.neutral, self._problem.fleet.agents
        if not (neutral and neutral.free.size) or any(agent.base for agent in agents):
            return 0.0, 0.0
        raw = replace(self._problem, neutral=neutral.held())
        errors = [0 * raw.model.theta, *(raw.estimate.refit(k)[0] for k in range(FEW_REFITS))]
        poles = (np.linalg.eigvals(raw.sampled(error=error).closed(law)) for error in errors)
        first, *others = (raw.rate * np.log(np.abs(some).max()) for some in poles)
        return float(first), float(np.sqrt(np.square(np.subtract(others, first)).mean()))

    def cost_spread(self, point: Point) -> float:
        """Return the 90th percentile of the cost's relative rise over refits, to first order."""
        problem, loop = self._problem, point.objective.loop
        n, m = loop.plant.B.shape
        # Over one period, an error in [A B] moves x by about period·error·[x u].
        ages, acting = loop.plant.timing.pieces(m)[-1][1], np.eye(n + m, loop.size)
        acting[n:] = -point.K @ loop.C * (ages == 0)[:, None]
        late = np.flatnonzero(ages)
        acting[n + late, loop.plant.columns[ages[late], late]] = 1
        slope = 2 / problem.rate * point.P[:n] @ loop.closed(point.K) @ point.L @ acting.T
        rises = [np.vdot(slope, error) / point.cost for error in problem.errors]
        return float(1.2816 * np.sqrt(np.mean(np.square(rises))))
