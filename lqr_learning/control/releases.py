"""What nodes of different releases understand of each other: a stop, and nothing else.

Every bulletin has the key of its `fleet` and a summary of its `order`. In the summary, the greater
`stop_version` decides whether the fleet is `stopped`, and a stop wins a tie. A `gain_version` below
zero keeps a reader from following the `gain`.
"""

from __future__ import annotations

import hashlib
import zlib
from dataclasses import dataclass
from typing import Any

from lqr_learning.control.order import OTHER_RELEASE, Order, Stop
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain


@dataclass(frozen=True)
class Stranger:
    """A message from a node of another release. `gain` is the id that it says is in force."""

    fleet: str
    name: str
    gain: str | None
    stop: Stop


def fleet_key(fleet: Fleet) -> str:
    """Return the digest of the agents' names, by which every release knows a fleet."""
    return f'{zlib.crc32(",".join(sorted(agent.name for agent in fleet.agents)).encode()):08x}'


def read_stranger(data: dict[str, Any]) -> Stranger:
    """Return what a message of another protocol says, or raise TypeError or KeyError."""
    order = data['order']
    gain, stopped, version = order['gain'], order['stopped'], order['stop_version']
    if not isinstance(stopped, bool) or not isinstance(version, int) or version < 0:
        raise TypeError('this is not a stop')
    if 'agent' in data:
        name = f'the controller of {_printable(data["agent"])}'
    else:
        name = 'a controller' if data['probe'] is None else 'the learner'
    # One number orders both the versions and, within a version, the stop after the resume.
    stop = Stop(OTHER_RELEASE, 2 * version + stopped, cleared_by=0 if stopped else 1)
    return Stranger(str(data['fleet']), name, None if gain is None else _printable(gain), stop)


def summary(order: Order) -> dict[str, Any]:
    """Return the order as tools and other releases read it.

    Its stop outranks the last one heard from another release, if the two disagree.
    """
    heard = next((stop.number for stop in order.stops if stop.origin == OTHER_RELEASE), 0)
    version, stopped_there = divmod(heard, 2)
    choice, gain = order.choice, order.choice.in_force
    return {
        'gain': gain.id if gain else None,
        'previous': choice.previous.id if choice.previous and choice.can_undo else None,
        'early': choice.is_provisional,
        'gain_version': -1,
        'stopped': order.stopped,
        'stop_version': version if order.stopped == bool(stopped_there) else version + 1,
    }


def learners_mark(gain: Gain) -> list[str]:
    """Return the mark by which every release knows a learner's gain, and only holds it."""
    digest = hashlib.sha256()
    for name, entry in gain.agents.items():
        digest.update(repr((name, entry.states, entry.inputs, list(entry.blocks))).encode())
        arrays = entry.setpoint, entry.trim, *entry.blocks.values()
        digest.update(b''.join(array.tobytes() for array in arrays))
    return [gain.id, digest.hexdigest()[:12]]


def _printable(value: object) -> str:
    return ''.join(c if c.isprintable() else '?' for c in str(value)[:200])
