"""The agents and signals that are guessed, and the rules for naming them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from lqr_learning.recordings.inventory.inventory import Trace

DEFAULT_AGENT = 'robot'

NOT_A_SIGNAL = re.compile(
    r'set[ _]?point|target|desired|goal|(^|[\W_])(ref|reference)($|[\W_])|header|covariance|'
    r'^(episode|index|seq)$|layout|initialpose|clicked_point|orientation\W[xyzw]$',
    re.I,
)


@dataclass
class Guess:
    """One signal: its keys in the fleet file, its samples, and the `reason` for its role.

    `size` is the value to weigh it by, where that is not its range.
    """

    keys: dict[str, Any]
    trace: Trace | None = None
    used: bool = True
    reason: str = ''
    size: float | None = None


@dataclass
class AgentGuess:
    """The signals of one agent. Those not `used` are offered in comments."""

    states: list[Guess] = field(default_factory=list)
    inputs: list[Guess] = field(default_factory=list)
    base: dict[str, Any] | None = None


def homes_of(commands: set[str], states: set[str]) -> dict[str, str]:
    """Give each path its agent's namespace: the deepest that holds a command and a state."""

    def above(path: str) -> list[str]:
        parts = path.split('/')
        return ['/'.join(parts[:end]) for end in range(len(parts) - 1, 0, -1)]

    measured = {space for path in states for space in above(path)}
    homes = {path: next((s for s in above(path) if s in measured), '') for path in commands}
    spaces = set(homes.values())
    for path in states:
        homes[path] = next((space for space in above(path) if space in spaces), above(path)[0])
    return homes


def in_order(namespaces: Iterable[str]) -> list[str]:
    """Return namespaces sorted with their numbers by value, so that r2 comes before r10."""
    return sorted(namespaces, key=lambda name: re.sub(r'\d+', lambda n: n[0].zfill(20), name))


def agent_name(namespace: str) -> str:
    """Return the name of the agent that lives in a namespace."""
    return identifier(namespace) if namespace else DEFAULT_AGENT


def identifier(text: str) -> str:
    """Return a name made of letters, digits and underscores."""
    return re.sub(r'\W+', '_', text).strip('_') or 'signal'
