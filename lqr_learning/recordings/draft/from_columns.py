"""Guess agents, states and inputs from the columns of tables."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from lqr_learning.recordings.draft.guess import AgentGuess, Guess, agent_name, homes_of, identifier
from lqr_learning.recordings.draft.roles import Role, assign_roles
from lqr_learning.recordings.inventory.inventory import Entry, Trace

# Benchmarks save a record to fit on and one to test on, as `uEst` and `uVal`.
_RECORD = re.compile(
    r'(.+?)(?:[ _.]|(?<=[a-z\d])(?=[A-Z]))'
    r'((?i:est(?:imation)?|val(?:id|idation)?|train(?:ing)?|test|(?:run|exp|trial)_?\d+))'
)
_PART_OF_A_MATRIX = re.compile(r'(.*)\(:,(\d+)\)')
_ROBOTS_FILE = re.compile(r'([A-Za-z]+_?\d+)[\W_]')


@dataclass
class _Column:
    """`name` is the column's own, and `path` places it among namespaces."""

    name: str
    path: str
    keys: dict[str, Any]
    trace: Trace


def from_columns(entries: list[Entry]) -> dict[str, AgentGuess]:
    """Return an agent for each prefix, as in `a1.x1`, under which there are states."""
    columns = _side_by_side([_column(entry) for entry in entries if entry.keys])
    verdicts = assign_roles([c.name for c in columns], [c.trace for c in columns])
    roles = [(column.path, verdict.role) for column, verdict in zip(columns, verdicts, strict=True)]
    commands = {path for path, role in roles if role is Role.INPUT}
    homes = homes_of(commands, {path for path, role in roles if role is not Role.INPUT})
    agents: dict[str, AgentGuess] = {}
    for column, (role, reason) in zip(columns, verdicts, strict=True):
        home = homes[column.path]
        name = identifier(column.path.removeprefix(home + '/'))
        keys = {'name': name, **column.keys}
        if keys['column'] == f'{agent_name(home)}.{name}':
            del keys['column']
        if role is Role.DISTURBANCE:
            keys['disturbance'] = True
        agent = agents.setdefault(agent_name(home), AgentGuess())
        signals = agent.inputs if role is Role.INPUT else agent.states
        signals.append(Guess(keys, column.trace, role is not Role.OTHER, reason))
    return agents


def _column(entry: Entry) -> _Column:
    key = entry.keys['column']
    name = key if isinstance(key, str) else f'column_{key}'
    name = re.sub(r'\s*(\(.*\)|\[\D.*\])$', '', _PART_OF_A_MATRIX.sub(r'\1_\2', name)) or name
    parts = [identifier(name)] if ' ' in name else re.findall(r'[^./]+', name) or ['signal']
    if robot := _ROBOTS_FILE.match(str(entry.keys.get('file', ''))):
        parts.insert(0, robot[1])
    return _Column(name, '/' + '/'.join(parts), dict(entry.keys), entry.traces[''])


def _side_by_side(columns: list[_Column]) -> list[_Column]:
    """Join each signal's columns, if all that change come in the same records."""
    records: dict[str, dict[str, _Column]] = {}
    for column in columns:
        if match := _RECORD.fullmatch(column.name):
            records.setdefault(match[1], {})[match[2]] = column
        elif column.trace.span[0] < column.trace.span[1]:
            return columns
    kinds = [list(each) for each in records.values()]
    if len(kinds) < 2 or len(kinds[0]) < 2 or any(set(each) != set(kinds[0]) for each in kinds):
        return columns
    return [
        _Column(
            stem,
            f'/{identifier(stem)}',
            {'column': [each[record].keys['column'] for record in kinds[0]]},
            each[kinds[0][0]].trace,
        )
        for stem, each in records.items()
    ]
