"""The fitted plant and the law as python-control systems.

Both work on departures from the operating point: the measured states less their setpoints, and the
commands less their trim. Their signals have the same names, so `control.interconnect` joins them.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from lqr_learning.arrays import Array
from lqr_learning.errors import InputError, missing_library
from lqr_learning.fleet import Fleet, Signal, State
from lqr_learning.gain import Gain, Memory
from lqr_learning.gain.signals import signals_of
from lqr_learning.learning.model import Model

PADE_ORDER = 2  # Its phase is within 1° of the lag's while the lag costs up to 90°.

Matrices = tuple[Array, Array, Array, Array]


def python_control() -> Any:
    """Return the library, or say how to install it."""
    try:
        import control
    except ImportError as error:
        raise InputError(missing_library(error)) from None
    return control


def plant_of(fleet: Fleet, model: Model) -> Any:
    """Return ẋ = Ax + Bu in continuous time, with a Padé approximation of each dead time."""
    control = python_control()
    measured = [k for k in range(fleet.n) if k not in fleet.derivatives]
    A, B = model.A, model.B
    if model.lag > 0:
        unit, each = control.ss(control.tf(*control.pade(1, PADE_ORDER))), np.eye(fleet.m)
        late = model.lags > 0
        rates = each[late] / model.lags[late, None]
        A = block_diag(model.A, np.kron(rates[:, late], unit.A))
        A[: len(model.A), len(model.A) :] = model.B @ np.kron(each[:, late], unit.C)
        B = np.vstack([model.B * np.where(late, unit.D.item(), 1), np.kron(rates, unit.B)])
    C, outputs = np.eye(len(A))[measured], _names(fleet.states[k] for k in measured)
    return control.ss(A, B, C, 0, inputs=_names(fleet.inputs), outputs=outputs, name='plant')


def law_of(gain: Gain) -> Any:
    """Return the law within its limits, in discrete time. Its sign is included: u = law(y)."""
    if gain.bases:
        raise InputError(
            'The law of a `base` turns with its heading, so it is no linear system. Run it with '
            '`lqr_learning.Law`.'
        )
    control = python_control()
    by_agent, inputs = signals_of(gain)
    states = [state for own in by_agent.values() for state in own]
    measured = [state for state in states if state.derivative_of is None]
    if gain.has_memory:
        memories = [agent.memory for agent in gain.agents.values() if agent.memory]
        matrices = _with_memory(memories, measured)
    else:
        matrices = _static(gain.K, states, measured, gain.rate)
    return control.ss(
        *matrices,
        dt=1 / gain.rate if gain.rate else None,
        inputs=_names(measured),
        outputs=_names(signal for own in inputs.values() for signal in own),
        name='law',
    )


def _with_memory(memories: Sequence[Memory], measured: Sequence[State]) -> Matrices:
    """Within its limits a law sends what it computes, which closes its loop through E."""
    row = dict(zip(((s.agent, s.name) for s in measured), np.eye(len(measured)), strict=True))
    reads = [np.reshape([row[key] for key in m.reads], (-1, len(measured))) for m in memories]
    return (
        block_diag(*(m.A - m.E @ m.C for m in memories)),
        np.vstack([(m.B - m.E @ m.D) @ read for m, read in zip(memories, reads, strict=True)]),
        -block_diag(*(m.C for m in memories)),
        -np.vstack([m.D @ read for m, read in zip(memories, reads, strict=True)]),
    )


def _static(
    K: Array, states: Sequence[State], measured: Sequence[State], rate: float | None
) -> Matrices:
    """A `derivative_of` state is v = z + g·y, with z ← a·z + (a − 1)·g·y and g = (1 − a)·rate."""
    derived = [state for state in states if state.derivative_of is not None]
    if derived and not rate:
        raise InputError('control.rate: the gain has none, and `derivative_of` needs it.')
    row = dict(zip(((s.agent, s.name) for s in measured), np.eye(len(measured)), strict=True))
    from_y = np.array([row[state.agent, state.derivative_of or state.name] for state in states])
    places = [k for k, state in enumerate(states) if state.derivative_of is not None]
    a = np.array([state.smoothing(1 / rate) for state in derived] if rate else [])
    from_y[places] *= ((1 - a) * (rate or 0))[:, None]
    return np.diag(a), (a - 1)[:, None] * from_y[places], -K[:, places], -K @ from_y


def _names(signals: Iterable[Signal]) -> list[str]:
    """Return the labels as `a1_x1`, since python-control keeps the dot for systems' names."""
    return [re.sub(r'\W', '_', signal.label) for signal in signals]
