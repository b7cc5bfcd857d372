"""Every estimator's models of one block, and the few that the score keeps."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lqr_learning.fleet import Fleet
from lqr_learning.learning.identify.hidden import starts
from lqr_learning.learning.identify.hidden.arx import Arx
from lqr_learning.learning.identify.hidden.bootstrap import Bootstrap
from lqr_learning.learning.identify.hidden.loads import with_loads
from lqr_learning.learning.identify.hidden.predictor import Predictor, refined
from lqr_learning.learning.identify.hidden.realization import Realization, realizable
from lqr_learning.learning.identify.hidden.score import Score

# Of the score: within the first of the best a model is plausible, and within the second of use.
PLAUSIBLE, WINDOW = 0.1, 0.2
MOST_KEPT, LOAD_STATE = 3, 1 / 3  # Models in a set, and what a state of a drift counts as.
SLACKS = (0.0, 0.03, 0.12, 0.5)  # The lowest order that scores within each of the best is refined.
WORK = 60  # Steps of refinement, times the outputs and the order.
FEWEST_STEPS, MOST_STEPS = 4, 15  # The fewest are for the lowest of those orders alone.


@dataclass(frozen=True, eq=False)
class Ranked:
    """A block's model, with its held-out score, the same with no floor, and its estimator."""

    score: float
    exact: float
    estimator: str
    model: Realization

    def rivals(self, best: Ranked) -> bool:
        """Return whether this explains the data about as well, or with more states even better."""
        larger = self.model.order > best.model.order
        return self.exact < best.exact if larger else self.score <= best.score + PLAUSIBLE


def ranked(fleet: Fleet, arxs: Sequence[Arx], free_lags: bool) -> list[Ranked]:
    """Return the models of a block that are of use, the best first.

    A model is left out if one with no more states scores better (Occam's window). The best of those
    with more states comes last.
    """
    least = arxs[0].p + int(np.isin(list(fleet.derivatives.values()), arxs[0].block.outputs).sum())
    guesses = list(starts.by_subspace(arxs, least))
    if not guesses:
        return []
    looped = arxs[0].under_feedback or not arxs[0].grid.are_disturbances(arxs[0].block.causes)
    score = Score.on(min(guesses, key=lambda fit: fit.loss), looped)
    offers = _offers(arxs[0], guesses, least, score, free_lags, looped)
    fits = {realizable(fit): name for fit, name in offers}
    in_sample = {fit: score(fit) for fit in fits}
    found: list[Ranked] = []
    for fit in sorted(fits, key=in_sample.__getitem__):
        # Held-out errors are the larger, so a fit that is out of the window now stays out.
        if not in_sample[fit] < WINDOW + min((entry.score for entry in found), default=np.inf):
            break
        with contextlib.suppress(np.linalg.LinAlgError):
            bootstrap = Bootstrap(fit)
            if (marked := with_loads(fit, bootstrap.root, bootstrap.optimum, least)).loads:
                bootstrap = Bootstrap(marked)
            model = Realization(fleet, bootstrap)
            held_out = score(marked, errors := bootstrap.held_out_errors())
            if np.isfinite(model.AB).all() and np.isfinite(held_out):
                found.append(Ranked(held_out, score.exact(marked, errors), fits[fit], model))
    found.sort(key=lambda entry: entry.score)
    near = [entry for entry in found if entry.score <= found[0].score + WINDOW]
    rivals = [entry for entry in near if entry.score <= near[0].score + PLAUSIBLE]
    near = [entry for entry in near if not any(_needless(entry, other) for other in rivals)]
    kept = near[:1]
    for entry in near[1:]:
        if entry.model.order < kept[-1].model.order:
            kept.append(entry)
    larger = [e for e in rivals if e in near and e.model.order > near[0].model.order]
    return kept[:MOST_KEPT] + larger[:1]


def _needless(larger: Ranked, other: Ranked) -> bool:
    """Return whether a model's further states fail Hannan and Quinn's test, one step ahead."""
    more, fewer, count = larger.model.fit, other.model.fit, larger.model.fit.y.size
    states = more.order - fewer.order - (1 - LOAD_STATE) * (len(more.loads) - len(fewer.loads))
    terms = states * (2 * len(more.C) + len(more.drives) - 1)
    return terms > 0 and np.log(fewer.loss / more.loss) * count < 2 * terms * np.log(np.log(count))


def _offers(
    arx: Arx, guesses: Sequence[Predictor], least: int, scored: Score, free_lags: bool, looped: bool
) -> Iterator[tuple[Predictor, str]]:
    """Yield each estimator's fits, with its name. The score on all the data guides the search."""
    score = cache(scored)

    def polished(start: Predictor, fewest: int = 0) -> Predictor:
        steps = int(np.clip(WORK // (arx.p * start.order), fewest, MOST_STEPS))
        return refined(start.with_best_B(constant_only=True).coloured(), steps, free_lags)

    by_order: dict[int, Predictor] = {}
    for guess in sorted(guesses, key=score):
        by_order.setdefault(guess.order, guess)
    plainest = sorted(by_order)[: 3 * (arx.p <= 2)]
    top = min(map(score, guesses))
    near = [min(n for n, fit in by_order.items() if score(fit) <= top + slack) for slack in SLACKS]
    # The score is blind to errors that are tiny beside the motion, which may yet show a mode.
    exact = {n: scored.exact(fit) for n, fit in by_order.items()}
    sharp = min(n for n in exact if exact[n] <= min(exact.values()) + PLAUSIBLE)
    chosen = [by_order[order] for order in dict.fromkeys([*near, sharp, *plainest])]
    for count in (count for count in (1, 2) if count * arx.p >= least and arx.p <= 2):
        chosen.append(starts.chain_of_lags(arx, count, free_lags))
    fits = [polished(start, fewest=FEWEST_STEPS * (start.order == near[-1])) for start in chosen]
    if free_lags and arx.p <= 2:
        later = [f for f in starts.with_more_dead_time(min(fits, key=score)) if f.order >= least]
        fits += [polished(f) for f in sorted(later, key=score)[:1] if np.isfinite(f.loss)]
    low = [min((f for f in fits if f.order == n), key=score) for n in plainest[:2]]
    # Feedback, or a neighbour's states, carry the disturbances, which bias a fit that simulates.
    if arx.p == 1 and not looped:
        for start in filter(None, (fit.simulating() for fit in low)):
            fit = refined(starts.with_dead_bands(start), MOST_STEPS, free_lags)
            if fit.growth < 0:
                yield replace(fit, weight=arx.whitener).coloured(), 'output error'
    else:
        fits += [polished(fit) for fit in map(starts.with_dead_bands, low) if fit.bands is not None]
    yield from ((fit, 'prediction error') for fit in fits)
