"""The evidence for the assembled loop, since a patchwork of stable loops need not be stable."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix, diags

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.gain import AgentGain, Gain
from lqr_learning.learning.systems import Controller, agents_of_states, deployed
from lqr_learning.learning.systems.decay import decays, spectral_radius
from lqr_learning.learning.systems.sparse import SparseModel, SparsePlant, placed
from lqr_learning.learning.transforms.patches.patch import Rows, Share
from lqr_learning.learning.validate import bias
from lqr_learning.learning.validate.bootstrap import FAR_MORE, REFITS, Trial, try_refits
from lqr_learning.learning.validate.checks import HEADROOM

# The many refits are mixtures of the patches' few, which may understate the scatter by this much.
FROM_FEW = 1.3
# The shares of a patch's margin that are tried on the whole loop.
SHARES = (1.0, 0.9, 0.75, 0.5, 0.25, 0.1)
# The widest margins that are tried. A patch may find no limit where the whole loop has one.
MOST_DEGREES, MOST_PERIODS = 90.0, 200


class Whole:
    """Every core's rows side by side, which make the fleet's model, its rivals and its refits."""

    def __init__(self, fleet: Fleet, shares: Sequence[Share], rate: float, delay: float) -> None:
        self._fleet, self._shares, self._period, self._delay = fleet, shares, 1 / rate, delay
        self._noise, self._scale = np.zeros(fleet.n), np.ones(fleet.n + fleet.m)
        for share in shares:
            self._noise[share.own_states] = share.noise
            self._scale[np.append(share.own_states, fleet.n + share.own_inputs)] = share.scale
        self.model = self._assembled([share.model for share in shares])
        self._plant = self._sampled(self.model)
        self.rivals = [
            self._assembled([(*s.rivals, s.model)[min(k, len(s.rivals))] for s in shares])
            for k in range(max(len(share.rivals) for share in shares))
        ]
        self._rival_plants = [self._sampled(rival) for rival in self.rivals]
        self._magnified = FROM_FEW * max(share.magnified for share in shares)

    def _assembled(self, parts: Sequence[Rows]) -> SparseModel:
        fleet = self._fleet
        index = {agent.name: k for k, agent in enumerate(fleet.agents)}
        owners = np.array([index[name] for part in parts for name in part.owners], dtype=int)
        size, first, lags, entries = fleet.n + len(owners), fleet.n, np.zeros(fleet.m), []
        for share, part in zip(self._shares, parts, strict=True):
            hidden = np.arange(first, first := first + len(part.owners))
            rows = np.append(share.own_states, hidden)
            columns = np.r_[share.states, hidden, size + share.inputs, size + fleet.m]
            entries.append((rows[part.places[0]], columns[part.places[1]], part.values))
            lags[share.own_inputs] = part.lags
        i, j, values = map(np.concatenate, zip(*entries, strict=True))
        theta = csr_matrix((values, (i, j)), (size, size + fleet.m + 1))
        return SparseModel(theta, lags, self._noise, owners, self._scale)

    def _sampled(self, model: SparseModel, later: float = 0.0) -> SparsePlant:
        return SparsePlant(*model.matrices, self._period, self._delay + model.lags.clip(0) + later)

    @cached_property
    def _changes(self) -> list[SparseModel]:
        by_refit = zip(*(share.refits for share in self._shares), strict=True)
        return [self._assembled(parts) for parts in by_refit]

    def _refit(self, weights: Array) -> SparsePlant:
        """Return the plant that is moved from the model by a weighted sum of the refits."""
        (A, B), delays = self.model.matrices, self._delay + self.model.lags.clip(0)
        for k in np.flatnonzero(weights):
            change, weight = self._changes[k], weights[k]
            A, B = A + weight * change.matrices[0], B + weight * change.matrices[1]
            delays = delays + weight * change.lags
        return SparsePlant(A, B, self._period, delays.clip(0))

    def law(self, gain: Gain) -> Controller:
        """Return a gain in the form that the tests take."""
        return deployed(self._fleet, gain, 1 / self._period, self._scale, placed).law

    def radius(self, law: Controller) -> float | None:
        """Return about the loop's spectral radius on the model, or None if it may be unstable."""
        return spectral_radius(self._plant.closed(law))

    def holds_rivals(self, law: Controller) -> bool:
        """Return whether the law holds the rivals, with the headroom that `Checks` asks for."""
        plants = self._rival_plants
        return all(decays(p.closed(law, factor)) for p in plants for factor in (1, HEADROOM))

    def trial(self, law: Controller) -> Trial:
        """Try the law on the first few refits as they are, and then on mixtures of them."""
        count = len(self._changes)
        mixtures = np.random.default_rng(0).normal(size=(REFITS // 2, count)) / np.sqrt(count)

        def holds(factor: float, k: int) -> bool:
            weights = (np.eye(count) if factor == FAR_MORE else mixtures)[k // 2]
            return decays(self._refit((-1) ** k * factor * weights).closed(law))

        return try_refits(holds, self._magnified)

    def holds_bias(self, law: Controller) -> bool:
        """Return whether the law holds the model, even if every agent's fit errs the same way."""
        F, changes = self._plant.closed(law), [change.matrices for change in self._changes]
        if decays(F * bias.most_growth(changes, self._magnified, self._period)):
            return True
        owners = np.append(agents_of_states(self._fleet), self.model.owners)
        A, B = self.model.matrices
        mixture = self._magnified * bias.worst_mixture(F, law, changes, owners)
        for rows, (dA, dB) in zip(map(diags, mixture), changes, strict=True):
            A, B = A + rows @ dA, B + rows @ dB
        plant = SparsePlant(A, B, self._period, self._delay + self.model.lags.clip(0))
        return decays(plant.closed(law)) and decays(F)

    def holds_fallbacks(self, gain: Gain) -> bool:
        """Return whether the loop passes the same tests with every agent fallen back."""
        agents = {name: _fallen_back(name, agent) for name, agent in gain.agents.items()}
        law = self.law(replace(gain, agents=agents))
        return self.holds_bias(law) and self.holds_rivals(law) and self.trial(law).holds

    def gain_share(self, law: Controller, margin: float) -> float:
        """Return the share of a gain margin, in decibels, that the whole loop has."""
        plants = [self._plant, *self._rival_plants]
        return _largest(lambda share: all(decays(p.closed(law, margin**share)) for p in plants))

    def phase_margin(self, law: Controller, margin: float) -> float:
        """Return as much of a phase margin, in degrees, as the whole loop has."""
        plants, margin = [self._plant, *self._rival_plants], min(margin, MOST_DEGREES)
        turn = cmath.rect(1, math.radians(margin))
        return margin * _largest(
            lambda share: all(decays(p.closed(law, turn**share)) for p in plants)
        )

    def delay_margin(self, law: Controller, margin: float) -> float:
        """Return as much of a delay margin as the whole loop has."""
        models, margin = [self.model, *self.rivals], min(margin, MOST_PERIODS * self._period)
        return margin * _largest(
            lambda share: all(decays(self._sampled(m, share * margin).closed(law)) for m in models)
        )


def _largest(holds: Callable[[float], bool]) -> float:
    return next(filter(holds, SHARES), 0.0)


def _fallen_back(name: str, agent: AgentGain) -> AgentGain:
    if agent.fallback is None:
        return agent
    if agent.fallback.block is None:
        return replace(agent, memory=agent.fallback.memory)
    return replace(agent, blocks={name: agent.fallback.block})
