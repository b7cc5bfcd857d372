"""A state-space model in innovations form, and its fit by least prediction error."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.identify.hidden.filtering import (
    Bank,
    Starts,
    fft_length,
    free_response,
    periodic_response,
    triangular,
)
from lqr_learning.learning.identify.hidden.grid import Block, Grid

COLOUR_RATIO, MOST_COLOURS = 4.0, 4  # The bank through which ε predicts itself.
COLOUR_DELAYS = 4  # Its coefficients on the last few rows, which a single output can afford.
MOST_GROWTH = 3.0  # Of the predictor over the whole recording, as a power of e.
ENOUGH = 1e-3  # A step that lowers the squared error by less than this share is the last.


@dataclass(frozen=True, eq=False)
class Predictor:
    """x ← Ax + B[drives, 1] + Kε and y = Cx + ε, from row to row of the grid.

    A slow disturbance leaves a colour in ε. Were that left to further states, the inputs would get
    a chance effect on them. So `colour` predicts ε from a bank's view of its own past, and the fit
    makes small what is left, times `weight`. With K = 0 and no colour this is an output-error
    model, which only simulates. Each input acts after its entry of `lags`, and through a dead band
    as wide to either side of zero as its entry of `bands`. `loads` has the poles of A that
    belong to the disturbances alone.
    """

    grid: Grid
    block: Block
    A: Array
    B: Array
    C: Array
    K: Array
    lags: Array
    weight: Array
    colour: Array | None = None
    bands: Array | None = None
    loads: tuple[complex, ...] = ()

    @property
    def order(self) -> int:
        """The number of states."""
        return len(self.A)

    @cached_property
    def y(self) -> Array:
        """The measured outputs, as outputs × rows."""
        return np.ascontiguousarray(self.grid.x[:, self.block.outputs].T)

    @cached_property
    def drives(self) -> Array:
        """The signals that B acts on, as signals × rows."""
        return np.vstack([self._felt(self.lags), np.ones(len(self.grid.t))])

    def _felt(self, lags: Array) -> Array:
        return self.grid.drives(replace(self.block, bands=self.bands), lags)[0]

    @cached_property
    def _bank(self) -> Bank:
        delays = COLOUR_DELAYS // len(self.C) ** 2
        return Bank.of(delays, COLOUR_RATIO, self.grid.span, delays + MOST_COLOURS)

    @cached_property
    def plain(self) -> Predictor:
        """The same predictor with no colour."""
        return self if self.colour is None else replace(self, colour=None)

    @cached_property
    def _filter(self) -> tuple[Array, Array, Array]:
        """The predictor's transition, its matrix on y, and its output, with any bank's states."""
        F = self.A - self.K @ self.C
        if self.colour is None:
            return F, self.K, self.C
        eye = np.eye(len(self.C))
        step, g = (np.kron(M.reshape(len(M), -1), eye) for M in self._bank.matrices)
        F = np.block([[F, np.zeros((len(F), len(g)))], [-g @ self.C, step]])
        return F, np.vstack([self.K, g]), np.hstack([self.C, self.colour])

    @cached_property
    def _length(self) -> int:
        return fft_length(len(self.grid.t))

    @cached_property
    def _free(self) -> Array:
        F, _, C = self._filter
        return free_response(F, self.weight @ C, self._length)

    @cached_property
    def _starts(self) -> Starts:
        return Starts(self._free, self.grid.bounds)

    @cached_property
    def _response(self) -> Any:
        return periodic_response(self._filter[0], self._free, self._length)

    def _filtered(self, response: Any, pushes: Array) -> Array:
        """Return the response to a signal on each of the first states."""
        pushed = np.fft.rfft(pushes, self._length)
        spectrum = np.einsum('psf,sf->pf', response[:, : len(pushes)], pushed)
        return np.fft.irfft(spectrum, self._length)[:, : len(self.grid.t)]

    @property
    def _drifting(self) -> Array:
        """About log(A)·B."""
        return np.asarray((self.A - np.eye(self.order)) @ self.B)

    @cached_property
    def residual(self) -> Array:
        """The weighted errors, as outputs × rows."""
        pushes = self._filter[1] @ self.y
        # A command that changes within a row has had more or less of the row to act in.
        moments = self.grid.drives(self.block, self.lags)[1]
        pushes[: self.order] += self.B @ self.drives + self._drifting[:, : len(moments)] @ moments
        left = self.weight @ self.y - self._filtered(self._response, pushes)
        return np.asarray(self._starts.clear(left[None])[0])

    @cached_property
    def loss(self) -> float:
        """The sum of the squared errors; infinite if the predictor runs away."""
        F = self.A - self.K @ self.C
        if not np.isfinite(F).all():
            return np.inf
        poles = np.linalg.eigvals(F)
        growth = np.log(np.abs(poles).max() + 1e-300) * self._length
        if growth > MOST_GROWTH or np.abs(poles - 1).min() < 1e-9:
            return np.inf
        return float(np.square(self.residual).sum())

    @cached_property
    def errors(self) -> Array:
        """ε, as outputs × rows."""
        return np.asarray(np.linalg.solve(self.weight, self.plain.residual))

    @cached_property
    def states(self) -> Array:
        """x as states × rows, with each stretch from the start that suits its outputs best."""
        F = self.A - self.K @ self.C
        free = free_response(F, np.eye(self.order), self._length)
        response = periodic_response(F, free, self._length)
        x = self._filtered(response, self.K @ self.y + self.B @ self.drives)
        left = (self.weight @ (self.y - self.C @ x)).T
        # What the outputs barely show of a start is taken to be no larger than the states are.
        prior = np.diag(self.residual.var() / np.square(x).mean(axis=1).clip(1e-300))
        for first, end in self.grid.bounds:
            rows = slice(first, min(end, first + len(free)))
            own = free[: rows.stop - first]
            shapes = (self.weight @ self.C @ own).reshape(-1, self.order)
            start = np.linalg.solve(shapes.T @ shapes + prior, shapes.T @ left[rows].ravel())
            x[:, rows] += (own @ start).T
        return x

    @property
    def growth(self) -> float:
        """How much the plant's least stable mode grows in a row, as a power of e."""
        poles = np.linalg.eigvals(self.A)
        for pole in self.loads:
            poles = np.delete(poles, np.abs(poles - pole).argmin())
        return float(np.log(np.abs(poles).max() + 1e-300))

    def with_best_B(self, constant_only: bool = False) -> Predictor:
        """Return the predictor with the B, or its last column, that suits the rest best."""
        columns = slice(-1 if constant_only else 0, None)
        rows, B = self.sensitivity(self.drives[columns]), self.B.copy()
        change = np.linalg.lstsq(rows @ rows.T, rows @ self.residual.ravel(), rcond=1e-12)[0]
        B[:, columns] += change.reshape(self.order, -1)
        return replace(self, B=B)

    def simulating(self) -> Predictor | None:
        """Return the output-error model of the same plant, if that is stable enough to be one."""
        bare = replace(self, K=np.zeros_like(self.K), colour=None)
        if not np.isfinite(bare.loss):
            return None
        return replace(bare, weight=np.diag(1 / bare.errors.std(axis=1).clip(1e-300)))

    def coloured(self) -> Predictor:
        """Return the predictor with the colour that its errors show."""
        if not len(self._bank.poles):
            return self
        past = self._bank.filtered(self.errors)
        past -= past.mean(axis=1, keepdims=True)
        colour = np.linalg.lstsq(past @ past.T, past @ self.errors.T, rcond=1e-12)[0].T
        return replace(self, colour=colour)

    def colour_sensitivity(self) -> Array:
        """Return how the weighted prediction changes with each entry of `colour`."""
        rows = np.einsum('po,kr->okpr', self.weight, self._bank.filtered(self.errors))
        return self._cleared(rows.reshape(-1, *self.y.shape))

    def _cleared(self, rows: Array) -> Array:
        rows = np.ascontiguousarray(rows[:, :, : len(self.grid.t)])
        return self._starts.clear(rows).reshape(len(rows), -1)

    def sensitivity(self, signals: Array) -> Array:
        """Return how weight·Cx answers each signal put on each state, a row for each pair."""
        responses = self._response[:, : self.order].transpose(1, 0, 2)
        spectra = responses[:, None] * np.fft.rfft(signals, self._length)[:, None]
        return self._cleared(np.fft.irfft(spectra.reshape(-1, *spectra.shape[2:]), self._length))

    def lag_sensitivity(self) -> Array:
        """Return how weight·Cx changes with each input's dead time, per row of it."""
        sooner, later = (self._felt(self.lags + k * self.grid.period / 4) for k in (-1, 1))
        return self._by_input((later - sooner) * 2)

    def band_sensitivity(self) -> Array:
        """Return how weight·Cx changes with the width of each dead band that there is."""
        assert self.bands is not None
        u = self.drives[: len(self.bands)] - self.grid.zeros(self.block)[:, None]
        return self._by_input(-np.sign(np.round(u, 9)) * (self.bands > 0)[:, None])

    def _by_input(self, changes: Array) -> Array:
        pushes = (np.outer(self.B[:, k], changes[k]) for k in range(len(self.lags)))
        return np.reshape([self.effect(push) for push in pushes], (len(self.lags), self.y.size))

    def effect(self, pushes: Array) -> Array:
        """Return how weight·Cx changes with a signal on each state, as one row."""
        return np.asarray(self._cleared(self._filtered(self._response, pushes)[None])[0])


def refined(start: Predictor, steps: int, free_lags: bool) -> Predictor:
    """Lower the prediction error by the method of Levenberg and Marquardt.

    C stays as it is. A moves by L·C, which with B and K reaches every nearby model of the order.
    """
    best, damping = start, 1e-12
    for _ in range(steps):
        signals = {'L': best.y - best.errors, 'B': best.drives}
        if start.K.any():
            signals['K'] = best.errors
        columns = {'states': best.sensitivity(np.vstack(list(signals.values())))}
        if best.colour is not None:
            columns['colour'] = best.colour_sensitivity()
        if free_lags:
            columns['lags'] = best.lag_sensitivity()
        if best.bands is not None:
            columns['bands'] = best.band_sensitivity()
        R = triangular(np.vstack([*columns.values(), best.residual.ravel()]))
        norms = np.linalg.norm(R[:, :-1], axis=0).clip(1e-100)
        U, sizes, Vt = np.linalg.svd(R[:-1, :-1] / norms)
        pull = U.T @ R[:-1, -1]
        if pull @ pull < ENOUGH * best.loss:
            break
        for _ in range(12):
            step = _named(columns, Vt.T @ (sizes * pull / (sizes**2 + damping)) / norms)
            trial = _moved(best, step | _named(signals, step['states'].reshape(best.order, -1)))
            if trial.loss < best.loss:
                break
            damping = max(damping * 20, 0.1 * sizes[-1] ** 2, 1e-9)
        else:
            break
        best, gained, damping = trial, 1 - trial.loss / best.loss, damping / 20
        if gained < ENOUGH:
            break
    return best


def _named(parts: dict[str, Array], values: Array) -> dict[str, Array]:
    """Split the last axis of some values into one piece for each part, by its length."""
    ends = np.cumsum([len(part) for part in parts.values()])[:-1]
    return dict(zip(parts, np.split(values, ends, axis=-1), strict=True))


def _moved(fit: Predictor, step: dict[str, Array]) -> Predictor:
    B, colour, bands = fit.B + step['B'], fit.colour, fit.bands
    h, longest = fit.grid.period, fit.grid.period * fit.grid.span / 2
    return replace(
        fit,
        A=fit.A + step['L'] @ fit.C,
        B=B,
        K=fit.K + step.get('K', 0.0),
        lags=(fit.lags + step['lags'] * h).clip(0, longest) if 'lags' in step else fit.lags,
        colour=None if colour is None else colour + step['colour'].reshape(colour.shape),
        bands=None if bands is None else (bands + step['bands'] * (bands > 0)).clip(0),
    )
