"""Let a law coast on its observer while samples are missing, for as long as the model allows.

Both the prediction of a sample and the longest safe gap come from the covariance of the closed
loop on the model, so they hold for any law, whatever its memory's coordinates mean.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from lqr_learning.arrays import Array, Indices
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain, Memory
from lqr_learning.gain.gain import law_id
from lqr_learning.gain.static import as_memory
from lqr_learning.matrices import block_diag, hold

# A gap is safe until the spread of some state has grown this many times.
GROWTH = 3.0
# The spread of what upsets each input, in amplitudes of its probe: white noise, and a slow load.
NOISE, LOAD, LOAD_POLE = 0.1, 0.3, 0.998
# The covariance is summed over 2 to this power of periods.
DOUBLINGS = 10
# Where the loop says nothing, this weight pulls a prediction to the last sample.
RIDGE = 1e-6
# A fleet with more states than this is taken one neighbourhood at a time.
WHOLE = 80
MOST_PERIODS = 200
# A loop with more entries in its state than this is not analysed: the work grows with their cube.
LARGEST = 600
# A free integrator, such as a position with no weight, has its pole within this radius.
MARGINAL = 1.001


class Model(Protocol):
    """What is needed of a fitted plant, as `learning.model.Model` describes it."""

    @property
    def entries(self) -> Any: ...
    @property
    def lags(self) -> Array: ...
    @property
    def noise(self) -> Array: ...
    @property
    def owners(self) -> Indices: ...
    @property
    def is_local(self) -> bool: ...


def with_coasting(fleet: Fleet, model: Model | None, gain: Gain) -> Gain:
    """Return the gain with its `coast`, and with a `predict` for each memory.

    A law whose loop on the model cannot be shown to be stable is returned as it is.
    """
    if model is None or not gain.rate:
        return gain
    try:
        with np.errstate(all='ignore'):
            return _with_coasting(fleet, model, gain, gain.rate)
    except (ValueError, IndexError, np.linalg.LinAlgError, _Unknown):
        return gain


class _Unknown(Exception):
    """The loop on the model is too large to analyse, or has no steady spread."""


def _with_coasting(fleet: Fleet, model: Model, gain: Gain, rate: float) -> Gain:
    agents = dict(gain.agents)
    laws = {
        name: entry.memory or as_memory(fleet, entry.blocks, rate)
        for name, entry in agents.items()
        if entry.inputs
    }
    plant = _Plant(fleet, model, 1 / rate, 1 / rate if gain.delay is None else gain.delay)
    most = min(math.floor(fleet.live.longest_coast(rate) * rate * (1 + 1e-6)), MOST_PERIODS)
    is_whole = not model.is_local or fleet.n + len(model.owners) <= WHOLE
    groups = [list(laws)] if is_whole else [[name] for name in laws]
    for group in groups:
        near = agents if is_whole else {*group, *agents[group[0]].uses}
        loop = _Loop(plant, [name for name in agents if name in near], laws)
        predictors = loop.predictors() if gain.has_memory else {}
        most = loop.longest_gap(predictors, most)
        for name in group:
            if memory := agents[name].memory:
                memory = replace(memory, predict=predictors.get(name))
                agents[name] = replace(agents[name], memory=memory)
    for name, entry in agents.items():
        if (spare := entry.fallback) and spare.memory:
            around = [name] if model.is_local else list(agents)
            found = {}
            with contextlib.suppress(_Unknown):  # It then keeps the last sample.
                found = _Loop(plant, around, {**laws, name: spare.memory}).predictors()
            memory = replace(spare.memory, predict=found.get(name))
            agents[name] = replace(entry, fallback=replace(spare, memory=memory))
    return replace(gain, id=law_id(agents), agents=agents, coast=most / rate)


class _Plant:
    """The model, of which any agents can be cut out and sampled."""

    def __init__(self, fleet: Fleet, model: Model, period: float, delay: float) -> None:
        self.fleet, self.model, self._period = fleet, model, period
        self._late = (delay + model.lags.clip(0)) / period
        self._index = {agent.name: k for k, agent in enumerate(fleet.agents)}

    def sampled(self, names: Sequence[str]) -> tuple[Array, Array, list[int], list[int]]:
        """Return F and G, whose state is x and the commands under way, and the signals' places."""
        fleet, agents = self.fleet, [self.fleet.agent(name) for name in names]
        states = [k for agent in agents for k in range(fleet.n)[agent.x]]
        inputs = [k for agent in agents for k in range(fleet.m)[agent.u]]
        owned = np.isin(self.model.owners, [self._index[name] for name in names])
        rows = [*states, *(fleet.n + np.flatnonzero(owned | (not self.model.is_local)))]
        n, m, (whole, part) = len(rows), len(inputs), np.divmod(self._late[inputs], 1)
        entries = self.model.entries
        both = entries[rows][:, [*rows, *np.add(inputs, entries.shape[0]).astype(int)]]
        A, B = np.hsplit(both if isinstance(both, np.ndarray) else both.toarray(), [n])
        step = hold(A, B, self._period)
        ends = {late: hold(A, B, self._period * (1 - late)) for late in set(part)}
        # Columns for x, this period's command, and the earlier ones from the newest on.
        size = n + (int(whole.max(initial=0)) + 1) * m
        if size > LARGEST:
            raise _Unknown
        full = np.zeros((size, size + m))
        full[:n, :n] = step[:, :n]
        for k, (age, late) in enumerate(zip(whole.astype(int), part, strict=True)):
            newer, end = n + age * m + k, ends[late][:, n + k]
            full[:n, newer], full[:n, newer + m] = end, step[:, n + k] - end
        full[n:, n:size] = np.eye(size - n)
        return np.delete(full, range(n, n + m), axis=1), full[:, n : n + m], states, inputs


class _Loop:
    """Some agents under their laws, with all the others at rest.

    Its state has the plant's, a load on each input, every z, and the errors that were read last.
    Its noise has one entry for each sensor, and three for each input: a probe, an upset and the
    change of the load.
    """

    def __init__(self, plant: _Plant, names: Sequence[str], laws: Mapping[str, Memory]) -> None:
        self._laws = {name: laws[name] for name in names if name in laws}
        if sum(law.size + len(law.reads) for law in self._laws.values()) > LARGEST:
            raise _Unknown
        self._F, self._G, states, inputs = plant.sampled(names)
        signals, memories = [plant.fleet.states[k] for k in states], self._laws.values()
        reads = [pair for memory in memories for pair in memory.reads]
        self._H = np.array([[pair == (s.agent, s.name) for s in signals] for pair in reads], float)
        self._judged = [k for k, s in enumerate(signals) if not (s.disturbance or s.derivative_of)]
        self._A, self._B, self._E, self._C, self._D = (
            block_diag(*(memory.arrays[key] for memory in memories)) for key in 'ABECD'
        )
        self._noise = np.asarray(plant.model.noise)[states]
        self._sizes = np.array([plant.fleet.inputs[k].amplitude for k in inputs])
        self._ends = np.cumsum([len(self._F), len(inputs), len(self._A), len(reads)])
        self._step = self._closed(None)
        if not np.abs(np.linalg.eigvals(self._step[:, : self._ends[-1]])).max() < MARGINAL:
            raise _Unknown

    def predictors(self) -> dict[str, Array]:
        """Return each memory's least-squares prediction of the next errors, from z and the last."""
        spread, (_, z, e, size) = self._covariance(probed=True), self._ends
        found = {}
        for name, memory in self._laws.items():
            k, p = memory.size, len(memory.reads)
            known = [*range(z, z + k), *range(e, e + p)]
            change = self._step[e : e + p, :size] - np.eye(size)[e : e + p]
            scale = np.sqrt(spread.diagonal()[known].clip(0))
            scale[scale == 0] = 1.0
            gram = spread[np.ix_(known, known)] / scale / scale[:, None] + RIDGE * np.eye(k + p)
            fit = np.linalg.solve(gram, (change @ spread[:, known] / scale).T).T / scale
            if k and np.isfinite(fit).all():
                found[name] = fit + np.eye(p, k + p, k)
            z, e = z + k, e + p
        return found

    def longest_gap(self, predictors: Mapping[str, Array], most: int) -> int:
        """Return for how many periods all samples can be missing, up to `most`."""
        parts = [
            np.hsplit(
                predictors.get(name, np.eye(len(m.reads), m.size + len(m.reads), m.size)), [m.size]
            )
            for name, m in self._laws.items()
        ]
        coasting = np.hstack([block_diag(*side) for side in zip(*parts, strict=True)])
        F, W = self._dynamics(self._closed(coasting), probed=False)
        spread = self._covariance(probed=False)
        allowed = GROWTH**2 * spread.diagonal()[self._judged]
        for periods in range(most):
            spread = F @ spread @ F.T + W
            if not (spread.diagonal()[self._judged] <= allowed).all():
                return periods
        return most

    def _closed(self, coasting: Array | None) -> Array:
        """Return the next state in terms of the state and the noise, measured or `coasting`."""
        n, m, size = len(self._noise), len(self._sizes), self._ends[-1]
        cuts = [*self._ends, *(size + n + m * np.arange(3))]
        x, load, z, last, noise, probe, upset, drift = np.split(np.eye(size + n + 3 * m), cuts)
        e = self._H @ (x[:n] + noise) if coasting is None else coasting @ np.vstack([z, last])
        u = probe - self._C @ z - self._D @ e
        return np.vstack(
            [
                self._F @ x + self._G @ (u + load + upset),
                LOAD_POLE * load + drift,
                self._A @ z + self._B @ e + self._E @ u,
                e,
            ]
        )

    def _dynamics(self, step: Array, probed: bool) -> tuple[Array, Array]:
        """Return the matrix of the state, and the covariance that a period's noise adds."""
        shares = float(probed), NOISE, LOAD * math.sqrt(1 - LOAD_POLE**2)
        F, G = np.hsplit(step, [self._ends[-1]])
        G = G * np.concatenate([self._noise, *(share * self._sizes for share in shares)])
        return F, G @ G.T

    def _covariance(self, probed: bool) -> Array:
        F, total = self._dynamics(self._step, probed)
        for _ in range(DOUBLINGS):
            total, F = total + F @ total @ F.T, F @ F
        return total
