"""From a recording to the few models that it supports."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, Refusal
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.identify import faults
from lqr_learning.learning.identify.comparison import Comparison, Reference
from lqr_learning.learning.identify.hidden.grid import Block
from lqr_learning.learning.identify.hidden.search import Fits, Sampled, fit_any_order
from lqr_learning.learning.identify.neutral import Neutral, free_motions
from lqr_learning.learning.identify.windowed.identify import WindowedFit, fit_windows
from lqr_learning.learning.model import Estimate, Model, Recorded
from lqr_learning.learning.systems import Patch, agents_of_states, deployed
from lqr_learning.matrices import null_space
from lqr_learning.recordings.recording import Recording

ALWAYS_SEARCHED = 2  # Outputs, up to which models of other orders are cheap enough to always fit.
ROUND_OFF = 1e-9
MOST_AT_ONCE = 16  # Outputs in one comparison. A larger fleet is compared patch by patch.
DIRECT = 0.1  # Share of the strongest input's effect on an agent, from which another's is direct.
BRIEF = 10.0  # Typical time constants of the plant, in an unbroken stretch.
BENT = 0.015  # The share of the residual that squares and cubes explain.
SAMPLES = 4  # Recorded states that are kept, to switch a law on at.


@dataclass(frozen=True, eq=False)
class ModelSet:
    """The `estimates` that explain a recording about equally well, the best first.

    `rate` is the loop's. `windowed` is the fit of the measured states alone, and `misfit` says
    why that is no model to design on, if it is not. `fits` has the models of any order, unless the
    measured states plainly suffice. `comparisons` set the best model beside the high-order ARX
    models. `fault` says why the recording supports no model at all.
    """

    fleet: Fleet
    rate: float
    recorded: Recorded
    windowed: WindowedFit
    estimates: tuple[Estimate, ...]
    fits: Fits | None = None
    comparisons: tuple[Comparison, ...] = ()
    misfit: Refusal | None = None
    fault: Refusal | None = None
    neutral: Neutral | None = None

    @property
    def best(self) -> Estimate:
        """The estimate that describes the plant best."""
        return self.estimates[0]

    @property
    def measured(self) -> Estimate:
        """The estimate that has the measured states and no others."""
        return self.windowed.estimate

    @property
    def fullest(self) -> Estimate:
        """The best estimate that has hidden states, if the residual leaves room for any."""
        best = self.fits.estimates[0] if self.fits else self.best
        return best if best.model.hidden and not self.windowed.residuals.clean else self.best

    @property
    def settles(self) -> bool:
        """Whether every model says that the plant is stable with no law at all."""
        return all(estimate.growth < 0 for estimate in (self.best, *self.peers(self.best)))

    @property
    def has_band(self) -> bool:
        """Whether the data shows the effect of every input at some frequency."""
        return bool(self.comparisons) and all(each.band for each in self.comparisons)

    @cached_property
    def poor_test(self) -> Refusal | None:
        """The fault of the test itself that no other model and no milder law makes up for.

        A weak probe is none, so long as it shows each input's effect somewhere.
        """
        refusal = faults.poor_data(self.windowed)
        return None if refusal and refusal.cause is Cause.NO_PROBE and self.has_band else refusal

    def peers(self, estimate: Estimate) -> list[Estimate]:
        """Return the other estimates that a law for one of them must hold."""
        return [e for e in self.estimates if e.plausible and e is not estimate]

    def alternatives(self, estimate: Estimate) -> list[Model]:
        """Return the other linear models that a law for one estimate must hold."""
        found = [other.model for other in self.peers(estimate)]
        if estimate is self.measured and (theta := self.windowed.residuals.other) is not None:
            found.append(self.windowed.model_of(theta))
        return found

    def slopes(self, estimate: Estimate) -> list[Model]:
        """Return the slope at the setpoint of a fit with squares and cubes, if those matter."""
        theta = None if estimate.model.hidden else self.windowed.residuals.curved
        return [] if theta is None else [self.windowed.model_of(theta)]

    def held_out_error(self, estimate: Estimate) -> float:
        """Return an estimate's worst error on data that it was not fitted to, beside the motion."""
        if estimate is self.measured or self.fits is None:
            return float(self.windowed.fit.prediction_error().max())
        return max(self.fits.error.values())


def identify(fleet: Fleet, recording: Recording, rate: float | None) -> ModelSet:
    """Return the models, for a loop at that rate or else at the recording's.

    A recording that allows no fit at all raises a `Refusal`.
    """
    plant = fit_windows(fleet, recording)
    rate = rate or float(f'{1 / plant.survey.finest:.4g}')
    found = ModelSet(fleet, rate, _recorded(plant), plant, (plant.estimate,))
    if fault := faults.misleading(plant):
        return replace(found, fault=fault)
    if plant.fit.prediction_error().max() < ROUND_OFF:
        return found
    data, residuals, misfit = Sampled(plant, 1 / rate), plant.residuals, faults.gross_fault(plant)
    comparisons = _compared(data, plant.estimate, rate)
    wrong = bool(misfit) or any(each.contradicted or not each.band for each in comparisons)
    found = replace(found, comparisons=comparisons, misfit=misfit)
    wanted = fleet.wants_memory or plant.survey.structure.outputs.sum() <= ALWAYS_SEARCHED
    remembers = residuals.remembers
    if (wrong or wanted or remembers) and (fits := fit_any_order(data)):
        found = replace(found, fits=fits, estimates=(plant.estimate, *fits.estimates))
        if wrong or (best := fits.estimates[0]).dead_bands or (best.model.hidden and remembers):
            comparisons = _compared(data, fits.estimates[0], rate)
            found = replace(found, estimates=fits.estimates, comparisons=comparisons)
    if remembers and _swings_widely(found):
        return replace(found, fault=faults.misfit(plant, curved=True))
    return replace(found, fault=_no_model(found, misfit)) if misfit else found


def with_neutral(models: ModelSet, given: Gain | None) -> ModelSet:
    """Add the neutral directions. A `given` law answers for any free motion that it acts on."""
    fleet, sums = models.fleet, models.windowed.conserved
    free = free_motions(fleet, models.best, models.rate)
    if given and given.pursuit:  # Its cap on each error sees where the fleet is.
        free = free[:, :0]
    if given and free.size:
        law = deployed(fleet, given, models.rate).law
        terms = np.hstack([law.D, law.C]), np.vstack([free, law.settled()[0] @ free])
        size = np.linalg.norm(np.abs(terms[0]) @ np.abs(terms[1]), axis=1, keepdims=True)
        free = free @ null_space(terms[0] @ terms[1] / size.clip(1e-300), 1e-6)
    if sums.size and models.poor_test:  # Then the inputs may be why the sums never moved.
        sums = sums[:, :0]
    return replace(models, neutral=Neutral(free, sums)) if free.size or sums.size else models


def about_mean_disturbances(fleet: Fleet, recording: Recording, but: Collection[str] = ()) -> Fleet:
    """Return the fleet with each disturbance's mean as its setpoint, `but` for some agents'.

    One that `differences` compares with another state keeps its own.
    """
    states, compared = list(fleet.states), set(fleet.entries('Q').rows)
    for stream in recording.states:
        for k, values in zip(stream.columns, stream.values.T, strict=True):
            if states[k].disturbance and states[k].agent not in but and k not in compared:
                states[k] = replace(states[k], setpoint=float(values.mean()))
    agents = tuple(replace(agent, states=tuple(states[agent.x])) for agent in fleet.agents)
    return fleet if agents == fleet.agents else replace(fleet, agents=agents)


def _swings_widely(models: ModelSet) -> bool:
    """Return whether a curved plant was recorded only in brief swings from distant starts.

    Hidden states can mimic any curve for so short a time, and say nothing of small motions.
    """
    brief = np.median(np.abs(models.best.rates)) * models.windowed.survey.span < BRIEF
    return bool(brief and models.fits and models.fits.curvature > BENT)


def _no_model(models: ModelSet, misfit: Refusal) -> Refusal | None:
    """Return why no model of another order can take the place of a faulty one, if none can.

    Only on a plant that settles by itself does a mild law make up for curvature.
    """
    if models.poor_test:
        return models.poor_test
    if models.fits is None or not all(each.band for each in models.comparisons):
        return faults.poor_data(models.windowed) or misfit
    return misfit if misfit.cause is Cause.NONLINEAR and not models.settles else None


def _recorded(plant: WindowedFit) -> Recorded:
    survey, fleet = plant.survey, plant.fleet
    t = survey.starts(survey.finest / 2, 0.0)
    x, u = survey.recording.x_at(t) - fleet.setpoint, survey.recording.u_at(t)
    both, own = np.hstack([x, u]), survey.scale[: fleet.n].copy()
    low, high = both.min(axis=0), both.max(axis=0)
    for stream in survey.recording.inputs:
        low[fleet.n + stream.columns] = stream.values.min(axis=0)
        high[fleet.n + stream.columns] = stream.values.max(axis=0)
    sensed = [k for k in range(fleet.n) if k not in fleet.derivatives]
    # Only other disturbances explain one, and not its effects.
    for some in sensed, [k for k in sensed if fleet.states[k].disturbance]:
        own[some] = survey.scale[some] * _own_shares(x[:, some])
    samples = x[np.linspace(0, len(x) - 1, SAMPLES + 2).astype(int)[1:-1]]
    return Recorded(low, high, both.mean(axis=0), samples, own, survey.recording.duration)


def _own_shares(x: Array) -> Array:
    """Return the share of each column's spread that the others do not explain."""
    unit = x - x.mean(axis=0)
    unit /= np.linalg.norm(unit, axis=0).clip(1e-300)
    return np.asarray(np.diag(np.linalg.inv(unit.T @ unit + 1e-6 * np.eye(x.shape[1]))) ** -0.5)


def _compared(data: Sampled, estimate: Estimate, rate: float) -> tuple[Comparison, ...]:
    """Set a model beside the ARX models of each patch that has enough data for them."""
    found, owner, lags = [], agents_of_states(data.plant.fleet), data.sooner(estimate.model.lags)
    sizes = estimate.scale[len(owner) :]
    bands = np.array([estimate.dead_bands.get(k, 0.0) / size for k, size in enumerate(sizes)])
    for patch in _patches(data):
        blocks = [b for b in data.blocks if owner[b.outputs[0]] in patch.agents]
        blocks = [_within(data.plant, patch, block) for block in blocks]
        if estimate.dead_bands:
            blocks = [replace(block, bands=bands[block.inputs]) for block in blocks]
        arxs = [data.arxs(block, lags) for block in blocks]
        if all(arxs) and len(patch.inputs):
            reference = Reference(patch, tuple(some[0] for some in arxs), lags[patch.inputs])
            found.append(Comparison(estimate, reference, 1 / rate))
    return tuple(found)


def _within(plant: WindowedFit, patch: Patch, block: Block) -> Block:
    """Return a block less the inputs outside a patch, unless they move it directly.

    A comparison holds the states outside the patch still. Given their inputs too, the ARX model
    would work those states out for itself, and go on moving them.
    """
    own, scale = plant.fleet.agents[block.owner].x, plant.scale
    effects = np.abs(plant.estimate.model.B[own] * scale[plant.fleet.n :] / scale[own, None]).max(0)
    kept = np.isin(block.inputs, patch.inputs) | (effects > DIRECT * effects.max())[block.inputs]
    return block if kept.all() else replace(block, inputs=block.inputs[kept])


def _patches(data: Sampled) -> list[Patch]:
    """Cover the fleet, the worst fitted part first. That one will do if only noise is left over."""
    plant, fleet, blocks = data.plant, data.plant.fleet, data.blocks
    if len(blocks) == 1 or sum(len(block.outputs) for block in blocks) <= MOST_AT_ONCE:
        return [Patch.of(fleet, range(len(fleet.agents)))]
    errors, owner, patches = plant.fit.prediction_error(), agents_of_states(fleet), []
    covered = np.zeros(len(fleet.agents), dtype=bool)
    for block in sorted(blocks, key=lambda block: -errors[block.outputs].max()):
        if not covered[block.owner]:
            patches.append(Patch.of(fleet, [block.owner, *owner[block.causes]]))
            covered[patches[-1].agents] = True
        if plant.residuals.clean:
            break
    return patches
