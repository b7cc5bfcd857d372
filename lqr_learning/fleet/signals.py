"""The states and inputs of an agent."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

from lqr_learning.fleet.setting import (
    COLUMN,
    FLAG,
    INTERVAL,
    NUMBER,
    NUMBER_OR_NULL,
    POSITIVE,
    TERMS,
    TEXT,
    setting,
)

HOLD = 'hold'
# The share of an input's span that an actuator may round away: half a step of one percent.
ROUNDING = 0.005


@dataclass(frozen=True)
class Signal:
    """One number that varies in time, and where to find it. `namespace` is the fleet's."""

    agent: str
    name: str = setting(TEXT, None, "Its name, unique among the agent's states or its inputs.")
    column: str | int | tuple[str | int, ...] | None = setting(
        {**COLUMN, 'type': ['string', 'integer', 'array'], 'items': COLUMN, 'minItems': 1},
        None,
        "Its column in a table: a name, a number counted from 1, or a `.mat` file's variable. A "
        'list has one for each record that lies side by side. Default: `agent.name`, or `name` if '
        'unambiguous.',
    )
    file: str | None = setting(
        TEXT, None, 'Its file in a folder, or its sheet in a workbook. Default: found out.'
    )
    topic: str | None = setting(
        TEXT, None, 'Its topic. Default: `/<agent>/state` or `/<agent>/command`.'
    )
    field: str | None = setting(TEXT, None, 'Its place in the message, such as `angular.z`.')
    type: str | None = setting(
        TEXT, None, 'The message type, such as `geometry_msgs/msg/Twist`. Default: found out.'
    )
    angle: bool = setting(FLAG, False, 'It is an angle in radians, which wraps at ±π.')
    namespace: str = dataclasses.field(default='', kw_only=True)

    @property
    def label(self) -> str:
        """The name that is unique in the fleet."""
        return f'{self.agent}.{self.name}'


@dataclass(frozen=True)
class State(Signal):
    """A signal that the controllers read."""

    derivative_of: str | None = setting(
        TEXT, None, 'It is not measured, but is the rate of change of this state of the agent.'
    )
    filter: float | None = setting(
        {'type': 'number', 'minimum': 0},
        None,
        'Time constant of the low-pass filter on a `derivative_of` state. Default: none.',
        's',
    )
    setpoint: float = setting(NUMBER, 0.0, 'The value to hold it at.')
    integral: bool = setting(
        FLAG, False, 'Hold it at its setpoint under any steady load that the inputs can meet.'
    )
    disturbance: bool = setting(
        FLAG, False, 'It is a measured cause, not to be controlled. Its entry of Q is ignored.'
    )
    setpoint_topic: str | None = setting(
        TEXT, None, 'A topic whose latest value is added to `setpoint`, to move it.'
    )
    setpoint_field: str | None = setting(
        TEXT, None, "That value's place in the message, such as `pose.position.x`."
    )
    setpoint_frame: str | None = setting(
        TEXT, None, 'Another name for the frame of a pose, in which its goals may come too.'
    )
    bounds: tuple[float, float] | None = setting(
        INTERVAL, None, 'Outside `[low, high]` the controller sends the safe command.'
    )
    frame: str | None = setting(TEXT, None, 'The child frame to pick from a TF topic.')
    parent: str | None = setting(
        TEXT, None, 'The frame to express `frame` in. Default: its parent in the TF tree.'
    )

    sum_of: tuple[tuple[str, float], ...] | None = setting(
        TERMS,
        None,
        "It is not measured, but is this weighted sum of the agent's measured states: "
        '`{name: weight}`.',
    )

    def smoothing(self, period: float) -> float:
        """Return a in the derivative's filter v ← a·v + (1 − a)·Δx/Δt, run once a `period`."""
        time_constant = self.filter or 0.0
        return time_constant / (time_constant + period)


@dataclass(frozen=True)
class Input(Signal):
    """A signal that a controller commands. With `safe: hold` it `holds`, and `safe` is zero."""

    limits: tuple[float, float] | None = setting(
        INTERVAL, None, 'Commands stay within `[low, high]`.'
    )
    probe: float | None = setting(
        {'type': 'number', 'minimum': 0},
        None,
        'Largest value of the probing signal. Default: an eighth of the span of `limits`, or 1; '
        'more, within `limits`, while a fleet that is to be caught runs away.',
    )
    rate_limit: float | None = setting(POSITIVE, None, 'Largest change of the command.', '1/s')
    safe: float = setting(
        {'type': ['number', 'string'], 'pattern': f'^{HOLD}$', 'examples': [HOLD]},
        0.0,
        'The command to send when control is not possible, or `hold` for the last good one.',
    )
    array: tuple[float, ...] | None = setting(
        {'type': 'array', 'items': NUMBER_OR_NULL, 'minItems': 1},
        None,
        'The whole array that `field` is an entry of: its length, and what to send in the entries '
        'that no input sets, with `null` for NaN. It is needed if there are any such.',
    )
    named_like_a_state: bool = False
    applied_topic: str | None = setting(
        TEXT,
        None,
        'A topic with what really reached the actuator, after a multiplexer or an operator. Laws '
        'and fits use it in place of what was sent.',
    )
    applied_field: str | None = setting(
        TEXT, None, "That value's place in the message. Default: as `field`."
    )
    holds: bool = False

    @property
    def label(self) -> str:
        """The name that is unique in the fleet."""
        return f'{super().label}.command' if self.named_like_a_state else super().label

    @property
    def amplitude(self) -> float:
        """The largest value of the probing signal."""
        if self.probe is not None:
            return self.probe
        span = self.limits[1] - self.limits[0] if self.limits else math.inf
        return span / 8 if span < 1e300 else 1.0

    @property
    def rounding(self) -> float:
        """How far what is applied may be from what was sent, and be no takeover."""
        span = self.limits[1] - self.limits[0] if self.limits else math.inf
        return ROUNDING * (span if span < 1e300 else 8 * self.amplitude)

    @property
    def as_applied(self) -> Input:
        """The same input where it shows what really acted."""
        if not self.applied_topic:
            return self
        field = self.applied_field or self.field
        return dataclasses.replace(self, topic=self.applied_topic, field=field, type=None)
