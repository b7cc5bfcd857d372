"""The gain file: JSON, versioned, and replaced atomically."""

from __future__ import annotations

import json
import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, describe, finite_array
from lqr_learning.errors import InputError
from lqr_learning.files import read_text, write_atomically
from lqr_learning.fleet import Base
from lqr_learning.gain.gain import AgentGain, Fallback, Gain, law_id
from lqr_learning.gain.goals import Goals, checked_goals
from lqr_learning.gain.guard import checked_guard
from lqr_learning.gain.memory import Memory, checked_memory

FORMAT = 'lqr_learning/gain'
# A law gets the lowest version whose readers run it rightly. Earlier ones refuse it.
STATIC, WITH_MEMORY, WITH_TASKS = 1, 2, 3
MAX_BYTES = 1 << 30


def save_gain(gain: Gain, path: str | os.PathLike[str]) -> None:
    """Write a gain file. If that fails, an existing file is left as it was."""
    write_atomically(Path(path), dump_gain(gain).encode())


def load_gain(path: str | os.PathLike[str]) -> Gain:
    """Read and validate a gain file."""
    return parse_gain(read_text(Path(path), MAX_BYTES), os.fspath(path))


def dump_gain(gain: Gain) -> str:
    """Return the text of the gain file."""
    static = not gain.has_memory
    agents = {name: _dump_agent(name, agent, static) for name, agent in gain.agents.items()}
    coast = {} if gain.coast is None else {'coast': gain.coast}
    data = {
        'format': FORMAT,
        'version': _version(gain),
        'id': gain.id,
        'method': gain.method,
        'control': {'rate': gain.rate, 'delay': gain.delay, **coast},
        'agents': agents,
        'neighbours': {j: {'setpoint': s.tolist()} for j, s in gain.neighbours.items()} or None,
        'centralized': None if gain.centralized is None else gain.centralized.tolist(),
        'evidence': dict(gain.evidence),
        'fleet': gain.fleet,
    }
    return _layout({key: value for key, value in data.items() if value is not None}, '') + '\n'


def _version(gain: Gain) -> int:
    fleet = gain.fleet or {}
    states = [s for agent in fleet.get('agents', {}).values() for s in agent.get('states', ())]
    summed = any(isinstance(state, dict) and 'sum_of' in state for state in states)
    if summed or 'separation' in fleet or any(a.pursuit or a.guard for a in gain.agents.values()):
        return WITH_TASKS
    return WITH_MEMORY if gain.has_memory else STATIC


def _dump_agent(name: str, agent: AgentGain, static: bool) -> dict[str, Any]:
    data: dict[str, Any] = {
        'states': list(agent.states),
        'inputs': list(agent.inputs),
        'setpoint': agent.setpoint.tolist(),
        'trim': agent.trim.tolist(),
    }
    if static:
        data['blocks'] = {other: block.tolist() for other, block in agent.blocks.items()}
    if agent.base:
        data['base'] = asdict(agent.base)
    if agent.pursuit:
        data['pursuit'] = agent.pursuit
    if agent.guard:
        data['guard'] = agent.guard.as_data()
    if agent.memory:
        data['memory'] = _dump_memory(agent.memory)
    if agent.goals:
        data['goals'] = _dump_goals(agent.goals)
    spare = agent.fallback
    if spare and spare.memory:
        data['fallback'] = {'memory': _dump_memory(spare.memory), 'silent': list(spare.silent)}
    elif spare and spare.block is not None:
        data['fallback'] = {'blocks': {name: spare.block.tolist()}, 'silent': list(spare.silent)}
    if spare and spare.goals:
        data['fallback']['goals'] = _dump_goals(spare.goals)
    return data


def _dump_goals(goals: Goals) -> dict[str, Any]:
    reads = [list(pair) for pair in goals.reads]
    return {'reads': reads} | {key: M.tolist() for key, M in goals.matrices.items()}


def _dump_memory(memory: Memory) -> dict[str, Any]:
    arrays = {name: array.tolist() for name, array in memory.arrays.items()}
    if memory.predict is not None:
        arrays['predict'] = memory.predict.tolist()
    return {'reads': [list(pair) for pair in memory.reads], **arrays, 'fade': float(memory.fade)}


def _layout(value: Any, indent: str) -> str:
    """Indent like `json.dumps`, but keep each row of numbers on one line."""
    inner = indent + '  '
    if isinstance(value, dict) and value:
        lines = [f'{inner}{json.dumps(str(k))}: {_layout(v, inner)}' for k, v in value.items()]
        return '{\n' + ',\n'.join(lines) + f'\n{indent}}}'
    if isinstance(value, list) and len(value) > 1 and isinstance(value[0], list | dict):
        return '[\n' + ',\n'.join(inner + _compact(row) for row in value) + f'\n{indent}]'
    return _compact(value)


def _compact(value: Any) -> str:
    try:
        return json.dumps(value, allow_nan=False)
    except ValueError:  # An open-ended limit. JSON has no infinity, so write the largest float.
        clipped = json.loads(json.dumps(value), parse_constant=lambda s: np.nan_to_num(float(s)))
        return json.dumps(clipped)


def parse_gain(text: str, source: str = 'gain') -> Gain:
    """Validate the text of a gain file, whole or cut down. Unknown keys are passed over."""
    try:
        data = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f'{source}:{error.lineno}: this is not valid JSON: {error.msg}.') from None
    except (RecursionError, ValueError) as error:
        raise InputError(f'{source}: this is not a gain file: {error}.') from None
    if not isinstance(data, dict) or data.get('format') != FORMAT:
        raise InputError(f'{source}: this is not a gain file: "format" must be "{FORMAT}".')
    if isinstance(data.get('version'), str):
        raise InputError(f'{source}: version: expected a number, found text. Remove the quotes.')
    if data.get('version') not in (STATIC, WITH_MEMORY, WITH_TASKS):
        raise InputError(
            f'{source}: version: {data.get("version")!r} is not known to this release, '
            f'which reads versions {STATIC} to {WITH_TASKS}.'
        )
    entries, static = _mapping(data.get('agents'), f'{source}: agents'), data['version'] == STATIC
    if data['version'] == WITH_TASKS:
        static = not any(
            isinstance(entry, dict) and 'memory' in entry for entry in entries.values()
        )
    agents = {
        name: _parse_agent(name, entry, static, f'{source}: agents.{name}')
        for name, entry in entries.items()
    }
    if not agents:
        raise InputError(f'{source}: agents: there must be at least one.')
    for name, agent in agents.items():
        for other in agent.blocks.keys() & agents.keys():
            shape = len(agent.inputs), len(agents[other].states)
            finite_array(agent.blocks[other], f'{source}: agents.{name}.blocks.{other}', shape)
        for key, part in ('memory', agent.memory), ('goals', agent.goals):
            for other, state in part.reads if part else ():
                if other in agents and state not in agents[other].states:
                    raise InputError(
                        f'{source}: agents.{name}.{key}.reads: {other} has no state {state!r}.'
                    )
    neighbours = {}
    for name, entry in _mapping(data.get('neighbours'), f'{source}: neighbours').items():
        place = f'{source}: neighbours.{name}'
        neighbours[name] = finite_array(_mapping(entry, place).get('setpoint'), place)
    control = _mapping(data.get('control'), f'{source}: control')
    rate, delay, coast = (
        _amount(control.get(key), f'{source}: control.{key}') for key in ('rate', 'delay', 'coast')
    )
    if rate == 0:
        raise InputError(f'{source}: control.rate: must be more than 0.')
    if rate is None and not static:
        raise InputError(f'{source}: control.rate: a law with memory needs the rate it runs at.')
    centralized = data.get('centralized')
    return Gain(
        id=str(data.get('id') or law_id(agents)),
        method=str(data.get('method') or 'manual'),
        rate=rate,
        delay=delay,
        agents=agents,
        centralized=finite_array(centralized, f'{source}: centralized') if centralized else None,
        evidence=_mapping(data.get('evidence'), f'{source}: evidence'),
        fleet=_mapping(data.get('fleet'), f'{source}: fleet') or None,
        neighbours=neighbours,
        coast=coast,
    )


def _parse_agent(name: str, value: Any, static: bool, place: str) -> AgentGain:
    entry = _mapping(value, place)
    law, foreign = ('blocks', 'memory') if static else ('memory', 'blocks')
    for key in ['states', 'inputs', law] if static or entry.get('inputs') else ['states', 'inputs']:
        if entry.get(key) is None:
            raise InputError(f'{place}: {key!r} is missing.')
    if entry.get(foreign):
        raise InputError(
            f'{place}.{foreign}: version {STATIC} has `blocks`, and version {WITH_MEMORY} has '
            '`memory` in their place.'
        )
    states, inputs = (_names(entry[key], f'{place}.{key}') for key in ('states', 'inputs'))
    n, m = len(states), len(inputs)
    fallback = None
    if spare := _mapping(entry.get('fallback'), f'{place}.fallback'):
        silent = _names(spare.get('silent'), f'{place}.fallback.silent')
        if static:
            own = _mapping(spare.get('blocks'), f'{place}.fallback.blocks').get(name)
            fallback = Fallback(
                finite_array(own, f'{place}.fallback.blocks.{name}', (m, n)), silent
            )
        else:
            fallback = Fallback(None, silent, _memory(spare, m, f'{place}.fallback'))
        fallback = replace(fallback, goals=_goals(spare, m, [name], f'{place}.fallback'))
    agent = AgentGain(
        states=states,
        inputs=inputs,
        setpoint=finite_array(entry.get('setpoint', [0] * n), f'{place}.setpoint', (n,)),
        trim=finite_array(entry.get('trim', [0] * m), f'{place}.trim', (m,)),
        blocks={
            other: _block(block, m, f'{place}.blocks.{other}')
            for other, block in _mapping(entry.get('blocks'), f'{place}.blocks').items()
            if m or block
        },
        fallback=fallback,
        memory=_memory(entry, m, place) if m and not static else None,
        base=_base(entry, static, f'{place}.base'),
        pursuit=_amount(entry.get('pursuit'), f'{place}.pursuit'),
    )
    if agent.pursuit is not None and not (agent.pursuit and agent.base):
        raise InputError(f'{place}.pursuit: it must be more than 0, and is only for a `base`.')
    if guard := _mapping(entry.get('guard'), f'{place}.guard'):
        agent = replace(agent, guard=checked_guard(guard, m, f'{place}.guard'))
    return replace(agent, goals=_goals(entry, m, agent.needs, place))


def _goals(entry: dict[str, Any], inputs: int, uses: Sequence[str], place: str) -> Goals | None:
    given = _mapping(entry.get('goals'), f'{place}.goals')
    return checked_goals(given, inputs, uses, f'{place}.goals') if given else None


def _base(entry: dict[str, Any], static: bool, place: str) -> Base | None:
    if not (given := _mapping(entry.get('base'), place)):
        return None
    if static:
        raise InputError(f'{place}: the law of a base is version {WITH_MEMORY}, with `memory`.')
    pose, drive = (_names(given.get(key), f'{place}.{key}') for key in ('pose', 'drive'))
    if len(pose) != 3 or len(set(pose) & set(entry['states'])) != 3:
        raise InputError(f'{place}.pose: expected three of the states: x, y and the heading.')
    if len(drive) not in (2, 3) or len(set(drive) & set(entry['inputs'])) != len(drive):
        raise InputError(f'{place}.drive: expected two or three of the inputs.')
    if not (point := _amount(given.get('point'), f'{place}.point')):
        raise InputError(f'{place}.point: must be more than 0.')
    return Base((pose[0], pose[1], pose[2]), drive, point, given.get('turn_with_goal') is True)


def _memory(entry: dict[str, Any], inputs: int, place: str) -> Memory:
    place = f'{place}.memory'
    return checked_memory(_mapping(entry.get('memory'), place), inputs, place)


def _block(value: Any, rows: int, place: str) -> Array:
    block = finite_array(value, place)
    if block.ndim != 2 or len(block) != rows:
        raise InputError(
            f'{place}: expected a matrix with one row for each of the {rows} inputs, '
            f'found {describe(block.shape)}.'
        )
    return block


def _mapping(value: Any, place: str) -> dict[str, Any]:
    if value is not None and not isinstance(value, dict):
        raise InputError(f'{place}: expected a mapping.')
    return value or {}


def _names(value: Any, place: str) -> tuple[str, ...]:
    if not isinstance(value, list) or not all(isinstance(name, str) for name in value):
        raise InputError(f'{place}: expected a list of names.')
    return tuple(value)


def _amount(value: Any, place: str) -> float | None:
    if value is None:
        return None
    amount = float(finite_array(value, place, ()))
    if amount < 0:
        raise InputError(f'{place}: must not be negative, found {amount:g}.')
    return amount


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f'{key!r} is given twice')
        mapping[key] = value
    return mapping
