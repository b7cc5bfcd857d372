"""Signals out of any message. Controllers call this for every message: it is lean."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import suggest
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.fleet.signals import Input, Signal
from lqr_learning.recordings.faults.samples import Void
from lqr_learning.recordings.frames.tree import frames_of
from lqr_learning.recordings.getters import column_of, row_getter, step_into, voids_on
from lqr_learning.recordings.paths import FieldPath, Named, resolve

JOINT_STATE = 'sensor_msgs/msg/JointState'
TF_MESSAGE = 'tf2_msgs/msg/TFMessage'
# A simulated run's bag has one std_msgs/Header here: the stamp up to which its gain was learned.
LEARNED_UNTIL = '/lqr_learning/learned_until'

Kind = TypeVar('Kind', bound=Signal)

_TYPE_BY_FIELD = (
    (r'data\W+\d+\]?$', 'std_msgs/msg/Float64MultiArray'),
    (r'data$', 'std_msgs/msg/Float64'),
    (r'(linear|angular)\W[xyz]$', 'geometry_msgs/msg/Twist'),
    (r'(force|torque)\W[xyz]$', 'geometry_msgs/msg/Wrench'),
    (r'(pose\Wpose|twist\Wtwist)\W', 'nav_msgs/msg/Odometry'),
    (r'twist\W', 'geometry_msgs/msg/TwistStamped'),
    (r'wrench\W', 'geometry_msgs/msg/WrenchStamped'),
    (r'pose\W', 'geometry_msgs/msg/PoseStamped'),
    (r'(orientation|angular_velocity|linear_acceleration)\W', 'sensor_msgs/msg/Imu'),
)


def topic_of(signal: Signal) -> str:
    """Return the signal's absolute topic. A relative or default one is in the fleet's namespace."""
    default = f'{signal.agent}/{"command" if isinstance(signal, Input) else "state"}'
    topic = (signal.topic or ('/tf' if frames_of(signal) else default)).strip()
    namespace = '' if topic.startswith('/') else signal.namespace
    return f'{namespace}/{topic.strip("/")}'


def by_topic(signals: Iterable[Kind]) -> dict[str, list[Kind]]:
    """Group signals by topic, in order. A `derivative_of` state is on no topic."""
    groups: dict[str, list[Kind]] = {}
    for signal in signals:
        if getattr(signal, 'derivative_of', None) is None:
            groups.setdefault(topic_of(signal), []).append(signal)
    return groups


def by_source(signals: Iterable[Kind]) -> list[tuple[str, list[Kind]]]:
    """Group signals by topic as `by_topic` does, and those from TF by frame and parent too."""
    groups: dict[tuple[str, object], list[Kind]] = {}
    for topic, group in by_topic(signals).items():
        for signal in group:
            groups.setdefault((topic, frames_of(signal)), []).append(signal)
    return [(topic, group) for (topic, _), group in groups.items()]


def on_default_topics(fleet: Fleet) -> Fleet:
    """Return the fleet as its simulators publish it: with no topic, field, type or frame given."""
    unset = dict.fromkeys(['topic', 'field', 'type'])
    applied = dict.fromkeys(['applied_topic', 'applied_field'])
    return _with_signals(fleet, {**unset, 'frame': None, 'parent': None}, {**unset, **applied})


def in_namespace(fleet: Fleet, outer: str) -> Fleet:
    """Return the fleet as a node in the ROS namespace `outer` sees it.

    The fleet's own namespace goes inside `outer`, unless `outer` already ends with it.
    """
    outer = f'/{outer.strip("/")}'.rstrip('/')
    inner = {'namespace': outer.removesuffix(fleet.namespace) + fleet.namespace}
    return replace(_with_signals(fleet, inner, inner), namespace=inner['namespace'])


def _with_signals(fleet: Fleet, states: dict[str, Any], inputs: dict[str, Any]) -> Fleet:
    agents = (
        replace(
            agent,
            states=tuple(replace(state, **states) for state in agent.states),
            inputs=tuple(replace(signal, **inputs) for signal in agent.inputs),
        )
        for agent in fleet.agents
    )
    return replace(fleet, agents=tuple(agents))


def type_of(signals: Sequence[Signal]) -> str:
    """Return the `type` given for one topic's signals, or else the type their fields suggest."""
    for signal in signals:
        if signal.type:
            parts = signal.type.split('/')
            return f'{parts[0]}/msg/{parts[-1]}'
    if frames_of(signals[0]):
        return TF_MESSAGE
    field = (signals[0].field or '').lstrip('./')
    return next((name for start, name in _TYPE_BY_FIELD if re.match(start, field)), JOINT_STATE)


def stamp_ns(message: Any) -> int:
    """Return a message's stamp in nanoseconds, or 0 if it has none."""
    try:
        stamp = getattr(message, 'header', message).stamp
        return int(stamp.sec * 1_000_000_000 + stamp.nanosec)
    except AttributeError:
        return 0


class FieldReader:
    """Reads some signals from the messages of one topic.

    The fields are resolved on the first message, and one that cannot exist raises InputError.
    """

    def __init__(self, signals: Sequence[Signal]) -> None:
        self.signals = tuple(signals)
        self.paths: list[FieldPath] = []
        self._row: Callable[[Any], list[float]] = self._resolve
        self._voids: list[tuple[Void, list[int]]] = []

    def read(self, message: Any) -> list[float]:
        """Return a value for each signal: NaN if this message lacks it, or holds a void for it."""
        values = self._row(message)
        for void, places in self._voids:
            if void.applies(message):
                for k in places:
                    values[k] = math.nan
        return values

    def read_columns(self, columns: Any, count: int) -> Array:
        """Return a row for each of `count` messages alike, after `read` has seen any one.

        `columns` is a message in which each number is an array, with an entry for each of them.
        """
        values = np.empty((count, len(self.paths)))
        for k, path in enumerate(self.paths):
            values[:, k] = column_of(path, columns)
        for void, places in self._voids:
            values[np.flatnonzero(void.applies(columns))[:, None], places] = math.nan
        return values

    def void_in(self, message: Any, index: int | None = None) -> Void | None:
        """Return why a message holds no measurement of some signal, or of the one at `index`."""
        for void, places in self._voids:
            if (index is None or index in places) and void.applies(message):
                return void
        return None

    def count_voids(self, columns: Any) -> Counter[str]:
        """Count the voids in one message, or in many as `read_columns` takes them, by reason."""
        counts: Counter[str] = Counter()
        for void, _ in self._voids:
            counts[void.reason] += int(np.count_nonzero(void.applies(columns)))
        return counts

    def _resolve(self, message: Any) -> list[float]:
        self.paths = [resolve(signal, topic_of(signal), message) for signal in self.signals]
        self._row = row_getter(self.paths)
        found: dict[object, tuple[Void, list[int]]] = {}
        for k, path in enumerate(self.paths):
            # An all-zero command is a command.
            if not isinstance(self.signals[k], Input):
                for way, void in voids_on(path, message):
                    found.setdefault((way, void.why), (void, []))[1].append(k)
        self._voids = list(found.values())
        return self._row(message)

    def why_missing(self, index: int, message: Any) -> str:
        """Return a sentence on why `read` gave NaN for one signal in this message."""
        if void := self.void_in(message, index):
            return void.why
        node, walked = message, ''
        for step in self.paths[index].steps:
            if isinstance(step, Named) and step.name not in getattr(message, step.names):
                hint = suggest(step.name, getattr(message, step.names), 'names')
                return f'There is no name {step.name!r} in it. {hint}'
            try:
                node = step_into(message, node, step)
            except IndexError:
                return f'Its `{walked}` has {len(node)} entries.'
            except AttributeError:
                return f'Its `{walked}` has no {step!r}.'
            walked = step if isinstance(step, str) else walked
        return 'Its value is not a finite number.'
