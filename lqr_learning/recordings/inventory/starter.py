"""A commented fleet file to start from."""

from __future__ import annotations

import re

import yaml

from lqr_learning.errors import InputError, listing
from lqr_learning.recordings.inventory.guess import Guess, guess_agents
from lqr_learning.recordings.inventory.inventory import Inventory

_MOST_OFFERED = 24


def starter_fleet(inventory: Inventory) -> str:
    """Return the text of a fleet file for the recording. It is a guess, and says so."""
    guessed = guess_agents(inventory)
    agents = {name: agent for name, agent in guessed.items() if any(s.used for s in agent.states)}
    if not agents:
        found = listing(entry.name for entry in inventory.entries if entry.count) or 'nothing'
        raise InputError(
            f'{inventory.path}: no {inventory.kind_of_entry} holds a number that changes and could '
            f'be a state. It has: {found}.'
        )
    lines = [
        _comment(f'A fleet file guessed from {inventory.path}. Check it before you learn from it.'),
        "# A state describes the machine's motion; an input is a command that was sent to it.",
        *(_comment(warning) for warning in inventory.warnings),
        'version: 1',
        'agents:',
    ]
    for name, agent in agents.items():
        lines += [f'  {_scalar(name)}:', '    states:  # add `setpoint` to hold one away from zero']
        lines += _signal_lines(agent.states)
        if any(signal.used for signal in agent.inputs):
            lines.append('    inputs:  # add `limits: [low, high]` before you deploy')
        else:
            lines.append('    inputs:  # no command that changes was found; add them here')
        lines += _signal_lines(agent.inputs)
    if len(agents) > 1:
        pair = ', '.join(map(_scalar, list(agents)[:2]))
        lines.append(f'edges: all  # who may use whose state; or links, as in [[{pair}]]')
        lines.append(f'# couplings: [[{pair}]]  # who physically affects whom, if you know')
    lines.append(
        'cost: {Q: 1, R: 1}  # a larger Q holds the states tighter, a larger R spares inputs'
    )
    rates = [
        entry.timing.rate for entry in inventory.entries if entry.numbers and entry.timing.rate
    ]
    rate = float(f'{min(rates, default=100):.3g}')
    lines.append(f'# control: {{rate: {rate:g}, delay: {1 / rate:.3g}}}  # the loop as it will run')
    if inventory.time not in (None, 'time'):
        lines.append(f'recording: {{time: {_scalar(str(inventory.time))}}}')
    else:
        lines.append('# recording: {start: 1, end: 60}  # seconds from the first sample')
    return '\n'.join(lines) + '\n'


def _signal_lines(signals: list[Guess]) -> list[str]:
    lines = []
    offered = [signal for signal in signals if not signal.used][:_MOST_OFFERED]
    for signal in [signal for signal in signals if signal.used] + offered:
        pairs = ', '.join(f'{key}: {_scalar(value)}' for key, value in signal.keys.items())
        text = _scalar(signal.keys['name']) if len(signal.keys) == 1 else f'{{{pairs}}}'
        seen = f'  # {signal.span[0]:.3g} to {signal.span[1]:.3g}' if signal.span else ''
        lines.append(f'      {"" if signal.used else "# "}- {text}{seen}')
    return lines


def _scalar(value: str | bool) -> str:
    """Quote whatever YAML could take for more than text."""
    if isinstance(value, bool):
        return str(value).lower()
    plain = re.fullmatch(r'[A-Za-z_/][\w./]*', value, re.ASCII)
    if plain and value.lower() not in ('true', 'false', 'null'):
        return value
    return str(yaml.safe_dump(value, default_style='"', allow_unicode=True, width=1 << 30)).strip()


def _comment(text: str) -> str:
    return '# ' + ''.join(letter if letter.isprintable() else ' ' for letter in text)
