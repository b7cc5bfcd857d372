"""The latest pose of one frame, for a controller."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from lqr_learning.fleet.signals import Signal
from lqr_learning.recordings.fields import stamp_ns, topic_of
from lqr_learning.recordings.frames.link import LiveLink
from lqr_learning.recordings.frames.transforms import UNKNOWN, transform_in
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

# Another link sets the pace once it has moved this many times as often, so that equals do not swap.
OVERTAKES = 1.5
# A link is too slow to set the pace at this many times the period of the loop and the fastest link.
SLOWER = 1.5


class FrameReader:
    """Reads states that share a topic, a `frame` and a `parent`.

    One link of the chain sets the pace: each of its transforms gives a sample, with its stamp, and
    with the latest transforms of the other links. Of the links that come fast enough for a loop
    with this `period`, it is the one that moves most often.
    """

    def __init__(self, signals: Sequence[Signal], period: float | None = None) -> None:
        frames = frames_of(signals[0])
        assert frames
        self._frames, self._topic = frames, topic_of(signals[0])
        self._coordinates = [coordinate_of(signal) for signal in signals]
        self._links: dict[Link, LiveLink] = {}
        self._period = (period or 0.0) * 1e9
        self._dispute: str | None = None
        self._chain: Chain | None = None
        self._pace: Link | None = None

    @property
    def parent(self) -> str:
        """The frame that the pose is expressed in, or nothing while that is not known."""
        return self._frames[1] or (next(iter(self._chain))[0] if self._chain else '')

    def take_dispute(self) -> str | None:
        """Return which link two broadcasters have disagreed about since the last call, if any."""
        dispute, self._dispute = self._dispute, None
        return dispute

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
        for link in self._chain:
            links[link].date(stamp)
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
                live = self._links.get(link)
                if live is None:
                    live = self._links[link] = LiveLink(transform, stamp, static)
                    news.append(link)
                elif live.update(transform, stamp, static):
                    news.append(link)
                if live.is_disputed and self._chain:
                    self._dispute = (
                        f'two broadcasters send the link from {link[0]!r} to {link[1]!r}'
                    )
        if self._chain is None and len(self._links) > known:
            self._chain = find_chain(self._links, *self._frames)
        return news

    def _pacemaker(self, chain: Chain) -> Link:
        links = self._links
        moving = [link for link in chain if not links[link].static] or list(chain)
        fastest = min(links[link].period or math.inf for link in moving)
        known = any(links[link].is_regular for link in moving)
        longest = SLOWER * max(fastest, self._period) if known else math.inf
        fast = [link for link in moving if (links[link].period or math.inf) <= longest]
        best, pace = max(fast, key=lambda link: links[link].moves), self._pace
        if (
            pace is None
            or pace not in fast
            or links[best].moves > OVERTAKES * links[pace].moves + 1
        ):
            self._pace = pace = best
            for link in chain:
                links[link].heard = None  # Another link's stamps may be another clock's.
        return pace
