"""Generalized least squares, for data whose only fault is white sensor noise.

Overlapping windows share samples, so their noise is correlated in a known way. Undoing that on
short windows weighs every sample as it deserves, the ends of each episode included.
"""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.identify.windowed.fit import Fit
from lqr_learning.learning.identify.windowed.survey import Survey
from lqr_learning.learning.identify.windowed.windows import OVERLAP, sample_period, state_weights

SHORTER = 5  # Than the best plain window.
BANDS = 2 * OVERLAP + 2


def whitened_fit(survey: Survey, plain: Fit) -> Fit | None:
    """Return the generalized fit, or None if the plain fit's windows are already short."""
    from scipy.linalg import cholesky_banded, solve_banded
    from scipy.sparse import csr_matrix

    length = max(plain.windows.length / SHORTER, 5 * survey.period)
    if length > plain.windows.length / 2:
        return None
    windows = survey.windows(length, plain.windows.lag, final=True)
    stream = max(survey.recording.states, key=sample_period)
    index, weights = state_weights(stream.t, windows.starts, length)
    places = np.indices(index.shape)[0].ravel(), index.ravel()
    slope, mean = (csr_matrix((weights[:, k].ravel(), places)) for k in range(2))
    # The residual's noise is v′ − Av. The best plain length tells the size of A that matters.
    pace = 1.5 / plain.windows.length
    covariance = slope @ slope.T + pace**2 * mean @ mean.T
    rows = len(windows.starts)
    bands = np.array([np.pad(covariance.diagonal(-k), (0, k)) for k in range(min(BANDS, rows))])
    bands[0] *= 1.001
    try:
        factor = cholesky_banded(bands, lower=True)
    except np.linalg.LinAlgError:  # Gaps between samples have tied distant windows together.
        return None

    def whiten(values: Array) -> Array:
        return np.asarray(solve_banded((len(factor) - 1, 0), factor, values))

    return Fit(windows, survey.structure, whiten=whiten)
