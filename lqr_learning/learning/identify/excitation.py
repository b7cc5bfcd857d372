"""Why a recording does not tell the signals' effects apart, and what to record instead."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.errors import Cause, Refusal, listing
from lqr_learning.fleet import Fleet
from lqr_learning.learning.identify.regression import Regression
from lqr_learning.learning.identify.windowed.fit import Fit
from lqr_learning.learning.identify.windowed.instruments import latest
from lqr_learning.learning.identify.windowed.survey import Survey
from lqr_learning.recordings.recording import Recording, Stream

TOGETHER = 0.99  # Correlation of two inputs.
UNPROBED = 0.02  # Share of an input's variance that the states do not explain.
OWN_PAST = 8  # Commands, enough to continue a sum of four sinusoids.
EXACT = 1e-8  # A share that only round-off leaves.
ANSWERS = 0.95  # The states must cut the variance of a command's surprises to this share.


def require_motion(fleet: Fleet, scale: Array) -> None:
    """Refuse a recording in which a signal never changes."""
    still = [s.label for s, size in zip(fleet.inputs, scale[fleet.n :], strict=True) if size == 0]
    if still:
        raise Refusal(
            Cause.NO_PROBE,
            f'{listing(still)} never changed, so the effect is unknown. Record again with a random '
            'probe on every input.',
        )
    still = [s.label for s, size in zip(fleet.states, scale[: fleet.n], strict=True) if size == 0]
    if still:
        raise Refusal(
            Cause.NOT_EXCITED,
            f'{listing(still)} never changed. Check the sensor, record a run in which it moves, or '
            'take it out of the fleet file.',
        )


def poor_probe(fleet: Fleet, survey: Survey, fit: Fit) -> Refusal | None:
    """Return the fault in the inputs that best explains a poor fit, if there is one."""
    plain = _sinusoid(fleet, survey) or no_probe(fleet, survey, EXACT) or _together(fleet, fit)
    return plain or no_probe(fleet, survey, UNPROBED)


def _sinusoid(fleet: Fleet, survey: Survey) -> Refusal | None:
    """Find an input with u(t − τ) + u(t + τ) = 2cos(ωτ)·u(t), for τ both short and long."""
    reach = min(survey.span / 3, 40 * survey.period)
    t = survey.starts(2 * reach, 0.0) + reach
    pure, frequency = np.ones(fleet.m, dtype=bool), np.zeros(fleet.m)
    for shift in reach, reach / 2.7, reach / 13:
        before, now, after = (survey.recording.u_at(t + k * shift) for k in (-1, 0, 1))
        now, sides = now - now.mean(axis=0), before + after - (before + after).mean(axis=0)
        cosine = (now * sides).sum(axis=0) / (2 * np.square(now).sum(axis=0) + 1e-300)
        pure &= (sides - 2 * cosine * now).var(axis=0) < 0.01 * now.var(axis=0)
        turning = np.abs(cosine) < 0.98
        frequency[turning] = np.arccos(cosine[turning]) / (2 * np.pi * shift)
    pure &= frequency > 0
    if not pure.any():
        return None
    names = listing(
        signal.label for signal, is_pure in zip(fleet.inputs, pure, strict=True) if is_pure
    )
    return Refusal(
        Cause.NARROW_PROBE,
        f'{names} followed a single sinusoid (near {frequency[pure][0]:.2g} Hz), which shows the '
        'plant at one frequency only. Record again with random steps, or a sum of at least '
        f'{max(3, (survey.structure.widest + 1) // 2)} sinusoids.',
    )


def no_probe(fleet: Fleet, survey: Survey, unprobed: float) -> Refusal | None:
    """Find inputs that are a fixed function of the states, as they were a few samples before."""
    recording, n = survey.recording, fleet.n
    t = survey.starts(survey.period, 0.0, before=min(4 * survey.period, survey.span / 2))
    shares = np.ones(fleet.m)
    for stream in recording.inputs:
        k = np.unique(np.searchsorted(stream.t, t, 'right') - 1).clip(0)
        for part in survey.structure.parts:
            own = np.flatnonzero(np.isin(stream.columns + n, part.columns))
            states = part.columns[part.columns < n]
            if not len(own) or len(k) < 2 * len(states) + 10:
                continue
            u, columns = stream.values[k[:, None], own], stream.columns[own]
            least = np.ones(len(own))
            for age in range(4):
                x = latest(recording.states, stream.t[k], age, states)
                left = Regression(x, u).residual.var(axis=0) / u.var(axis=0).clip(1e-300)
                least = np.minimum(least, np.where(np.ptp(u, 0) > 0, left, 1))
            if unprobed > EXACT:
                surprise = _surprise(recording, stream, k, own, states)
                least[(least > EXACT) & (surprise > ANSWERS)] = 1
                least = np.minimum(least, surprise)
            shares[columns] = np.minimum(shares[columns], least)
    if shares.min() >= unprobed:
        return None
    names = listing(
        s.label for s, share in zip(fleet.inputs, shares, strict=True) if share < unprobed
    )
    return Refusal(
        Cause.NO_PROBE,
        f'{names} came from feedback with too little probe or none: the states explain '
        f'{100 * (1 - shares.min()):.4g}% of the variance, so the plant cannot be told from its '
        'controller. Record again with a random probe added to the command.',
    )


def _surprise(
    recording: Recording, stream: Stream, k: Indices, own: Indices, states: Indices
) -> Array:
    """Return the share of what is new in each command that the latest states do not explain.

    It is small under a controller with memory, too. A quick plant follows open-loop steps so
    closely that its states explain their level, but they add nothing to the commands' own past.
    """
    u = stream.values[k[:, None], own]
    past = np.hstack(
        [stream.values[(k - age).clip(0)[:, None], own] for age in range(1, OWN_PAST + 1)]
    )
    seen = [latest(recording.states, stream.t[k], age, states) for age in range(4)]
    if len(k) < 10 * len(states) + 20:
        return np.full(len(own), ANSWERS)
    alone, helped = (
        Regression(Z, u).held_out.var(axis=0) for Z in (past, np.hstack([past, *seen]))
    )
    return np.where(alone > EXACT**2 * u.var(axis=0), helped / (alone + 1e-300), 1.0)


def _together(fleet: Fleet, fit: Fit) -> Refusal | None:
    U = fit.windows.U
    correlation = np.abs(np.atleast_2d(np.corrcoef(U.T))) - np.eye(fleet.m)
    near = np.zeros(correlation.shape, dtype=bool)
    for part in fit.structure.parts:
        inputs = part.columns[part.columns >= fleet.n] - fleet.n
        near[np.ix_(inputs, inputs)] = True
    i, j = np.unravel_index(np.argmax(correlation * near), correlation.shape)
    if correlation[i, j] < TOGETHER:
        return None
    return Refusal(
        Cause.INPUTS_TOGETHER,
        f'{fleet.inputs[i].label} and {fleet.inputs[j].label} moved together (correlation '
        f'{correlation[i, j]:.3f}), so their effects cannot be told apart. Record again with a '
        'different probe on each, or declare in `couplings` which agents do not move each other.',
    )


def main_signals(fleet: Fleet, direction: Array) -> str:
    """Name the signals that make up most of a combination of the scaled [x u]."""
    signals, weights = (*fleet.states, *fleet.inputs), np.abs(direction)
    order = np.argsort(-weights)[:4]
    return listing(signals[k].label for k in sorted(order[weights[order] >= 0.3 * weights.max()]))
