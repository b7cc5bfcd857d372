"""The summary that the command line prints."""

from __future__ import annotations

import textwrap

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.outcome import Outcome
from lqr_learning.report.findings import findings

MOST_COLUMNS = 24
MOST_AGENTS = 12
WIDTH = 100


def summary(fleet: Fleet, outcome: Outcome) -> str:
    """Return K*, the blocks, the evidence and the warnings. A refusal's reason is not included."""
    lines = [] if outcome.gain is None else _law(fleet, outcome.gain)
    if found := findings(outcome.evidence):
        lines.append('Evidence:')
    for finding in found:
        lines += _wrapped(f'  {finding.topic:<13}', f'{finding.text} [{finding.basis}]')
    for warning in outcome.evidence.get('warnings', ()):
        lines += _wrapped('Warning: ', warning)
    return '\n'.join(lines)


def _law(fleet: Fleet, gain: Gain) -> list[str]:
    lines = [f'Gain {gain.id} ({gain.method}): u = trim − Σ block·(x − setpoint)', '']
    if gain.centralized is not None and fleet.n <= MOST_COLUMNS:
        lines += ['Centralized optimum K*:', *(f'  {_row(row)}' for row in gain.centralized), '']
    elif gain.centralized is not None:
        lines += [f'Centralized optimum K*: {fleet.m}×{fleet.n}, in the gain file.', '']
    lines.append('Blocks:')
    shown = list(gain.agents.items())[:MOST_AGENTS]
    width = 2 * max(len(name) for name in gain.agents) + 4
    for name, agent in shown:
        parts = [(f'{name} ← {other}', block) for other, block in agent.blocks.items()]
        if agent.trim.any():
            parts.append((f'{name} trim', agent.trim[None]))
        for title, block in parts:
            lines += [f'  {"" if k else title:<{width}} {_row(row)}' for k, row in enumerate(block)]
    if len(shown) < len(gain.agents):
        lines.append(f'  The other {len(gain.agents) - len(shown)} agents are in the gain file.')
    return [*lines, '']


def _row(values: Array) -> str:
    return ' '.join(f'{value:10.4g}' for value in values)


def _wrapped(lead: str, text: str) -> list[str]:
    return textwrap.wrap(
        text, WIDTH, initial_indent=lead, subsequent_indent=' ' * len(lead), break_on_hyphens=False
    )
