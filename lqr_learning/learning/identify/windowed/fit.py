"""The least-squares fit of ẋ = Ax + Bu + c to a set of windows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.fleet import Fleet
from lqr_learning.learning.identify.regression import Regression, block_size
from lqr_learning.learning.identify.windowed.windows import Windows


@dataclass(frozen=True, eq=False)
class Part:
    """States (`rows`) that are fitted together, and the entries of [x u] that may move them."""

    rows: Indices
    columns: Indices


@dataclass(frozen=True, eq=False)
class Structure:
    """What is known before any data: the parts, and which states are derivatives of which.

    `outputs` marks the states that are measured and are no disturbance.
    """

    parts: tuple[Part, ...]
    derivatives: Mapping[int, int]
    outputs: Mask

    @property
    def widest(self) -> int:
        """The most coefficients that one state has."""
        return 1 + max(len(part.columns) for part in self.parts)

    @property
    def rows(self) -> Indices:
        """The states that are fitted, part by part."""
        return np.concatenate([part.rows for part in self.parts])


def structure_of(fleet: Fleet, also: Mapping[str, list[str]] | None = None) -> Structure:
    """Return one part for each agent if `couplings` are given, and otherwise one for the fleet.

    `also` adds couplings. A state whose derivative is another state needs no fit, and a
    disturbance gets none.
    """
    index = np.arange(fleet.n + fleet.m)
    fitted = np.array([not state.disturbance for state in fleet.states])
    outputs = fitted.copy()
    outputs[list(fleet.derivatives)] = False
    fitted[list(fleet.derivatives.values())] = False
    if fleet.agents[0].affected_by is None:
        return Structure((Part(np.flatnonzero(fitted), index),), fleet.derivatives, outputs)
    parts = []
    for agent in fleet.agents:
        names = agent.name, *(agent.affected_by or ()), *(also or {}).get(agent.name, ())
        near = [fleet.agent(name) for name in names]
        columns = [index[a.x] for a in near] + [index[fleet.n :][a.u] for a in near]
        parts.append(Part(index[agent.x][fitted[agent.x]], np.sort(np.concatenate(columns))))
    return Structure(tuple(parts), fleet.derivatives, outputs)


class Fit:
    """One regression for each part. A theta is the n×(n + m + 1) matrix [A B c].

    `instruments` gives each part its instruments, and `whiten` is as in `Regression`.
    """

    def __init__(
        self,
        windows: Windows,
        structure: Structure,
        instruments: Callable[[Part], Array] | None = None,
        whiten: Callable[[Array], Array] | None = None,
    ) -> None:
        self.windows, self.structure = windows, structure
        Z = windows.Z
        self.pieces: list[tuple[Part, Regression]] = []
        for part in structure.parts:
            chosen = instruments(part) if instruments else None
            regression = Regression(Z[:, part.columns], windows.Y[:, part.rows], chosen, whiten)
            self.pieces.append((part, regression))

    @cached_property
    def theta(self) -> Array:
        """The fitted [A B c]."""
        return self.assemble(lambda _, regression: regression.coefficients)

    def assemble(self, coefficients: Callable[[Part, Regression], Array]) -> Array:
        """Return the theta that has the given coefficients in each part."""
        n, m = self.windows.X.shape[1], self.windows.U.shape[1]
        theta = np.zeros((n, n + m + 1))
        for target, source in self.structure.derivatives.items():
            theta[source, target] = 1
        for part, regression in self.pieces:
            found = coefficients(part, regression)
            theta[part.rows[:, None], part.columns] = found[:-1].T
            theta[part.rows, -1] = found[-1] - regression.centre @ found[:-1]
        return theta

    def by_state(self, values: Callable[[Regression], Array]) -> Array:
        """Gather a windows × rows array from each part into one of windows × n."""
        gathered = np.zeros_like(self.windows.Y)
        for part, regression in self.pieces:
            gathered[:, part.rows] = values(regression)
        return gathered

    def prediction_error(self) -> Array:
        """Return each state's held-out error in its rate of change, relative to that rate."""
        left = np.sqrt(np.square(self.by_state(lambda each: each.held_out)).mean(axis=0))
        return np.asarray(left / self.windows.Y.std(axis=0).clip(1e-300))

    @cached_property
    def informative_rate(self) -> Array:
        """The part of each state's rate of change that comes from the signals' own motions.

        Only this tells the coefficients apart. Where one growing mode or a feedback law ties the
        signals together, it is far less than the whole rate, and a small residual still matters.
        """
        rate = self.windows.Y.std(axis=0)
        for part, regression in self.pieces:
            own_variance = 1 / (len(self.windows.starts) * regression.inverse_gram.clip(1e-300))
            own = np.sqrt(own_variance @ np.square(regression.coefficients[:-1]))
            rate[part.rows] = np.minimum(rate[part.rows], own)
        return np.asarray(rate + 1e-300)

    def excitation(self) -> Array:
        """For each entry of [x u], its least share of variance that no other signal explains."""
        shares = np.ones(self.windows.X.shape[1] + self.windows.U.shape[1])
        for part, regression in self.pieces:
            shares[part.columns] = np.minimum(shares[part.columns], regression.excitation)
        return shares

    def refit_error(self, index: int) -> Array:
        """Return how theta changes when the data's held-out residuals are resampled by blocks.

        Each block gets a random weight. Every fourth refit also moves the blocks in time, since a
        direction that only a block or two excite would otherwise depend on their luck.
        """
        rng = np.random.default_rng(index)
        rows = len(self.windows.starts)
        size = block_size(rows)
        weights = np.repeat(rng.normal(size=rows // size + 1), size)[:rows, None]
        shift = int(rng.integers(rows)) if index % 4 == 3 else 0
        change = self.assemble(lambda _, r: r.solve(weights * np.roll(r.held_out, shift, axis=0)))
        change[list(self.structure.derivatives.values())] = 0
        return change


def residual_of(theta: Array, windows: Windows) -> Array:
    """Return what a theta leaves unexplained in any windows."""
    return windows.Y - windows.Z @ theta[:, :-1].T - theta[:, -1]
