"""The one kind of model: linear, in continuous time, with the fleet's states first."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Indices

FEW_REFITS = 12  # Enough to estimate a standard error.


@dataclass(frozen=True, eq=False)
class Model:
    """The fit ẋ(t) = A·x(t) + B·u(t − lags) + drift, with a dead time for each input.

    x has the fleet's states less their setpoints, in the user's units, and then the hidden states.
    Those had a spread of one in the recording, and do not change when the plant is moved to
    another place and left at rest. `owners` has the index of each one's agent, which means
    something only where the model `is_local`, and not fitted across agents. `noise` is the standard
    deviation of the noise on one sample of each of the fleet's states.
    """

    A: Array
    B: Array
    drift: Array
    lags: Array
    noise: Array
    owners: Indices = field(default_factory=lambda: np.zeros(0, dtype=int))
    is_local: bool = True

    @property
    def hidden(self) -> int:
        """The number of hidden states."""
        return len(self.owners)

    @property
    def lag(self) -> float:
        """The longest dead time."""
        return float(self.lags.max())

    @cached_property
    def theta(self) -> Array:
        """The matrix [A B drift]."""
        return np.column_stack([self.A, self.B, self.drift])

    @cached_property
    def entries(self) -> Any:
        """The same, which a large fleet's model holds as a sparse matrix."""
        return self.theta

    def sizes(self, scale: Array) -> Array:
        """Return the size of each entry of x, given that of each of the fleet's signals."""
        return np.concatenate([scale[: len(self.noise)], np.ones(self.hidden)])

    def in_units(self, scale: Array, theta: Array) -> Array:
        """Convert [A B drift], or a change of it, to units in which each signal has size one."""
        sizes = self.sizes(scale)
        columns = np.concatenate([sizes, scale[len(self.noise) :], [1.0]])
        return np.asarray(theta * columns / sizes[:, None])

    def scaled(self, scale: Array, change: Array | float = 0.0) -> tuple[Array, Array]:
        """Return A and B in those units, after any change to [A B drift]."""
        theta = self.in_units(scale, self.theta + change)
        return theta[:, : len(theta)], theta[:, len(theta) : -1]


@dataclass(frozen=True, eq=False)
class Estimate:
    """A model, how it was fitted, and its bootstrap.

    `refit(k)` gives how [A B drift] and the dead times change in the k-th refit to resampled data.
    `scale` is the size in the recording of each of the fleet's states and inputs. Refits understate
    the real scatter, so their changes are taken `magnified` times. `dead_bands` has the width of
    each input's dead band about zero; the model is the plant outside them. One that is not
    `plausible` is simple enough to design on, but fits too poorly to count against a law.
    """

    model: Model
    scale: Array
    estimator: str
    refit: Callable[[int], tuple[Array, float]]
    magnified: float
    lag_error: float = 0.0
    dead_bands: Mapping[int, float] = field(default_factory=dict)
    plausible: bool = True

    @cached_property
    def rates(self) -> Any:
        """The eigenvalues of A."""
        return np.linalg.eigvals(self.model.scaled(self.scale)[0])

    @property
    def growth(self) -> float:
        """The rate at which the plant's least stable mode grows, which is negative if it decays."""
        return float(self.rates.real.max())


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


@dataclass(frozen=True, eq=False)
class Recorded:
    """What the recording covered, over its `seconds`, in the user's units.

    `low`, `high` and `mean` are of each state less its setpoint, and then of each input. `samples`
    has a few rows of the states less their setpoints. `own` is the spread of each state that the
    others do not explain.
    """

    low: Array
    high: Array
    mean: Array
    samples: Array
    own: Array
    seconds: float

    def part(self, states: Indices, inputs: Indices) -> Recorded:
        """Return the same for some of the signals."""
        both = np.append(states, len(self.own) + inputs)
        low, high, mean = self.low[both], self.high[both], self.mean[both]
        return Recorded(low, high, mean, self.samples[:, states], self.own[states], self.seconds)
