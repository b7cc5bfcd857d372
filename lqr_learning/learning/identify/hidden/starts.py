"""First guesses at a block's model, from which the fits are refined."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from lqr_learning.learning.identify.hidden.arx import Arx
from lqr_learning.learning.identify.hidden.predictor import Predictor
from lqr_learning.learning.identify.hidden.subspace import Subspace

SHORT_PAST = 4  # Rows. Below a plant's own order, a long past can give far worse states.
MOST_HIDDEN = 20
TIMES = 5  # The time constants that are tried for a chain of lags.
WIDTHS = (0.05, 0.12, 0.3)  # Those tried for a dead band, beside the largest command.


def by_subspace(arxs: Sequence[Arx], least: int) -> Iterator[Predictor]:
    """Yield models of many orders, from the states of each ARX model."""
    first = arxs[0]
    most = min(4 * first.p + 3, MOST_HIDDEN)
    hidden = np.unique(np.append(np.geomspace(1, most, 9).round(), [0, first.p])).astype(int)
    for arx in (*arxs, first.shortened(min(len(first.bank.poles), SHORT_PAST))):
        source = Subspace(arx)
        for order in least + hidden[least + hidden <= source.most]:
            if np.isfinite((fit := replace(source.predictor(order), weight=first.whitener)).loss):
                yield fit.with_best_B(constant_only=True)


def chain_of_lags(arx: Arx, count: int, free_lags: bool) -> Predictor:
    """Return the best model in which each output has `count` lags behind a dead time.

    An engineer fits this first, and a smooth test that misleads the subspace does not mislead it.
    """
    grid, eye, B = arx.grid, np.eye(arx.p), np.zeros((count * arx.p, arx.signals - arx.p + 1))

    def chains() -> Iterator[Predictor]:
        for rows in np.geomspace(1.5, max(grid.span / 5, 2), TIMES):
            poles = np.exp(-(4.0 ** np.arange(count)) / rows)
            A = np.kron(eye, np.diag(poles) + np.diag(1 - poles[:-1], 1))
            C = np.kron(eye, np.eye(1, count))
            for share in (1, 0) if free_lags and arx.lags.any() else (1,):
                K = C.T * (1 - poles[0]) / 2
                yield Predictor(grid, arx.block, A, B, C, K, share * arx.lags, arx.whitener)

    return min((fit.with_best_B() for fit in chains()), key=lambda fit: fit.loss)


def with_more_dead_time(fit: Predictor) -> Iterator[Predictor]:
    """Yield the fit without its quickest mode, and with up to three rows of dead time for it."""
    poles, vectors = np.linalg.eig(fit.A)
    kept = np.abs(poles) > np.abs(poles).min()
    onto = (vectors[:, kept] @ np.linalg.pinv(vectors)[kept]).real
    basis = np.linalg.svd(onto)[0][:, : kept.sum()]
    A, B, K = (basis.T @ onto @ M for M in (fit.A @ basis, fit.B, fit.K))
    for rows in range(4 if kept.any() else 0):
        late, lags = np.linalg.matrix_power(A, rows) @ B, fit.lags + rows * fit.grid.period
        yield replace(fit, A=A, B=late, C=fit.C @ basis, K=K, lags=lags, colour=None)


def with_dead_bands(fit: Predictor) -> Predictor:
    """Return the fit with the dead band that suits each input best, as friction also gives one."""
    away = fit.drives[: len(fit.lags)] - fit.grid.zeros(fit.block)[:, None]
    for k in np.flatnonzero((away.min(axis=1) < -1e-9) & (away.max(axis=1) > 1e-9)):
        others = np.zeros(len(away)) if fit.bands is None else fit.bands
        own = np.eye(len(away))[k] * np.abs(away[k]).max()
        tried = (replace(fit, bands=others + width * own).with_best_B() for width in WIDTHS)
        if (best := min(tried, key=lambda fit: fit.loss)).loss < 0.98 * fit.loss:
            fit = best
    return fit
