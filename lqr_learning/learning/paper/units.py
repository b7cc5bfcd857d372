"""The sizes of the states. The paper's constants, such as in P ⪰ cI, take them to be alike."""

from __future__ import annotations

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, Refusal
from lqr_learning.fleet import Fleet
from lqr_learning.learning.paper.integrals import Integrals
from lqr_learning.learning.paper.regression import pair_index

FAR_APART = 100.0  # Their squares then take up half of a solver's eight digits.


def state_sizes(data: Integrals) -> Array:
    """Return each state's size in the recording, over that of the largest."""
    sizes = np.sqrt(np.linalg.norm(data.Ix[:, np.diag(pair_index(data.n))], axis=0))
    return np.asarray(sizes / sizes.max())


def unlike_units(fleet: Fleet, sizes: Array, failure: str) -> Refusal | None:
    """Return the refusal that blames a failure on the units, if they are far enough apart."""
    if sizes.min() > 1 / FAR_APART:
        return None
    large, small = (fleet.states[int(k)].label for k in (sizes.argmax(), sizes.argmin()))
    return Refusal(
        Cause.METHOD_FAILED,
        f"the states' units are too far apart for the paper's method: {large} is about "
        f'{float(f"{1 / sizes.min():.2g}"):,.0f} times as large as {small}, and {failure}. Record '
        'in units that make the states alike in size, or use the method `robust`, which does not '
        'depend on units.',
    )
