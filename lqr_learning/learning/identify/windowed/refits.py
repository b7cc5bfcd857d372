"""Refits on resampled blocks of the residual."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.learning.identify.regression import block_size
from lqr_learning.learning.identify.windowed.fit import Fit


def refit_error(fit: Fit, index: int) -> Array:
    """Return how theta changes when the data's held-out residuals are resampled by blocks.

    Each block gets a random weight. Every fourth refit also moves the blocks in time, since a
    direction that only a block or two excite would otherwise depend on their luck.
    """
    rng = np.random.default_rng(index)
    rows = len(fit.windows.starts)
    size = block_size(rows)
    weights = np.repeat(rng.normal(size=rows // size + 1), size)[:rows, None]
    shift = int(rng.integers(rows)) if index % 4 == 3 else 0

    change = fit.assemble(lambda _, r: r.solve(weights * np.roll(r.held_out, shift, axis=0)))
    change[list(fit.structure.derivatives.values())] = 0
    return change
