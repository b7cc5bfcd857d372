"""One agent's states that come from one TF frame."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

from lqr_learning.control.source import Source
from lqr_learning.control.stream import Stream, Values
from lqr_learning.recordings.frames.latest import FrameReader


class FrameSource(Source):
    """Every robot's transforms share the topic, so most messages hold no sample of this frame."""

    shares_topic = True
    _stamp = 0

    @cached_property
    def frames(self) -> FrameReader:
        """The transforms that have been heard."""
        return FrameReader(self.signals, self._period)

    def read(self, message: Any) -> Values:
        """Return the signals, or None for each if the message holds no new pose of the frame."""
        if (sample := self.frames.read(message)) is not None:
            values, self._stamp = sample
            if not math.isnan(sum(values)):
                return values
            self._void = f'{self.signals[0].label} had no pose'
        return [None] * len(self.signals)

    def admit(self, values: Values, stamp: int, now: float, screened: bool) -> Stream | None:
        """Return the stream that a pose continues, unless two broadcasters disagree about it."""
        if screened and (dispute := self.frames.take_dispute()):
            self.screen.dispute(dispute, now)
        return super().admit(values, stamp, now, screened)

    def frame_of(self, k: int) -> str:
        """Return the frame that the pose is expressed in, if that is known."""
        return self.frames.parent

    def stamp_of(self, message: Any) -> int:
        """Return the stamp of the pose that `read` gave last."""
        return self._stamp

    def complaint(self, message: Any, now: float, timeout: float) -> str | None:
        """Return why the frame has no pose, or what else is wrong."""
        if now - self.received > timeout and (problem := self.frames.problem()):
            return f'{self.signals[0].label}: {problem.rstrip(".")}'
        return super().complaint(message, now, timeout)
