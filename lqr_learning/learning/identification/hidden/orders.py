"""The order of a block's model, and the fits of other kinds that explain the data about as well."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lqr_learning.learning.identification.hidden.arx import Arx
from lqr_learning.learning.identification.hidden.predictor import Predictor, refined
from lqr_learning.learning.identification.hidden.scatter import Scatter
from lqr_learning.learning.identification.hidden.subspace import Subspace
from lqr_learning.learning.identification.hidden.validation import (
    Simulation,
    held_out_simulation,
    stretches,
)

HIDDEN_PER_OUTPUT, HIDDEN_BESIDES = 3, 4  # The most that are tried.
MATERIAL = 0.01  # The least fall in log variance for which a state is worth having.
PATIENCE = 2  # Orders tried beyond the best so far, since a resonance takes two.
FEW_OUTPUTS = 2  # Up to here, fits are cheap enough to be thorough with.
FEW_STEPS, MANY_STEPS = 8, 15  # Of refinement.
PROMISING = 1.5  # A start with under this multiple of the best variance is near a good fit.
SHORT_PAST = 4  # Rows.
# A rival predicts one step ahead with at most this much more log variance for each output, or
# with this much more χ², and simulates with at most this multiple of the error.
NEAR_VARIANCE, NEAR_CHI2, NEAR_ERROR = 0.03, 10.0, 1.2
FAR_BETTER = 0.7  # A fit that simulates with this share of the error is the one to design on.


@dataclass(frozen=True, eq=False)
class Judged:
    """A fit, with its simulation of held-out data."""

    scatter: Scatter
    simulation: Simulation


def fits_of(arx: Arx, least: int, free_lag: bool) -> list[Judged]:
    """Return the best fit with at least `least` states, and then its rivals."""
    fits = _by_order(arx, least, free_lag)
    if not fits:
        return []
    best = min(fits, key=_criterion)
    rows = stretches(arx.grid, _growth(best))

    def judged(fit: Predictor) -> Judged:
        scatter = Scatter(fit)
        return Judged(scatter, held_out_simulation(scatter, rows))

    near = [fit for fit in fits if _is_near(fit, best)]
    found = [judged(fit) for fit in sorted(near, key=_criterion)]
    score = found[0].simulation.score
    found = [entry for entry in found if entry.simulation.score <= NEAR_ERROR * score]
    found = found or [judged(best)]
    # Under feedback, or on a plant that never settles, a wrong model can simulate best.
    if arx.under_feedback or _growth(best) > -1 / rows.shape[1] or arx.p > FEW_OUTPUTS:
        return found
    simulating = filter(None, (_output_error(f, free_lag) for f in fits if f.order <= best.order))
    found += [entry for entry in map(judged, simulating) if entry.simulation.score <= score]
    closest = min(found, key=lambda entry: entry.simulation.score)
    if closest.simulation.score < FAR_BETTER * score:
        found.sort(key=lambda entry: entry is not closest)
    return found


def _by_order(arx: Arx, least: int, free_lag: bool) -> list[Predictor]:
    """Return refined fits: of the lowest order whose start is promising, and of those around it."""
    starts, few = _starts(arx, least), arx.p <= FEW_OUTPUTS
    if not starts:
        return []
    steps = MANY_STEPS if few else FEW_STEPS
    first = _promising(starts)
    fits = [refined(starts[first], steps, free_lag)]
    for order in [*range(first + 1, max(starts) + 1), *range(first - 1, least - 1, -1)]:
        best = min(fits, key=_criterion)
        if order not in starts or abs(order - best.order) > PATIENCE:
            continue
        if few or _criterion(starts[order]) < _criterion(best):
            fits.append(refined(starts[order], steps, free_lag))
    return fits


def _promising(starts: dict[int, Predictor]) -> int:
    least = min(fit.residual.var() for fit in starts.values())
    return min(order for order, fit in starts.items() if fit.residual.var() <= PROMISING * least)


def _starts(arx: Arx, least: int) -> dict[int, Predictor]:
    """Return a start for each order, up to one that predicts as well as the flexible model.

    Below the plant's own order, the states of a long past can be far worse than those of a short.
    """
    sources = [Subspace(arx), Subspace(arx.shortened(min(len(arx.bank.poles), SHORT_PAST)))]
    most = min(sources[0].most, least + HIDDEN_PER_OUTPUT * arx.p + HIDDEN_BESIDES)
    starts: dict[int, Predictor] = {}
    for order in range(least, most + 1):
        tried = [
            replace(s.predictor(order), weight=arx.whitener) for s in sources if order <= s.most
        ]
        if tried := [fit.centred() for fit in tried if np.isfinite(fit.loss)]:
            starts[order] = min(tried, key=_criterion).coloured()
            best = min(starts.values(), key=_criterion)
            settled = best.order if arx.p <= FEW_OUTPUTS else _promising(starts)
            if order >= settled + PATIENCE and best.residual.var() < PROMISING:
                break
    return starts


def _is_near(fit: Predictor, best: Predictor) -> bool:
    """Return whether a fit predicts about as well as the best. Further states must be real ones."""
    if fit.order > best.order:
        return _criterion(fit, 0.0) <= _criterion(best, 0.0) + NEAR_CHI2
    return _criterion(fit) <= _criterion(best) + max(NEAR_VARIANCE * fit.y.size, NEAR_CHI2)


def _criterion(fit: Predictor, material: float = MATERIAL) -> float:
    """Return Schwarz's criterion, with at least a material price on each state."""
    p, rows = fit.residual.shape
    starts = fit.order * len(fit.grid.bounds)
    variance = np.atleast_2d(np.cov(fit.residual)) * p * rows / max(p * rows - starts, 1)
    # A state brings its coefficients, and an unknown start in each stretch.
    price = (2 * p + fit.B.shape[1]) * np.log(rows) + (len(fit.grid.bounds) - 1) * np.log(
        fit.grid.span
    )
    price = max(price, material * rows)
    return float(rows * np.linalg.slogdet(variance)[1] + price * fit.order)


def _growth(fit: Predictor) -> float:
    return float(np.log(np.abs(np.linalg.eigvals(fit.A)).max() + 1e-300))


def _output_error(fit: Predictor, free_lag: bool) -> Predictor | None:
    """Return the fit of the same order that simulates best, if the plant is stable enough."""
    start = replace(fit, K=np.zeros_like(fit.K), colour=None)
    if not np.isfinite(start.loss):
        return None
    spread = start.errors.std(axis=1).clip(1e-300)
    return refined(replace(start, weight=np.diag(1 / spread)), MANY_STEPS, free_lag)
