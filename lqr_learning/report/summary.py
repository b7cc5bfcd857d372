"""The summary that the command line prints."""

from __future__ import annotations

import textwrap

from lqr_learning.arrays import Array
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.outcome import Outcome
from lqr_learning.recordings.recording import Recording
from lqr_learning.report.findings import findings
from lqr_learning.report.laws import agent_laws, kind_of_law, spread_of_laws
from lqr_learning.units import number

MOST_COLUMNS = 24
MOST_BLOCKS = 48
MOST_DESCRIBED = 5
WIDTH = 100


def summary(fleet: Fleet, outcome: Outcome, recording: Recording | None = None) -> str:
    """Return the law, the evidence and the warnings. A refusal's reason is not included."""
    lines = [] if outcome.gain is None else _law(fleet, outcome.gain)
    if found := findings(outcome.evidence):
        lines.append('Evidence:')
    for finding in found:
        lines += _wrapped(f'  {finding.topic:<13}', f'{finding.text} [{finding.basis}]')
    for warning in warnings_of(outcome, recording):
        lines += _wrapped('Warning: ', warning)
    return '\n'.join(lines)


def warnings_of(outcome: Outcome, recording: Recording | None) -> list[str]:
    """Return the warnings. A refusal has all the recording's notes, as a fault may be its cause."""
    notes = recording.notes if recording and outcome.refusal else ()
    return list(dict.fromkeys([*notes, *outcome.evidence.get('warnings', ())]))


def _law(fleet: Fleet, gain: Gain) -> list[str]:
    if gain.has_memory:
        title = f'Gain {gain.id} ({gain.method}): a {kind_of_law(gain)}.'
        return [f'{title} The gain file has its matrices.', '', *_in_words(fleet, gain), '']
    lines = [f'Gain {gain.id} ({gain.method}): u = trim − Σ block·(x − setpoint)', '']
    if gain.centralized is not None and fleet.n <= MOST_COLUMNS:
        lines += ['Centralized optimum K*:', *(f'  {_row(row)}' for row in gain.centralized), '']
    elif gain.centralized is not None:
        lines += [f'Centralized optimum K*: {fleet.m}×{fleet.n}, in the gain file.', '']
    blocks = sum(len(agent.blocks) for agent in gain.agents.values())
    if blocks > MOST_BLOCKS:
        return [*lines, f'The {blocks:,} blocks are in the gain file.', *_in_words(fleet, gain), '']
    return [*lines, *_blocks(gain), '']


def _in_words(fleet: Fleet, gain: Gain) -> list[str]:
    lines, laws = [], agent_laws(fleet, gain, MOST_DESCRIBED)
    for law in laws:
        lines.append(f'Agent {law.name}:')
        for topic, text in law.facts.items():
            lines += _wrapped(f'  {topic:<13}', text)
    return [*lines, *_wrapped('', spread_of_laws(gain, len(laws)))]


def _blocks(gain: Gain) -> list[str]:
    lines, width = ['Blocks:'], 2 * max(len(name) for name in gain.agents) + 4
    for name, agent in gain.agents.items():
        parts = [(f'{name} ← {other}', block) for other, block in agent.blocks.items()]
        if agent.trim.any():
            parts.append((f'{name} trim', agent.trim[None]))
        for title, block in parts:
            lines += [f'  {"" if k else title:<{width}} {_row(row)}' for k, row in enumerate(block)]
    return lines


def _row(values: Array) -> str:
    return ' '.join(f'{number(value, 4):>10}' for value in values)


def _wrapped(lead: str, text: str) -> list[str]:
    return textwrap.wrap(
        text, WIDTH, initial_indent=lead, subsequent_indent=' ' * len(lead), break_on_hyphens=False
    )
