"""Everything that a recording says about the plant, and which model to design on."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from lqr_learning.errors import Cause, Refusal
from lqr_learning.fleet import Fleet
from lqr_learning.learning.design.filters import agents_of_states
from lqr_learning.learning.design.problem import Patch, Problem
from lqr_learning.learning.evidence import verdicts
from lqr_learning.learning.evidence.bound import ErrorBound
from lqr_learning.learning.evidence.headings import HeadingJudge, has_linked_bases
from lqr_learning.learning.evidence.judge import Judge
from lqr_learning.learning.identification.hidden.grid import Block
from lqr_learning.learning.identification.hidden.search import Fits, Search
from lqr_learning.learning.identification.windowed.identify import Identified
from lqr_learning.learning.model import Estimate, Model

ALWAYS_SEARCHED = 2  # Outputs, up to which models of other orders are cheap enough to always fit.
ROUND_OFF = 1e-9
RUNS_AWAY = 3.0  # Growth over the whole recording, as a power of e.
MOST_AT_ONCE = 16  # Outputs in one bound. A larger fleet is bounded patch by patch.
CLEAN_PATCHES = 1  # Those bounded, the worst fitted first, where nothing but noise is left over.
DIRECT = 0.1  # Share of the strongest input's effect on an agent, from which another's is direct.


class Knowledge:
    """The fit of the measured states, and fits of any order wherever those may be needed.

    `doubt` is the refusal that is due if the first must stand alone, and cannot.
    """

    def __init__(self, fleet: Fleet, plant: Identified, rate: float, delay: float) -> None:
        self.fleet, self.plant, self._rate, self._delay = fleet, plant, rate, delay
        self.doubt: Refusal | None = verdicts.gross_fault(plant)
        self.search = Search(plant)
        self.measured = self._problem(plant.estimate)

    def _problem(self, estimate: Estimate) -> Problem:
        return Problem(self.fleet, estimate, self._rate, self._delay)

    @cached_property
    def fits(self) -> Fits | None:
        """The fits of any order, unless the measured states plainly suffice."""
        fleet, past = self.fleet, self.plant.scrutiny.memory
        if self._exact:
            return None
        if self.doubt and self.doubt.cause is Cause.NONLINEAR and not self._settles:
            return None
        wanted = (
            fleet.wants_memory
            or self.plant.survey.structure.outputs.sum() <= ALWAYS_SEARCHED
            or self.doubt is not None
            or (past is not None and past.clear)
            or self.contradicted
        )
        return self.search.fits if wanted else None

    @cached_property
    def _exact(self) -> bool:
        """Whether the measured states explain the data to round-off, as no other model can."""
        return bool(self.plant.fit.prediction_error().max() < ROUND_OFF)

    @property
    def _settles(self) -> bool:
        """Whether the plant seems stable, without which no mild law makes up for curvature."""
        return bool(self.plant.estimate.rates.real.max() < 0)

    @cached_property
    def contradicted(self) -> bool:
        """Whether the flexible model shows the fit of the measured states to be wrong."""
        return any(bound.contradicted for bound in self._measured_bounds)

    @cached_property
    def _measured_bounds(self) -> list[ErrorBound]:
        return self._bounds(self.measured.model)

    @cached_property
    def bounds(self) -> list[ErrorBound]:
        """The bounds on the error of the best model.

        Caution costs a plant that does not run away only some performance, so its bounds are wary
        wherever the order of the model was in question.
        """
        growth = self.best.estimate.rates.real.max() * self.plant.survey.recording.duration
        wary = self.fits is not None and growth < RUNS_AWAY
        if self.best is self.measured and not wary:
            return self._measured_bounds
        return self._bounds(self.best.model, wary)

    @cached_property
    def best(self) -> Problem:
        """The problem on the model that describes the plant best."""
        fits = self.fits
        if fits and (
            self.doubt or self.contradicted or (fits.hidden and not self.plant.scrutiny.clean)
        ):
            return self._problem(fits.best)
        return self.measured

    @cached_property
    def plainest(self) -> Problem | None:
        """The problem on the rival of least order, among whose own rivals is the best model."""
        estimate = self.fits.plainest if self.fits and not self.hopeless else None
        return self._problem(estimate) if estimate else None

    @cached_property
    def hopeless(self) -> Refusal | None:
        """Why a law that fails is not to be turned down instead, if the test is at fault."""
        return verdicts.hopeless(self.plant, self.bounds)

    def judge(self, problem: Problem) -> Judge:
        """Return the evidence check for laws that are designed on one of the two problems."""
        rivals: list[Model] = []
        curved: list[Model] = []
        if fits := self.fits:
            rivals += [
                model for model in (fits.best.model, *fits.rivals) if model is not problem.model
            ]
            curved += [fits.curved] if fits.curved else []
        scrutiny, plant = self.plant.scrutiny, self.plant
        if problem is self.measured and scrutiny.other is not None:
            rivals.append(plant.model_of(scrutiny.other))
        if scrutiny.curved is not None and (problem is self.measured or not (fits and fits.hidden)):
            curved.append(plant.model_of(scrutiny.curved))
        kind = HeadingJudge if has_linked_bases(self.fleet) else Judge
        return kind(problem, rivals, curved, self.bounds)

    def _bounds(self, model: Model, wary: bool = False) -> list[ErrorBound]:
        found, owner = [], agents_of_states(self.fleet)
        for patch in () if self._exact else self._patches:
            blocks = [b for b in self.search.blocks if owner[b.outputs[0]] in patch.agents]
            arxs = [self.search.flexible(self._within(patch, block), model.lag) for block in blocks]
            if all(arxs) and len(patch.inputs):
                found.append(
                    ErrorBound(self.measured, model, patch, list(filter(None, arxs)), wary)
                )
        return found

    def _within(self, patch: Patch, block: Block) -> Block:
        """Return a block less the inputs outside a patch, unless they move it directly.

        The bound holds the states outside the patch still. Given their inputs too, the flexible
        model would work those states out for itself, and go on moving them.
        """
        effects = np.abs(self.measured.plant.B[self.fleet.agents[block.owner].x]).max(axis=0)
        kept = (
            np.isin(block.inputs, patch.inputs) | (effects > DIRECT * effects.max())[block.inputs]
        )
        return block if kept.all() else replace(block, inputs=block.inputs[kept])

    @cached_property
    def _patches(self) -> list[Patch]:
        fleet, blocks, owner = self.fleet, self.search.blocks, agents_of_states(self.fleet)
        if len(blocks) == 1 or sum(len(block.outputs) for block in blocks) <= MOST_AT_ONCE:
            return [Patch.of(fleet, range(len(fleet.agents)))]
        errors, patches = self.plant.fit.prediction_error(), []
        covered = np.zeros(len(fleet.agents), dtype=bool)
        for block in sorted(blocks, key=lambda block: -errors[block.outputs].max()):
            if not covered[block.owner]:
                patches.append(Patch.of(fleet, [block.owner, *owner[block.causes]]))
                covered[patches[-1].agents] = True
            if self.plant.scrutiny.clean and len(patches) == CLEAN_PATCHES:
                break
        return patches
