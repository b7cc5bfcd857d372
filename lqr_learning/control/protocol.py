"""What the learner and the controllers tell each other, as JSON.

An `Order` is state, not an event: anyone may repeat it, in any sequence, and merging keeps the
newest of each half. So the fleet agrees again after lost packets, restarts and a dead learner.
"""

from __future__ import annotations

import json
import math
import zlib
from dataclasses import asdict, dataclass, replace
from typing import Any

from lqr_learning.errors import InputError
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain, dump_gain, parse_gain
from lqr_learning.gain.gain import law_id

MAX_BOOST = 1000.0


@dataclass(frozen=True)
class Order:
    """Which gain is in force, and whether the fleet is stopped.

    A `gain` of None means the gain that each controller was started with, if any. `previous` is
    what a rollback returns to, and an `early` gain only holds the fleet while it is probed.
    """

    gain: str | None = None
    previous: str | None = None
    early: bool = False
    gain_version: int = 0
    stopped: bool = False
    stop_version: int = 0

    def merge(self, other: Order) -> Order:
        """Return the newer gain and the newer stop of the two orders. A stop wins a tie."""
        gain = max(self, other, key=lambda order: (order.gain_version, order.gain or ''))
        stop = max(self, other, key=lambda order: (order.stop_version, order.stopped))
        return replace(gain, stopped=stop.stopped, stop_version=stop.stop_version)

    def with_gain(self, gain: str | None, previous: str | None, early: bool, epoch: int) -> Order:
        """Return an order for another gain. `epoch` outdates orders that were not heard."""
        version = max(self.gain_version + 1, epoch)
        return replace(self, gain=gain, previous=previous, early=early, gain_version=version)

    def with_stop(self, stopped: bool, epoch: int) -> Order:
        """Return an order that stops or resumes the fleet."""
        return replace(self, stopped=stopped, stop_version=max(self.stop_version + 1, epoch))


@dataclass(frozen=True)
class Bulletin:
    """An order on its way. Its gain takes over `wait` seconds after receipt, on any clock.

    `probe` is 0 for no probing, 1 for the usual probe and more for a raised one. It is None when a
    controller passes the order on: only the learner asks for probing.
    """

    fleet: str
    order: Order
    wait: float = 0.0
    probe: float | None = None


@dataclass(frozen=True)
class Status:
    """A controller's report. `holds` are the gains it is ready to switch to."""

    fleet: str
    order: Order
    agent: str
    mode: str
    reason: str
    gain: str | None
    holds: list[str]
    probe: float


_KINDS: dict[str, Any] = {
    'str': str,
    'str | None': str | None,
    'bool': bool,
    'int': int,
    'float': int | float,
    'float | None': int | float | None,
    'list[str]': list,
    'Order': Order,
}


def fleet_key(fleet: Fleet) -> str:
    """Return what tells this fleet's messages from those of another on the same domain."""
    return f'{zlib.crc32(",".join(sorted(agent.name for agent in fleet.agents)).encode()):08x}'


def encode(message: Bulletin | Status) -> str:
    """Return the text of a message."""
    return json.dumps({**vars(message), 'order': vars(message.order)})


def decode_bulletin(text: str) -> Bulletin:
    """Return the bulletin in a text, or raise InputError."""
    bulletin: Bulletin = _decode(Bulletin, text)
    if not math.isfinite(bulletin.wait) or not 0 <= (bulletin.probe or 0) <= MAX_BOOST:
        raise InputError('This is not a valid Bulletin: `wait` or `probe` is out of range.')
    return bulletin


def decode_status(text: str) -> Status:
    """Return the status in a text, or raise InputError."""
    status: Status = _decode(Status, text)
    return status


def gain_message(gain: Gain, agent: str, order: Order | None) -> str:
    """Return the gain file cut down to one agent, with the order that put it in force, if any."""
    data = json.loads(dump_gain(gain.for_agent(agent)))
    seal = _seal(parse_gain(json.dumps(data)))
    return json.dumps({**data, 'order': {**asdict(order or Order()), 'for': seal}})


def read_gain_message(text: str) -> tuple[Gain, Order | None]:
    """Return a message's gain, and its order if it is a learner's that nobody has edited."""
    gain, data = parse_gain(text), json.loads(text).get('order')
    if not isinstance(data, dict) or data.get('for') != _seal(gain):
        return gain, None
    try:
        return gain, _build(Order, data)
    except (TypeError, KeyError):
        raise InputError('gain: order: this is not an order of the learner.') from None


def _seal(gain: Gain) -> list[str]:
    return [gain.id, law_id(gain.agents)]


def _decode(kind: Any, text: str) -> Any:
    try:
        data = json.loads(text)
        return _build(kind, {**data, 'order': _build(Order, data['order'])})
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f'This is not a valid {kind.__name__}: {error}.') from None


def _build(kind: Any, data: Any) -> Any:
    for key, annotation in kind.__annotations__.items():
        if not isinstance(data[key], _KINDS[annotation]):
            raise TypeError(f'`{key}` is not of type {annotation}')
    return kind(**{key: data[key] for key in kind.__annotations__})
