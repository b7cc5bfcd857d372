"""First guesses, from which the fit of each order is refined."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lqr_learning.learning.identification.hidden.arx import Arx
from lqr_learning.learning.identification.hidden.predictor import FEW_OUTPUTS, Predictor
from lqr_learning.learning.identification.hidden.subspace import Subspace

HIDDEN_PER_OUTPUT, HIDDEN_BESIDES = 3, 4  # The most that are tried.
PATIENCE = 2  # Orders tried beyond the best so far, since a resonance takes two.
PROMISING = 1.5  # A start with under this multiple of the best variance is near a good fit.
LACKING = 1.25  # A fit with over this multiple of the flexible model's variance misses something.
SHORT_PAST = 4  # Rows.
QUICK, MOST_TRADED = 0.7, 4  # A pole under this may stand for up to so many rows of dead time.
PLAIN_ORDERS, PLAIN_TIMES = 2, 5  # Chains of up to so many lags, with so many time constants.


def starts_by_order(arx: Arx, least: int, likely: int, free_lag: bool) -> dict[int, Predictor]:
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
        tried = [fit.with_best_B(constant_only=True) for fit in tried if np.isfinite(fit.loss)]
        if arx.p == 1 and order <= PLAIN_ORDERS:
            tried = [fit.coloured() for fit in (*tried, _plain(arx, order, free_lag))]
        if tried:
            starts[order] = min(tried, key=Predictor.criterion).coloured()
            best = min(starts.values(), key=Predictor.criterion)
            settled = best.order if arx.p <= FEW_OUTPUTS else max(promising(starts), likely)
            if order >= settled + patience(best) and best.residual.var() < PROMISING:
                break
    return starts


def is_lacking(fit: Predictor) -> bool:
    """Return whether a fit of many outputs predicts clearly worse than the flexible model."""
    return len(fit.C) > FEW_OUTPUTS and bool(fit.residual.var() > LACKING)


def patience(best: Predictor) -> int:
    """Return how many orders to try beyond a fit. One that lacks may need a state an output."""
    return PATIENCE + len(best.C) * is_lacking(best)


def promising(starts: dict[int, Predictor]) -> int:
    """Return the lowest order whose start predicts nearly as well as any."""
    least = min(fit.residual.var() for fit in starts.values())
    return min(order for order, fit in starts.items() if fit.residual.var() <= PROMISING * least)


def _plain(arx: Arx, order: int, free_lag: bool) -> Predictor:
    """Return the chain of lags that simulates best: a smooth test can mislead the subspace."""
    grid, B = arx.grid, np.zeros((order, arx.signals))

    def chains() -> Iterator[Predictor]:
        for rows in np.geomspace(1.5, max(grid.span / 5, 2), PLAIN_TIMES):
            poles = np.exp(-(4.0 ** np.arange(order)) / rows)
            A = np.diag(poles) + np.diag(1 - poles[:-1], 1)
            K = np.eye(order, 1) * (1 - poles[0]) / 2
            for lag in {arx.lag, 0.0 if free_lag else arx.lag}:
                yield Predictor(grid, arx.block, A, B, np.eye(1, order), K, lag, arx.whitener)

    return min((fit.with_best_B() for fit in chains()), key=lambda fit: fit.loss)


def with_dead_time(fit: Predictor) -> Predictor | None:
    """Return a start in which more dead time takes the place of the quickest modes."""
    poles, vectors = np.linalg.eig(fit.A)
    slow = np.abs(poles) > np.abs(poles).min() * (1 + 1e-9)
    if np.abs(poles).min() > QUICK or slow.sum() < len(fit.C):
        return None
    kept = np.linalg.svd(np.hstack([vectors[:, slow].real, vectors[:, slow].imag]))[0][
        :, : slow.sum()
    ]
    onto = kept.T @ (vectors[:, slow] @ np.linalg.pinv(vectors)[slow]).real
    fewer = replace(fit, A=onto @ fit.A @ kept, C=fit.C @ kept, K=onto @ fit.K)
    tried = [
        replace(
            fewer,
            B=np.linalg.matrix_power(fewer.A, rows) @ onto @ fit.B,
            lag=fit.lag + rows * fit.grid.period,
        )
        for rows in range(1, MOST_TRADED + 1)
    ]
    return min(
        (start.with_best_B(constant_only=True) for start in tried if np.isfinite(start.loss)),
        key=lambda start: start.loss,
        default=None,
    )
