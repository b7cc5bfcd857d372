"""Give each column a role, from its name where that is telling, and otherwise from its data."""

from __future__ import annotations

import enum
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.recordings.draft import behaviour
from lqr_learning.recordings.draft.guess import NOT_A_SIGNAL
from lqr_learning.recordings.inventory.inventory import Trace

_COMMAND = re.compile(
    r'(^|[\W_])(u|tau|cmd|commands?|inputs?|torque|force|effort|volt\w*|heater|pwm|duty|throttle|'
    r'thrust|steer\w*|action|pump|valve)(\d*$|[\W_\d])',
    re.IGNORECASE,
)
_SURROUNDINGS = re.compile(
    r'(^|[\W_])(ext|external|outdoors?|outside|amb|ambient|sol|solar|sun|wind|disturbance)($|[\W_])',
    re.IGNORECASE,
)
_INTERNAL = re.compile('control|feed_?forward|saturat|error|flag|status|mode$', re.IGNORECASE)
_SHORT_FOR_SETPOINT = re.compile(r'(^|[\W_])(sp|des)\d*($|[\W_])', re.IGNORECASE)
_ONE_WAY = 0.25  # What leads takes in at most this share of the influence that it gives out.


class Role(enum.Enum):
    """What a column is to the fleet."""

    STATE = enum.auto()
    INPUT = enum.auto()
    DISTURBANCE = enum.auto()
    OTHER = enum.auto()


class Verdict(NamedTuple):
    """A role, and the reason for it in a few words."""

    role: Role
    reason: str = ''


def assign_roles(names: Sequence[str], traces: Sequence[Trace]) -> list[Verdict]:
    """Return a verdict for each column."""
    verdicts = [_at_sight(name, trace) for name, trace in zip(names, traces, strict=True)]
    live = [k for k, verdict in enumerate(verdicts) if verdict.role is not Role.OTHER]
    if not 2 <= len(live) <= behaviour.MOST_SIGNALS:
        return verdicts
    data = dict(zip(live, behaviour.on_one_axis([traces[k] for k in live]).T, strict=True))
    if len(data[live[0]]) < 3:
        return verdicts

    def having(*roles: Role) -> list[int]:
        return [k for k in live if verdicts[k].role in roles]

    for k in having(Role.STATE):
        if _is_reference(k, having(Role.STATE), having(Role.INPUT), data):
            verdicts[k] = Verdict(Role.OTHER, 'a reference, since another column follows it')
    live = having(Role.STATE, Role.INPUT, Role.DISTURBANCE)
    flow = np.zeros((len(names),) * 2)
    flow[np.ix_(live, live)] = behaviour.influences(np.column_stack([data[k] for k in live]))
    if not having(Role.INPUT) and len(states := having(Role.STATE)) > 1:
        inputs, reason = _inputs(states, traces, data, flow)
        for k in inputs:
            verdicts[k] = Verdict(Role.INPUT, reason)
    moved = _downstream(having(Role.INPUT), flow)
    for k in having(Role.STATE):
        if k not in moved and flow[k, [j for j in having(Role.STATE) if j in moved]].any():
            verdicts[k] = Verdict(Role.DISTURBANCE, 'it moves the states, and no input moves it')
    if not having(Role.STATE):
        for k in having(Role.DISTURBANCE):
            verdicts[k] = Verdict(Role.STATE)
    return verdicts


def _at_sight(name: str, trace: Trace) -> Verdict:
    """Judge a column by itself."""
    words = re.sub(r'(?<=[a-z])(?=[A-Z])', '_', name)
    own = re.split(r'[./]', words)[-1]
    steps = np.diff(trace.values)
    if not steps.any():
        return Verdict(Role.OTHER, 'it never changes')
    if NOT_A_SIGNAL.search(words) or _SHORT_FOR_SETPOINT.search(own):
        return Verdict(Role.OTHER, 'a reference or a label, by its name')
    if _COMMAND.search(words):
        return Verdict(Role.INPUT, 'by its name')
    if _is_counter(trace):
        return Verdict(Role.OTHER, 'a counter or a clock, since it rises steadily')
    if _INTERNAL.search(own):
        return Verdict(Role.OTHER, 'a part of a controller, by its name')
    if _SURROUNDINGS.search(words):
        return Verdict(Role.DISTURBANCE, 'by its name')
    return Verdict(Role.STATE)


def _is_counter(trace: Trace) -> bool:
    """Tell whether nearly all steps are the same, in themselves or for the time that they take."""
    steps, elapsed = np.diff(trace.values), np.diff(trace.t)
    for rates in steps, steps[elapsed > 0] / elapsed[elapsed > 0]:
        usual = np.median(rates) if len(rates) else 0
        if usual > 0 and np.mean(np.abs(rates - usual) < 0.01 * usual) > 0.9:
            return True
    return False


def _is_reference(k: int, states: list[int], inputs: list[int], data: dict[int, Array]) -> bool:
    """A column that another follows is a command itself, unless a third could be the command."""
    for follower in states:
        if follower != k and behaviour.follows(data[follower], data[k]):
            own = behaviour.roughness(data[k])
            others = (j for j in states if j not in (k, follower))
            return bool(inputs) or any(behaviour.roughness(data[j]) > own for j in others)
    return False


def _inputs(
    states: list[int], traces: Sequence[Trace], data: dict[int, Array], flow: Array
) -> tuple[list[int], str]:
    """Return the columns that behave most like commands, and how."""
    held = [k for k in states if behaviour.is_held(traces[k].values)]
    if 0 < len(held) < len(states):
        return held, 'it is held between steps'
    leading = [k for k in states if flow[:, k].sum() < _ONE_WAY * flow[k].sum()]
    if 0 < len(leading) < len(states):
        return leading, 'it leads the others'
    return [max(states, key=lambda k: behaviour.roughness(data[k]))], 'it moves fastest'


def _downstream(sources: list[int], flow: Array) -> set[int]:
    reached, fresh = set(sources), sources
    while fresh := [int(j) for j in np.flatnonzero(flow[fresh].any(axis=0)) if j not in reached]:
        reached.update(fresh)
    return reached
