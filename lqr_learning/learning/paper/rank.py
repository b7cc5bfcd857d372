"""The rank condition (Assumption 2): choosing windows that meet it, or saying why none do."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, Refusal, listing
from lqr_learning.fleet import Fleet
from lqr_learning.learning.paper.integrals import Integrals, Samples, unknowns

WINDOWS_PER_UNKNOWN = 4
SMALLEST_SINGULAR_VALUE = 1e-11  # Of [Ix Ixu] with unit columns, relative to the largest.
EXPLAINED = 1e-10  # A signal with less of its variance left over than this depends on the others.


def informative_integrals(fleet: Fleet, samples: Samples) -> Integrals:
    """Return integrals with rank [Ix Ixu] = n(n+1)/2 + mn, or refuse.

    Long windows average out noise, so unless `learning.window` is set, they start as long as leaves
    a few for each unknown and shrink until the condition holds.
    """
    needed = unknowns(fleet.n, fleet.m) + fleet.n  # The drift takes n more.
    if samples.intervals < needed:
        raise Refusal(
            Cause.TOO_SHORT,
            f"the paper's method needs at least {needed} windows for {fleet.n} states and "
            f'{fleet.m} inputs, but the recording has only {samples.intervals} sample intervals. '
            'Record for longer, or use the method `robust`, which needs far fewer.',
        )
    given = fleet.learning.window
    if given is None:
        length = max(1, samples.intervals // (WINDOWS_PER_UNKNOWN * needed))
    else:
        length = max(1, round(min(given / samples.seconds, 1) * samples.intervals))
    while True:
        data = samples.integrate(length)
        if data.windows < needed:
            raise Refusal(
                Cause.TOO_SHORT,
                f"the paper's method needs at least {needed} windows, but {samples.seconds:.3g} s "
                f'gives {data.windows} of {data.window:.3g} s. Record for longer, or leave out '
                'learning.window.',
            )
        found = rank(data)
        if found == data.unknowns:
            return data
        cause, reason = _diagnose(fleet, data.moments)
        if given is not None or length == 1 or cause is not Cause.NARROW_PROBE:
            raise Refusal(
                cause,
                f"the paper's rank condition fails (rank {found} of {data.unknowns}): {reason}",
            )
        length = max(1, length // 4)


def rank(data: Integrals) -> int:
    """Return the numerical rank of [Ix Ixu], whatever the units of the signals."""
    size = np.sqrt(np.diag(data.moments))
    size[size == 0] = 1
    x, u = size[: data.n], size[data.n : -1]
    scale = np.concatenate([np.outer(x, x)[np.triu_indices(data.n)], np.outer(x, u).ravel()])
    values = np.linalg.svd(np.hstack([data.Ix, data.Ixu])[: len(scale)] / scale, compute_uv=False)
    return int((values > SMALLEST_SINGULAR_VALUE * values[0]).sum())


def _diagnose(fleet: Fleet, moments: Array) -> tuple[Cause, str]:
    """Look for a signal that is constant or follows from others; failing that, blame the probe."""
    labels = np.array([signal.label for signal in (*fleet.states, *fleet.inputs)])
    mean = moments[:-1, -1] / moments[-1, -1]
    covariance = moments[:-1, :-1] / moments[-1, -1] - np.outer(mean, mean)
    variance = np.diag(covariance)
    still = variance <= 1e-13 * mean**2
    if still.any():
        return (
            Cause.NO_PROBE if still[fleet.n :].any() else Cause.NOT_EXCITED,
            f'{listing(labels[still])} never moved. Record again with a probe on every input.',
        )
    correlation = covariance / np.sqrt(np.outer(variance, variance))
    x, u = slice(fleet.n), slice(fleet.n, None)
    if tied := _dependent(correlation[u, u], labels[u]):
        return Cause.INPUTS_TOGETHER, (
            f'{tied} moved together, so their effects cannot be told apart. Record again with a '
            'different probe on each.'
        )
    if tied := _dependent(correlation[x, x], labels[x]):
        return Cause.NOT_EXCITED, (
            f'{tied} moved together. Record again from varied starting states with a broad probe, '
            'in episodes too short for one growing mode to swamp the rest.'
        )
    if tied := _dependent(correlation, labels, fleet.n):
        return Cause.NO_PROBE, (
            f'{tied} followed from the states, as under feedback with no probe. Record again with '
            'a probe added to every input.'
        )
    return Cause.NARROW_PROBE, (
        'the products of the signals did not vary enough from window to window. Record again with '
        'a random probe or many sinusoids, or from varied starting states.'
    )


def _dependent(correlation: Array, labels: Array, first: int = 0) -> str:
    """List the signals from `first` on that take part in a linear dependence."""
    values, vectors = np.linalg.eigh(correlation)
    part = np.linalg.norm(vectors[first:, values < EXPLAINED], axis=1)
    return listing(labels[first:][part > 0.01 * part.max()])
