"""The order of a block's model, and the fits of other kinds that explain the data about as well."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.learning.identification.hidden.arx import Arx
from lqr_learning.learning.identification.hidden.predictor import FEW_OUTPUTS, Predictor, refined
from lqr_learning.learning.identification.hidden.scatter import Scatter
from lqr_learning.learning.identification.hidden.starts import (
    PATIENCE,
    PLAIN_ORDERS,
    is_lacking,
    patience,
    promising,
    starts_by_order,
    with_dead_time,
)
from lqr_learning.learning.identification.hidden.validation import (
    FOLDS,
    Simulation,
    held_out_simulation,
    stretches,
)

FEW_STEPS, MANY_STEPS = 8, 15  # Of refinement.
# A rival predicts one step ahead with at most this much more log variance for each output, or
# with this much more χ², and simulates with at most this multiple of the error.
NEAR_VARIANCE, NEAR_CHI2, NEAR_ERROR = 0.03, 10.0, 1.2
# A model that only simulates is a rival with this multiple of the error, if that is under this
# share of the motion. Among disturbances, models that are plainly wrong simulate no worse.
NEAR_SIMULATION, GOOD_SIMULATION = 1.2, 0.35
EXCELLENT = 0.02  # Errors under this share of the motion are all as good.
FAR_BETTER = 0.7  # A fit that simulates with this share of the error is the one to design on.


@dataclass(frozen=True, eq=False)
class Judged:
    """A fit, with its simulation of held-out data."""

    scatter: Scatter
    simulation: Simulation
    settles: bool

    @property
    def simulates(self) -> bool:
        """Whether it follows the data over long stretches, from the inputs alone."""
        return self.settles and self.simulation.score < GOOD_SIMULATION


def fits_of(arx: Arx, least: int, likely: int, free_lag: bool) -> list[Judged]:
    """Return the best fit with at least `least` states, and then its rivals.

    Orders up to `likely` are tried in earnest, however poor their first guesses.
    """
    starts = starts_by_order(arx, least, likely, free_lag)
    if not starts:
        return []
    fits = _by_order(starts, likely, free_lag)
    best, plain = min(fits, key=Predictor.criterion), []
    # A neighbour's states carry the same disturbances, which would bias a fit that only simulates.
    if _settles(best) and arx.p <= FEW_OUTPUTS and arx.grid.are_disturbances(arx.block.causes):
        lower = (
            fit
            for order, fit in starts.items()
            if order <= best.order and (order <= PLAIN_ORDERS or order >= best.order - PATIENCE)
        )
        plain = list(filter(None, (_output_error(fit, free_lag) for fit in lower)))
        # Where the noise is at the sensors, such a fit with its colour is also the best predictor.
        tried = [replace(fit, weight=arx.whitener).coloured() for fit in plain]
        fits += [refined(fit, FEW_STEPS, free_lag) for fit in tried if _is_near(fit, best)]
        best = min(fits, key=Predictor.criterion)
    settles = _settles(best)
    scatter = Scatter(best)
    first = held_out_simulation(scatter, stretches(arx.grid, _growth(best), settles))
    if settles and first.score > GOOD_SIMULATION and (len(arx.block.causes) or arx.under_feedback):
        settles, first = (
            False,
            held_out_simulation(scatter, stretches(arx.grid, _growth(best), False)),
        )

    def judged(fit: Predictor) -> Judged:
        scatter = Scatter(fit)
        return Judged(scatter, held_out_simulation(scatter, first.rows), settles)

    score, found = first.score, [Judged(scatter, first, settles)]
    found += map(
        judged, (fit for fit in sorted(fits, key=Predictor.criterion)[1:] if _is_near(fit, best))
    )
    found[1:] = [
        entry for entry in found[1:] if entry.simulation.score <= max(NEAR_ERROR * score, EXCELLENT)
    ]
    if not settles:
        return found
    # The plainest models that simulate the data are rivals, however poorly they predict its noise.
    most = min(NEAR_SIMULATION * score, GOOD_SIMULATION)
    found += [entry for entry in map(judged, plain) if entry.simulation.score <= most]
    # Under feedback, a model that only simulates is biased.
    biased = len(arx.block.causes) or arx.under_feedback
    sound = [entry for entry in found if entry.scatter.fit not in plain or not biased]
    closest = min(sound, key=lambda entry: entry.simulation.score, default=found[0])
    if closest.simulation.score < FAR_BETTER * score:
        found.sort(key=lambda entry: entry is not closest)
    return found


def _by_order(starts: dict[int, Predictor], likely: int, free_lag: bool) -> list[Predictor]:
    """Return refined fits: of the lowest order whose start is promising, and of those around it."""
    first = promising(starts)
    few = len(starts[first].C) <= FEW_OUTPUTS
    steps = MANY_STEPS if few else FEW_STEPS
    fits = [refined(starts[first], steps, free_lag)]
    for order in [*range(first + 1, max(starts) + 1), *range(first - 1, 0, -1)]:
        best = min(fits, key=Predictor.criterion)
        if order not in starts or order - best.order > patience(best):
            continue
        # That no state is hidden is only believed once one more has been tried in earnest.
        doubted = order - 1 == best.order == min(starts)
        doubted |= order > best.order and (is_lacking(best) or order <= likely)
        if few or doubted or starts[order].criterion() < best.criterion():
            fits.append(refined(starts[order], steps, free_lag))
    while free_lag and (best := min(fits, key=Predictor.criterion)).order > min(starts):
        if (later := with_dead_time(best)) is None:
            break
        fits.append(refined(later, steps, free_lag))
        if fits[-1].criterion() >= best.criterion():
            break
    return fits


def _is_near(fit: Predictor, best: Predictor) -> bool:
    """Return whether a fit predicts about as well as the best. Further states must be real ones."""
    if fit.order > best.order:
        return fit.criterion(0.0) <= best.criterion(0.0) + NEAR_CHI2
    return fit.criterion() <= best.criterion() + max(NEAR_VARIANCE * fit.y.size, NEAR_CHI2)


def _settles(fit: Predictor) -> bool:
    """Return whether a fit's slowest mode dies away within a part of the recording."""
    return _growth(fit) < -FOLDS / len(fit.grid.t)


def _growth(fit: Predictor) -> float:
    return float(np.log(np.abs(np.linalg.eigvals(fit.A)).max() + 1e-300))


def _output_error(fit: Predictor, free_lag: bool) -> Predictor | None:
    """Return the fit of the same order that simulates best, if the plant is stable enough."""
    if (start := fit.simulating()) is None:
        return None
    found = refined(start, MANY_STEPS, free_lag)
    return found if _growth(found) < 0 else None
