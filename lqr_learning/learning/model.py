"""The one kind of model: linear, in continuous time, with the fleet's states first."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Model:
    """The fit ẋ(t) = A·x(t) + B·u(t − lag) + drift.

    x has the fleet's states less their setpoints, in the user's units, and then the hidden states.
    Those had a spread of one in the recording, and do not change when the plant is moved to
    another place and left at rest. `owners` has the index of each one's agent, which means
    something only where the model `is_local`, and not fitted across agents. `noise` is the standard
    deviation of the noise on one sample of each of the fleet's states.
    """

    A: Array
    B: Array
    drift: Array
    lag: float
    noise: Array
    owners: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    is_local: bool = True

    @property
    def hidden(self) -> int:
        """The number of hidden states."""
        return len(self.owners)

    @cached_property
    def theta(self) -> Array:
        """The matrix [A B drift]."""
        return np.column_stack([self.A, self.B, self.drift])

    def sizes(self, scale: Array) -> Array:
        """Return the size of each entry of x, given that of each of the fleet's signals."""
        return np.concatenate([scale[: len(self.noise)], np.ones(self.hidden)])


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model, how it was fitted, and how it scatters.

    `refit(k)` gives how [A B drift] and the lag change in the k-th refit to resampled data. `scale`
    is the size in the recording of each of the fleet's states and inputs. Refits understate the
    real scatter, so evidence takes their changes `magnified` times.
    """

    model: Model
    scale: Array
    estimator: str
    refit: Callable[[int], tuple[Array, float]]
    magnified: float

    @cached_property
    def rates(self) -> Any:
        """The eigenvalues of A."""
        size = self.model.sizes(self.scale)
        return np.linalg.eigvals(self.model.A * size / size[:, None])


@dataclass(frozen=True, eq=False)
class Prediction:
    """States at times `t`, measured and as simulated by a fit that did not see them.

    The simulation starts afresh at intervals; a row of NaN separates the stretches.
    """

    t: Array
    measured: Array
    predicted: Array

    @classmethod
    def of_stretches(cls, t: Array, measured: Array, predicted: Array) -> Prediction:
        """Join arrays that have one stretch in each entry of their first axis."""

        def joined(stretches: Array) -> Array:
            gaps = np.full((len(stretches), 1, stretches.shape[2]), np.nan)
            return np.concatenate([stretches, gaps], axis=1).reshape(-1, stretches.shape[2])[:-1]

        return cls(joined(t[:, :, None])[:, 0], joined(measured), joined(predicted))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The size of the response of some states to some inputs, as frequency × outputs × inputs.

    `flexible` is what the data shows with no order assumed, give or take `doubt`. `band` has the
    lowest and highest `frequency`, in Hz, at which it shows every input's effect.
    """

    frequency: Array
    outputs: Indices
    inputs: Indices
    model: Array
    flexible: Array
    doubt: Array
    band: tuple[float, float] | None
