"""The checks that every law must pass, however it was made. They raise nothing."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from lqr_learning.learning.design.candidate import Candidate
from lqr_learning.learning.design.centralized import Centralized, solve_centralized
from lqr_learning.learning.design.motion import find_motion
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.identify.comparison import Comparison
from lqr_learning.learning.identify.model_set import ModelSet
from lqr_learning.learning.systems import Controller, is_stable
from lqr_learning.learning.validate import bias, headings
from lqr_learning.learning.validate.bootstrap import Refits
from lqr_learning.learning.validate.bound import ErrorBound, Risk
from lqr_learning.learning.validate.chains import CALM, amplification
from lqr_learning.learning.validate.rehearsal import Demand, Run
from lqr_learning.units import duration, frequency, number

# Each model is only one of the plants that the data allows, so it must be held at more gain too.
HEADROOM = 1.25
WILD = 10.0  # A command is wild from this many halves of its recorded range away.
RUNS_AWAY = 3.0  # Growth over the whole recording, as a power of e.
HELPS = 0.05  # The least loop gain for which a law does anything to speak of.
FREQUENCIES, DELAYS = 12, 24


class Check(Enum):
    """The checks, in the order in which they are made."""

    LOOP = auto()
    BOUND = auto()
    EARLY = auto()
    ALTERNATIVE = auto()
    CURVED = auto()
    BOOTSTRAP = auto()
    BIAS = auto()
    LATE = auto()
    COMMANDS = auto()
    LIMITS = auto()
    STRING = auto()


@dataclass(frozen=True)
class Failure:
    """The check that a law fails, and a clause that says how."""

    check: Check
    finding: str
    risk: Risk | None = None
    demand: Demand | None = None


class Checks:
    """Holds the laws for one problem to everything that a model set allows.

    `others` are the sampled plants of the set's other models.
    """

    def __init__(self, models: ModelSet, problem: Problem) -> None:
        self.models, self.problem = models, problem
        self.refits = Refits(problem, stable=bool(models.fits and models.fits.is_stable))
        estimate, self._slopes = problem.estimate, models.slopes(problem.estimate)
        others = *models.alternatives(estimate), *self._slopes
        self.others = {model: problem.sampled(model) for model in others}
        # The default delay is only the most that a controller takes.
        unknown = problem.fleet.control.delay is None and problem.delay > 0
        self._early = problem.sampled(later=-problem.delay) if unknown else None
        self.comparisons, bounded = models.comparisons, models.best
        # A gain for the measured states leans on the best model, unless the data contradicts that.
        missed = any(each.contradicted for each in self.comparisons)
        if estimate is not bounded and (missed or estimate in models.estimates):
            references, bounded = [each.reference for each in self.comparisons], estimate
            self.comparisons = tuple(Comparison(estimate, r, 1 / problem.rate) for r in references)
        # Caution costs a plant that does not run away only some performance.
        wary = models.fits is not None and bounded.growth * models.recorded.seconds < RUNS_AWAY
        # With no band, a model of free order may have taken in part of the recording's feedback.
        blind = estimate is not models.measured and not all(c.band for c in self.comparisons)
        self._unfounded = blind and (not wary or bool(models.poor_test))
        self._bounds = [
            ErrorBound(each, problem.part(patch).sampled(patch.model(bounded.model)), wary)
            for each in self.comparisons
            for patch in [each.reference.patch]
        ]

    @cached_property
    def centralized(self) -> Centralized:
        """The optimum that no law can beat."""
        return solve_centralized(self.problem)

    def risk(self, law: Controller, factor: float = 1.0) -> Risk | None:
        """Return the largest risk from the model's error, if the data gives a bound on it."""
        risks = (bound.risk(law, factor) for bound in self._bounds)
        return max(risks, key=lambda risk: risk.size, default=None)

    def verdict(self, candidate: Candidate, searched: bool = False) -> Failure | None:
        """Return the first check that a law fails, or None."""
        control, late = self.problem.fleet.control, candidate.late()
        if found := self.failure(candidate.law, searched):
            return found
        if control.link_delay:
            count = min(round(control.link_delay * self.problem.rate), DELAYS)
            between = (candidate.late(k / count).law for k in range(1, count))
            found = self.failure(late.law, searched)
            if found or not all(is_stable(self.problem.plant.closed(law)) for law in between):
                found = found or Failure(Check.LOOP, 'the law is unstable on the fitted plant')
                finding = f'with samples up to {duration(control.link_delay)} late, {found.finding}'
                return replace(found, check=Check.LATE, finding=finding)
        if (found := self._rehearsed(late)) or not (name := control.string_stable):
            return found
        sizes = (amplification(self.problem, each.law, name) for each in {candidate, late})
        most = max(filter(None, sizes), default=None)
        return Failure(Check.STRING, str(most)) if most and most.size > CALM else None

    def failure(self, law: Controller, searched: bool = False) -> Failure | None:
        """Return why the data does not show the loop to be stable, or None if it does.

        A law that is `searched` for until it passes would end at the very edge of the error bound,
        so it must keep headroom there too.
        """
        problem = self.problem
        if not is_stable(problem.plant.closed(law)):
            return Failure(Check.LOOP, 'the law is unstable on the fitted plant')
        if (found := self._unsupported(law, searched)) or not headings.has_linked_bases(
            problem.fleet
        ):
            return found
        plants = problem.plant, *self.others.values()
        for _, turned in headings.at_unlike_headings(problem, law):
            if not all(is_stable(p.closed(turned, k)) for p in plants for k in (1, HEADROOM)):
                finding = 'the law does not hold bases that face different ways'
                return Failure(Check.ALTERNATIVE, finding)
        return self._unsupported(headings.least_robust(problem, law), searched)

    def _unsupported(self, law: Controller, searched: bool) -> Failure | None:
        if self._unfounded:
            return Failure(Check.BOUND, "at no frequency does the data show every input's effect")
        if (risk := self.risk(law, HEADROOM if searched else 1.0)) and risk.size >= 1:
            how = 'the model misses the data' if risk.misfit else 'the data says too little'
            finding = f'the law depends on the plant near {frequency(risk.frequency)}, where {how}'
            return Failure(Check.BOUND, finding, risk)
        if self._early and not is_stable(self._early.closed(law)):
            return Failure(Check.EARLY, 'the law is unstable if a controller answers at once')
        for model, plant in self.others.items():
            if all(is_stable(plant.closed(law, factor)) for factor in (1, HEADROOM)):
                continue
            if model in self._slopes:
                return Failure(Check.CURVED, 'the law does not hold a fit with squares and cubes')
            finding = 'the law does not hold another model that explains the data about as well'
            return Failure(Check.ALTERNATIVE, finding)
        if not self.refits.trial(law).holds:
            return Failure(Check.BOOTSTRAP, 'the law fails on refits to resampled data')
        return None if self.refits.holds_bias(law) else Failure(Check.BIAS, bias.FINDING)

    def runs(self, candidate: Candidate, pace: float) -> list[Run]:
        """Return a law's rehearsal on each model of the set, its own first."""
        plants = {self.problem.model: self.problem.plant, **self.others}
        return [Run(candidate, m, p, pace) for m, p in plants.items() if m not in self._slopes]

    def _rehearsed(self, candidate: Candidate) -> Failure | None:
        runs, recorded = self.runs(candidate, candidate.point.pace), self.problem.recorded
        # One other model with a poor steady gain is outvoted.
        demands = [run.result().lasting for run in runs]
        worst = max(demands[0], sorted(demands)[(len(demands) - 1) // 2])
        if (kick := runs[0].kick()).size > WILD and self._is_needless(kick, candidate, runs[0]):
            worst = max(worst, kick)
        if worst.size > WILD:
            fleet = self.problem.fleet
            low, high = (number(M[fleet.n + worst.input]) for M in (recorded.low, recorded.high))
            finding = (
                f'{worst.scenario} the law asks for {fleet.inputs[worst.input].label} = '
                f'{number(worst.value)}, which was recorded from {low} to {high}'
            )
            return Failure(Check.COMMANDS, finding, demand=worst)
        # With limits, no law brings a plant that runs away back from every upset.
        if (lost := runs[0].lost()) and (self.models.settles or not lost[1]):
            return Failure(Check.LIMITS, f'{lost[0]} the loop keeps swinging between its limits')
        return None

    def _is_needless(self, kick: Demand, candidate: Candidate, run: Run) -> bool:
        """Return whether the user's weights call for far less than a law designed for them."""
        designed = candidate.motions and candidate.gain.method != 'paper'
        if not designed or (K := self.centralized.K) is None:
            return False
        problem, motion = self.problem, find_motion(self.problem)
        optimal = problem.scaled_gain(motion.U[0] + problem.user_gain(K) @ motion.X[0])
        return kick.size > WILD / 2 * run.kick(optimal).size

    def helps(self, law: Controller) -> bool:
        """Return whether a law acts to speak of, on any time scale that was recorded."""
        problem = self.problem
        if problem.estimate.growth > 0:
            return True
        slowest = min(1 / (problem.recorded.seconds * problem.rate), 1.0)
        rings = np.abs(problem.estimate.rates.imag)[:FREQUENCIES] / problem.rate
        z = np.exp(1j * np.append(np.geomspace(slowest, np.pi, FREQUENCIES), rings.clip(slowest)))
        gains = law.response(z) @ problem.plant.response(z)[:, : problem.fleet.n]
        return bool(np.abs(np.diagonal(gains, axis1=1, axis2=2)).max() > HELPS)
