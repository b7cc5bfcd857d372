"""A mobile base: an agent whose pose is in a fixed frame and whose commands are in its own."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from lqr_learning.errors import suggest
from lqr_learning.fleet.document import Document
from lqr_learning.fleet.setting import FLAG, POSITIVE, TEXT, build_section, setting
from lqr_learning.fleet.signals import Input, State

_NAMES = {'type': 'array', 'items': TEXT, 'maxItems': 3}


@dataclass(frozen=True)
class Base:
    """Which of an agent's signals, by name, are its pose and its drive."""

    pose: tuple[str, str, str] = setting(
        {**_NAMES, 'minItems': 3}, None, 'The states that are x, y and heading in a fixed frame.'
    )
    drive: tuple[str, ...] = setting(
        {**_NAMES, 'minItems': 2},
        None,
        "The inputs in the robot's frame: `[forward, turn]` for a differential drive, or "
        '`[forward, left, turn]` for a holonomic base.',
    )
    point: float = setting(
        POSITIVE,
        0.1,
        'With a differential drive, x and y are those of the point this far ahead of the axle.',
        'm',
    )
    turn_with_goal: bool = setting(
        FLAG,
        False,
        "Turn the setpoints of x and y about the goal, by what the heading's `setpoint_topic` "
        'says. A formation then turns as one body.',
    )

    def has_geometry_of(self, other: Base | None) -> bool:
        """Tell whether a law for this base is one for the other too."""
        same = other and (self.pose, self.drive, self.reach) == (
            other.pose,
            other.drive,
            other.reach,
        )
        return bool(same)

    @property
    def holonomic(self) -> bool:
        """Whether it can move sideways, so that `point` plays no part."""
        return len(self.drive) == 3

    @property
    def reach(self) -> float:
        """How far ahead of its position the point is that x and y are held at."""
        return 0.0 if self.holonomic else self.point


def read_base(
    document: Document, agent: str, states: Sequence[State], inputs: Sequence[Input]
) -> Base | None:
    """Return the agent's `base`, if it has one, after checking the names in it."""
    declared = document.data['agents'][agent].get('base')
    if declared is None:
        return None
    measured = [s.name for s in states if not (s.derivative_of or s.sum_of or s.disturbance)]
    commanded = [signal.name for signal in inputs]
    for key, known, kind in ('pose', measured, 'measured state'), ('drive', commanded, 'input'):
        place, names = ('agents', agent, 'base', key), declared[key]
        for name in names:
            if name not in known:
                hint = suggest(name, known, f'{kind}s')
                raise document.error(place, f'{agent} has no {kind} {name!r}. {hint}')
            if names.count(name) > 1:
                raise document.error(place, f'{name!r} is given twice.')
    return build_section(Base, declared)
