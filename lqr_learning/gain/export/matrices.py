"""The gain as whole matrices, for MATLAB and NumPy."""

from __future__ import annotations

import io
from collections.abc import Iterable
from typing import Any

import numpy as np

from lqr_learning.errors import InputError
from lqr_learning.gain.gain import Gain
from lqr_learning.gain.memory import SHAPES
from lqr_learning.gain.signals import ends, signals_of


def variables(gain: Gain) -> dict[str, Any]:
    """Return the arrays of the law and what goes with them, by name."""
    if gain.bases:
        raise InputError(
            'The law of a `base` turns with its heading, so matrices alone do not describe it. '
            'Export it to C, or run it with `lqr_learning.Law`.'
        )
    states_of, inputs_of = signals_of(gain)
    states = [state for own in states_of.values() for state in own]
    inputs = [signal for own in inputs_of.values() for signal in own]
    holds = [signal.holds for signal in inputs]
    found = {
        **(_memory(gain) if gain.has_memory else {'K': gain.K}),
        **_goals(gain),
        'setpoint': gain.setpoint,
        'trim': gain.trim,
        'angle': np.array([state.angle for state in states], dtype=bool),
        'limits': np.array([ends(signal.limits) for signal in inputs]).reshape(-1, 2),
        'rate_limit': np.array([signal.rate_limit or np.inf for signal in inputs]),
        'safe': np.array([signal.safe for signal in inputs]),
        'holds': np.array(holds) if any(holds) else None,
        'agents': _texts(gain.agents),
        'sizes': np.array([(len(a.states), len(a.inputs)) for a in gain.agents.values()]),
        'states': _texts(state.label for state in states),
        'inputs': _texts(signal.label for signal in inputs),
        'centralized': gain.centralized,
        'rate': gain.rate,
        'delay': gain.delay,
        'id': str(_texts([gain.id])[0]),
        'method': str(_texts([gain.method])[0]),
    }
    return {name: value for name, value in found.items() if value is not None}


def npz_file(gain: Gain) -> bytes:
    """Return a file that `numpy.load` reads with no pickle."""
    file = io.BytesIO()
    np.savez_compressed(file, **variables(gain))
    return file.getvalue()


def mat_file(gain: Gain) -> bytes:
    """Return a version 5 MAT-file, with column vectors and with names in cell arrays."""
    from scipy.io import savemat

    found = variables(gain)
    for name in 'agents', 'states', 'inputs':
        found[name] = found[name].astype(object)
    for name in found.keys() & {'sizes', 'memory_sizes'}:
        found[name] = found[name].astype(float)
    file = io.BytesIO()
    savemat(file, found, do_compression=True, oned_as='column')
    return file.getvalue()


def _memory(gain: Gain) -> dict[str, Any]:
    """Return the agents' laws with memory side by side, as one law of the same form."""
    from scipy.linalg import block_diag

    agents = gain.agents.values()
    memories = [agent.memory for agent in agents if agent.memory]
    states = [(name, state) for name, agent in gain.agents.items() for state in agent.states]
    place = {pair: k for k, pair in enumerate(states)}
    parts = {name: [memory.arrays[name] for memory in memories] for name in SHAPES}
    return {
        'reads': np.eye(len(states))[[place[pair] for memory in memories for pair in memory.reads]],
        'rest': np.concatenate(parts.pop('rest')),
        **{name: block_diag(*blocks) for name, blocks in parts.items()},
        'fade': np.array([memory.fade for memory in memories for _ in memory.D]),
        'memory_sizes': np.array([agent.memory.size if agent.memory else 0 for agent in agents]),
    }


def _goals(gain: Gain) -> dict[str, Any]:
    """Return the feed-forward as three m×n matrices, if there is any."""
    if not any(agent.goals for agent in gain.agents.values()):
        return {}
    states = [(name, state) for name, agent in gain.agents.items() for state in agent.states]
    rows = [
        agent.goals.over(states) if agent.goals else np.zeros((3, len(agent.inputs), len(states)))
        for agent in gain.agents.values()
    ]
    shift, rate, acceleration = np.concatenate(rows, axis=1)
    return {'goal_shift': shift, 'goal_rate': rate, 'goal_acceleration': acceleration}


def _texts(texts: Iterable[str]) -> Any:
    return np.array([text.encode(errors='replace').decode() for text in texts], dtype=str)
