"""A commented fleet file to start from."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
import yaml

from lqr_learning.errors import InputError, listing
from lqr_learning.recordings.draft.agents import FleetGuess, guess_fleet
from lqr_learning.recordings.draft.guess import AgentGuess, Guess
from lqr_learning.recordings.inventory.inventory import Inventory

_MOST_OFFERED = 24
_WEIGHABLE = (1e-100, 1e100)  # The square of a half range in here, and its inverse, are finite.


def starter_fleet(inventory: Inventory) -> str:
    """Return the text of a fleet file for the recording. It is a guess, and says so."""
    fleet = guess_fleet(inventory)
    agents = {name: agent for name, agent in fleet.agents.items() if _used(agent.states)}
    if not agents:
        found = listing(entry.name for entry in inventory.entries if entry.count) or 'nothing'
        raise InputError(
            f'{inventory.path}: no {inventory.kind_of_entry} holds a number that changes and could '
            f'be a state. It has: {found}.'
        )
    lines = [
        _comment(f'A fleet file guessed from {inventory.path}. Check it before you learn from it.'),
        '# A state is something measured; an input is a command that was sent to the machine.',
        '# Behind each signal stand its range and, where there is one, the reason for its role.',
        *(_comment(warning) for warning in inventory.warnings if not _is_met(warning, inventory)),
        'version: 1',
        'agents:',
    ]
    for name, agent in agents.items():
        lines += _agent_lines(name, agent)
    for name, agent in list(fleet.agents.items())[: len(agents) + _MOST_OFFERED]:
        if name not in agents and agent.states:
            lines += [f'  # {_yaml(name)}:', '  #   states:']
            lines += [f'  #     {_signal(signal)}' for signal in agent.states[:_MOST_OFFERED]]
    lines += _graph_lines(list(agents), fleet)
    lines += _cost_lines(list(agents.values()))
    lines += _control_lines(list(agents.values()), inventory)
    lines += _recording_lines(inventory)
    return '\n'.join(lines) + '\n'


def _is_met(warning: str, inventory: Inventory) -> bool:
    """Tell whether a warning asks for a setting that the file has a line for."""
    return any(f'`recording.{key}`' in warning for key in inventory.settings)


def _used(signals: list[Guess]) -> list[Guess]:
    return [signal for signal in signals if signal.used]


def _agent_lines(name: str, agent: AgentGuess) -> list[str]:
    def listed(signals: list[Guess], are_states: bool) -> list[str]:
        offered = [signal for signal in signals if not signal.used][:_MOST_OFFERED]
        lines = [f'      {_signal(signal, are_states)}' for signal in _used(signals)]
        return lines + [f'      # {_signal(signal)}' for signal in offered]

    advice = 'add `limits: [low, high]` before you deploy'
    if not _used(agent.inputs):
        advice = 'no command that changes was found; add them here'
    base = []
    if agent.base:
        advice = "set `limits` to the robot's own before you deploy"
        base = [f'    base: {_yaml(agent.base)}  # the setpoints of x and y are its place']
    return [
        f'  {_yaml(name)}:',
        '    states:  # each is held at its `setpoint`, or else at zero',
        *listed(agent.states, True),
        f'    inputs:  # {advice}',
        *listed(agent.inputs, False),
        *base,
    ]


def _signal(signal: Guess, needs_setpoint: bool = False) -> str:
    keys, remarks = dict(signal.keys), []
    guesses = [signal.reason] if signal.reason else []
    if signal.trace is not None:
        low, high = signal.trace.span
        remarks.append(f'{low:.3g} to {high:.3g}')
        if needs_setpoint and not signal.size and _half_range(signal) and not low <= 0 <= high:
            digits = 1 - math.floor(math.log10(_half_range(signal)))
            keys['setpoint'] = round(float(np.median(signal.trace.values)), digits)
            guesses.append('the setpoint is its median')
    if guesses:
        remarks.append(f'guess: {", and ".join(guesses)}')
    text = _yaml(keys['name'] if len(keys) == 1 else keys)
    return f'- {text}  # {"; ".join(remarks)}' if remarks else f'- {text}'


def _graph_lines(names: list[str], fleet: FleetGuess) -> list[str]:
    if len(names) < 2:
        return []
    links = _yaml([names[:2]])
    if fleet.apart:
        return [
            f'edges: none  # who may use whose state; or `all`, or links, as in {links}',
            'couplings: none  # guess: the agents got the same commands, so none can be seen',
        ]
    edges = f'edges: all  # who may use whose state; or links, as in {links}'
    if all(agent.base for agent in fleet.agents.values()):
        return [
            edges,
            'couplings: none  # guess: no robot pushes or pulls another',
            "# Places form a shape only if all poses are in one frame, and not each in its robot's",
            '# own odometry. To move the shape, give x and y a `setpoint_topic`.',
        ]
    return [
        edges,
        f'# couplings: {links}  # who physically affects whom, if you know',
    ]


def _cost_lines(agents: list[AgentGuess]) -> list[str]:
    """Draft the weights by Bryson's rule, with half of each range as the largest value."""
    states = [_half_range(signal) or 1.0 for agent in agents for signal in _used(agent.states)]
    inputs = [_half_range(signal) or 1.0 for agent in agents for signal in _used(agent.inputs)]

    def powers(sizes: list[float], exponent: int) -> str:
        return _yaml([float(f'{size**exponent:.2g}') for size in sizes] or 1)

    shape = []
    if len(agents) > 1 and agents[0].base:
        weight = _yaml(dict.fromkeys('xy', round(states[0] ** -2)))
        shape = [f'  differences: {weight}  # larger keeps the shape when one robot falls behind']
    return [
        'cost:  # guess: from the ranges, with an entry for each signal in the order above',
        f'  Q: {powers(states, -2)}  # 1/(half range)^2; larger holds a state tighter',
        f'  R: {powers(inputs, -2)}  # 1/(half range)^2; larger spares an input',
        f'  disturbance: {powers(states, 2)}  # (half range)^2; how far each state gets upset',
        *shape,
    ]


def _half_range(signal: Guess) -> float:
    if signal.size:
        return signal.size
    low, high = signal.trace.span if signal.trace else (0, 0)
    half = high / 2 - low / 2
    return half if _WEIGHABLE[0] < half < _WEIGHABLE[1] else 0.0


def _control_lines(agents: list[AgentGuess], inventory: Inventory) -> list[str]:
    """Offer the rate of the slowest state."""
    used = {state.trace for agent in agents for state in _used(agent.states)}
    entries = [entry for entry in inventory.entries if used & set(entry.traces.values())]
    rates = [entry.timing.rate for entry in entries if entry.timing.rate]
    if not rates:
        return []
    rate = float(f'{min(rates):.3g}')
    return [f'# control: {{rate: {rate:g}, delay: {1 / rate:.3g}}}  # the loop as it will run']


def _recording_lines(inventory: Inventory) -> list[str]:
    known = any(setting.value is not None for setting in inventory.settings.values())
    settings = ['recording:']
    for key, setting in inventory.settings.items():
        line = f'# {key}:' if setting.value is None else f'{key}: {_yaml(setting.value)}'
        settings.append(f'  {line}  {_comment(setting.reason)}' if setting.reason else f'  {line}')
    settings.append('  # start: 1  # seconds to skip; `end` stops early')
    return settings if known else ['# ' + line.replace('# ', '', 1) for line in settings]


def _yaml(value: Any) -> str:
    """Write a value on one line, quoting whatever YAML could take for more than text."""
    if isinstance(value, dict):
        return '{' + ', '.join(f'{key}: {_yaml(inner)}' for key, inner in value.items()) + '}'
    if isinstance(value, list):
        return '[' + ', '.join(map(_yaml, value)) + ']'
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        # YAML 1.1 takes an exponent only after a decimal point.
        return re.sub(r'^(-?\d+)e', r'\1.0e', f'{value:.15g}')
    plain = re.fullmatch(r'[A-Za-z_/][\w./]*', value, re.ASCII)
    if plain and value.lower() not in ('true', 'false', 'null', 'yes', 'no', 'on', 'off'):
        return value
    return str(yaml.safe_dump(value, default_style='"', allow_unicode=True, width=1 << 30)).strip()


def _comment(text: str) -> str:
    return '# ' + ''.join(letter if letter.isprintable() else ' ' for letter in text)
