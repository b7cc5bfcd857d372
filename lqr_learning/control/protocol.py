"""What the learner and the controllers tell each other, as JSON.

Every release keeps `fleet`, `order` and `wait` in a bulletin, with the meanings that `releases`
describes. The rest belongs to one `protocol`, within which a node passes over keys that are new to
it, and does without those that are new to the sender.
"""

from __future__ import annotations

import json
import math
import zlib
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from lqr_learning.control.order import Choice, GainRef, Handover, Order, Stop
from lqr_learning.control.releases import Stranger, read_stranger, summary
from lqr_learning.errors import InputError
from lqr_learning.fleet import Agent
from lqr_learning.recordings.fields import by_topic

PROTOCOL = 2
# The most that the probe is ever raised by.
MAX_BOOST = 1000.0
# A node counts as gone after this many seconds of silence: six reports, or seven of the learner's
# bulletins.
LEASE = 1.5

Answer = tuple[bool, str]


@dataclass(frozen=True)
class Bulletin:
    """An order on its way. Its gain takes over `wait` seconds after receipt.

    `seats` are those of the sender's whole fleet, and `serial` counts its bulletins. `probe` is 0
    for no probing, 1 for the usual probe and more for a raised one. It is None when a controller
    passes the order on: only the learner asks for probing. A controller that `wants` a gain names
    its agent and the gain's numbers. One that is `listening` may have missed a stop.
    """

    sender: str
    seats: frozenset[str]
    order: Order
    serial: int
    wait: float = 0.0
    probe: float | None = None
    wants: tuple[str, str] | None = None
    listening: bool = False


@dataclass(frozen=True)
class Status:
    """A controller's report. It runs `gain`, and is ready to switch to those that it `holds`.

    `learner` is the sender whose bulletins it hears. It is `listening` until it may act, and
    `connected` while a robot subscribes to its commands. `hindrance` names the states and goals
    whose lack keeps it from probing, or from running its whole law. `intrusion` says how someone
    else keeps the fleet's gain from acting. It is `outdated` if its own gain must not run.
    """

    sender: str
    seats: frozenset[str]
    order: Order
    agent: str
    mode: str
    reason: str
    gain: GainRef | None
    holds: frozenset[GainRef]
    probe: float
    learner: str | None
    listening: bool
    connected: bool
    hindrance: str
    intrusion: str = ''
    outdated: bool = False


def seats_of(*agents: Agent) -> frozenset[str]:
    """Return a digest of each agent's name with each of its command topics.

    Nodes that have a seat in common drive the same robot, and only those are one fleet.
    """
    places = (f'{agent.name} {topic}' for agent in agents for topic in by_topic(agent.inputs))
    return frozenset(f'{zlib.crc32(place.encode()):08x}' for place in places)


def encode_bulletin(bulletin: Bulletin, fleet_key: str) -> str:
    """Return the text of a bulletin."""
    own: dict[str, object] = {
        'serial': bulletin.serial,
        'wait': bulletin.wait,
        'probing': bulletin.probe,
    }
    own |= {'wants': bulletin.wants} if bulletin.wants else {}
    own |= {'listening': True} if bulletin.listening else {}
    return json.dumps({**_shared(bulletin), **own, 'fleet': fleet_key, 'probe': None})


def encode_status(status: Status) -> str:
    """Return the text of a status. It has no `fleet`, so no older learner counts on it."""
    gain = status.gain
    named = {'gain': gain and gain.id, 'numbers': gain and gain.numbers}
    held = sorted((ref.id, ref.numbers) for ref in status.holds)
    holds = {'holds': [name for name, _ in held], 'held_numbers': [numbers for _, numbers in held]}
    return json.dumps({**vars(status), **_shared(status), **named, **holds})


@lru_cache(maxsize=8)  # Controllers that share a process all hear the same bulletins.
def decode(text: str) -> Bulletin | Status | Stranger:
    """Return the message in a text, or raise InputError."""
    try:
        data = json.loads(text)
        if data.get('protocol') != PROTOCOL:
            return read_stranger(data)
        shared = _typed(data['sender'], str), _texts(data['seats']), read_order(data)
        return _status(shared, data) if 'agent' in data else _bulletin(shared, data)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise InputError(f'This is no message of a learner or controller: {error!r}.') from None


def write_order(order: Order) -> dict[str, Any]:
    """Return an order for JSON."""
    data = {'choice': _written(order.choice), 'stops': order.stops}
    data |= {'remembered': _written(order.remembered)} if order.remembered.number else {}
    return data | ({'handovers': order.handovers} if order.handovers else {})


def read_order(data: Any) -> Order:
    """Return the order in decoded JSON, or raise TypeError, ValueError or LookupError."""
    remembered = _choice(data['remembered']) if 'remembered' in data else Choice()
    handovers = tuple(
        Handover(_typed(agent, str), _typed(number, int), _typed(released, bool))
        for agent, number, released in data.get('handovers', ())
    )
    return Order(_choice(data['choice']), read_stops(data['stops']), remembered, handovers)


def read_stops(rows: Any) -> tuple[Stop, ...]:
    """Return the stops in decoded JSON, or raise TypeError or ValueError."""
    return tuple(Stop(_typed(a, str), _typed(b, int), _typed(c, int)) for a, b, c in rows)


def _shared(message: Bulletin | Status) -> dict[str, Any]:
    return {
        'protocol': PROTOCOL,
        'sender': message.sender,
        'seats': sorted(message.seats),
        'order': summary(message.order),
        **write_order(message.order),
    }


def _written(choice: Choice) -> dict[str, Any]:
    gain, previous = (ref and [ref.numbers, ref.id] for ref in (choice.gain, choice.previous))
    rejected, replaced = (
        [[ref.numbers, ref.id] for ref in refs] for refs in (choice.rejected, choice.replaced)
    )
    named = {'gain': gain, 'previous': previous, 'rejected': rejected, 'replaced': replaced}
    return {**vars(choice), **named}


def _bulletin(shared: tuple[str, frozenset[str], Order], data: dict[str, Any]) -> Bulletin:
    wait, probe = data['wait'], data['probing']
    if not 0 <= wait < math.inf or not (probe is None or 0 <= probe <= MAX_BOOST):
        raise ValueError('`wait` or `probing` is out of range')
    agent, numbers = (_typed(text, str) for text in data.get('wants') or ('', ''))
    wants = (agent, numbers) if agent else None
    serial, listening = _typed(data['serial'], int), _typed(data.get('listening', False), bool)
    return Bulletin(*shared, serial, min(wait, LEASE), probe, wants, listening)


def _status(shared: tuple[str, frozenset[str], Order], data: dict[str, Any]) -> Status:
    return Status(
        *shared,
        agent=_typed(data['agent'], str),
        mode=_typed(data['mode'], str),
        reason=_typed(data['reason'], str),
        gain=None if data['numbers'] is None else _ref([data['numbers'], data['gain']]),
        holds=frozenset(map(_ref, zip(data['held_numbers'], data['holds'], strict=True))),
        probe=_typed(data['probe'], int | float),
        learner=_typed(data['learner'], str | None),
        listening=_typed(data['listening'], bool),
        connected=_typed(data['connected'], bool),
        hindrance=_typed(data['hindrance'], str),
        intrusion=_typed(data.get('intrusion', ''), str),
        outdated=_typed(data.get('outdated', False), bool),
    )


def _choice(data: dict[str, Any]) -> Choice:
    gain, previous = (None if data[k] is None else _ref(data[k]) for k in ('gain', 'previous'))
    if gain is None and previous is not None:
        raise ValueError('a switch has no gain')
    early, undone = (_typed(data[key], bool) for key in ('early', 'undone'))
    rejected, replaced = (tuple(map(_ref, r)) for r in (data['rejected'], data.get('replaced', ())))
    return Choice(_typed(data['number'], int), gain, previous, early, undone, rejected, replaced)


def _ref(pair: Any) -> GainRef:
    numbers, name = pair
    return GainRef(_typed(numbers, str), _typed(name, str))


def _texts(values: Any) -> frozenset[str]:
    return frozenset(_typed(value, str) for value in _typed(values, list))


def _typed(value: Any, kind: Any) -> Any:
    if not isinstance(value, kind) or (isinstance(value, str) and not value.isprintable()):
        raise TypeError(f'a value of type {type(value).__name__} is out of place')
    return value
