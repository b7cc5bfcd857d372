"""The latest pose of one frame, for a controller."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lqr_learning.fleet.signals import Signal
from lqr_learning.recordings.fields import stamp_ns, topic_of
from lqr_learning.recordings.frames.transforms import UNKNOWN, Transform, transform_in
from lqr_learning.recordings.frames.tree import (
    AXES,
    Chain,
    Link,
    coordinate_of,
    find_chain,
    frames_of,
    links_in,
    pose_along,
    why_no_chain,
)
from lqr_learning.recordings.rotations import angle_of

# A moving link that has missed this many of its own periods is no longer known.
MISSED = 5
# Another link sets the pace once it has moved this many times as often, so that equals do not swap.
OVERTAKES = 1.5


@dataclass
class _Latest:
    """A link's last transform. `moves` counts its changes, and `period` is in nanoseconds."""

    transform: Transform
    stamp: int
    static: bool
    moves: int = 0
    period: float = 0.0

    def update(self, transform: Transform, stamp: int) -> None:
        if (step := stamp - self.stamp) > 0:
            usual = self.period or step
            self.period = usual + (min(step, MISSED * usual) - usual) / 8
        self.moves += transform != self.transform and not self.static
        self.transform, self.stamp = transform, stamp

    def is_stale(self, stamp: int) -> bool:
        return self.moves > 0 and stamp - self.stamp > MISSED * self.period > 0


class FrameReader:
    """Reads states that share a topic, a `frame` and a `parent`.

    The link of the chain that moves most often sets the pace: each of its transforms gives a
    sample, with its stamp, and with the latest transforms of the other links.
    """

    def __init__(self, signals: Sequence[Signal]) -> None:
        frames = frames_of(signals[0])
        assert frames
        self._frames, self._topic = frames, topic_of(signals[0])
        self._coordinates = [coordinate_of(signal) for signal in signals]
        self._links: dict[Link, _Latest] = {}
        self._chain: Chain | None = None
        self._pace: Link | None = None

    def take_static(self, message: Any) -> None:
        """Take in a message of the static topic."""
        self._take(message, static=True)

    def read(self, message: Any) -> tuple[list[float], int] | None:
        """Return the values and their stamp, or None if the message has no new pose of the frame.

        The values are NaN if a link is void or has fallen silent.
        """
        news = self._take(message, static=False)
        if self._chain is None or not news or (pace := self._pacemaker(self._chain)) not in news:
            return None
        links, stamp = self._links, self._links[pace].stamp
        pose = pose_along(
            self._chain, lambda k: UNKNOWN if links[k].is_stale(stamp) else links[k].transform
        )
        values = [
            pose[AXES.index(name)] if name in AXES else angle_of(name, *pose[3:])
            for name in self._coordinates
        ]
        return values, stamp

    def problem(self) -> str | None:
        """Return why the frame has no pose, unless that is only silence on the topic."""
        if self._chain is None:
            return why_no_chain(self._links, *self._frames, self._topic) if self._links else None
        if all(self._links[link].static for link in self._chain):
            return f'only static transforms lead to {self._frames[0]!r}, so it never moves.'
        stamp = self._links[self._pacemaker(self._chain)].stamp
        for link in self._chain:
            name = f'the transform from {link[0]!r} to {link[1]!r} on {self._topic}'
            if math.isnan(sum(self._links[link].transform)):
                return f'{name} is all zero or not finite.'
            if self._links[link].is_stale(stamp):
                return f'{name} has stopped coming.'
        return None

    def _take(self, message: Any, static: bool) -> list[Link]:
        news, known = [], len(self._links)
        for link, stamped in links_in(message, self._topic):
            if self._chain is None or link in self._chain:
                transform, stamp = transform_in(stamped.transform), stamp_ns(stamped)
                if link in self._links:
                    self._links[link].update(transform, stamp)
                else:
                    self._links[link] = _Latest(transform, stamp, static)
                self._links[link].static &= static
                news.append(link)
        if self._chain is None and len(self._links) > known:
            self._chain = find_chain(self._links, *self._frames)
        return news

    def _pacemaker(self, chain: Chain) -> Link:
        links = self._links
        best = max(chain, key=lambda link: (not links[link].static, links[link].moves))
        pace = self._pace
        if (
            pace is None
            or links[pace].static
            or links[best].moves > OVERTAKES * links[pace].moves + 1
        ):
            self._pace = pace = best
        return pace
