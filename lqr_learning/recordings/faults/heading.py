"""A base that is commanded in its own frame, but whose position is in a fixed one."""

from __future__ import annotations

import re
from collections.abc import Iterator

from lqr_learning.errors import listing
from lqr_learning.fleet.fleet import Agent, Fleet
from lqr_learning.fleet.signals import Signal
from lqr_learning.recordings.frames.tree import frames_of

_POSITION = re.compile(r'(?:^|(?:position|translation)\W)([xy])$')
_DRIVE = re.compile(r'linear\W([xy])$')


def heading_notes(fleet: Fleet) -> Iterator[str]:
    """Yield a warning if a linear fit of some agents can hold only at the recorded heading."""
    if names := [agent.name for agent in fleet.agents if _needs_base(agent)]:
        yield (
            f'The position of {listing(names)} is in a fixed frame, but a Twist commands a robot '
            'in its own. The gain holds only near the heading of this recording, and may be '
            'unstable at another. Add the yaw as a state and declare `base`, unless the robot '
            'never turns or takes its commands in the fixed frame.'
        )


def _needs_base(agent: Agent) -> bool:
    """Tell by the fields: x and y of a pose. With x alone, it may well be a cart on a rail."""
    axes = {match[1] for state in agent.states if (match := _POSITION.search(_field(state)))}
    driven = any(_DRIVE.search(_field(signal)) for signal in agent.inputs)
    return agent.base is None and len(axes) == 2 and driven


def _field(signal: Signal) -> str:
    return (signal.field or (signal.name if frames_of(signal) else '')).strip()
