"""One link of a TF tree as it is heard live: its pace, its silence, and a second broadcaster."""

from __future__ import annotations

import math

from lqr_learning.recordings.frames.transforms import UNKNOWN, Transform

# A link is no longer known once it has missed the first number of its own periods, or the second if
# those take more than so many nanoseconds.
MISSED, MISSED_IF_SLOW, SLOW = 5, 2.5, 0.5e9
# A link that has come fewer times than this may be a fixed one, on the wrong topic.
REGULAR = 4
# A jump is this many times the usual step, and at least so many metres or radians.
JUMP, LEAST_JUMP = 8.0, 0.02
# A jump that ends within this share of its length from where the last one began has come back.
RETURN = 0.25
# A transform is early within this share of the link's period.
EARLY = 0.75
# So many returns are two broadcasters. They are forgotten after so many nanoseconds, or transforms.
RETURNS, CALM, LEAST_CALM = 2, 1.25e9, 8


class LiveLink:
    """A link's last transform. `moves` counts its changes, and `period` is in nanoseconds.

    A broadcaster may date its transforms ahead, as AMCL does. So silence is judged by `heard`: the
    stamp of the first pose that was put together after the link's last transform came.
    """

    def __init__(self, transform: Transform, stamp: int, static: bool) -> None:
        self.transform, self.stamp, self.static = transform, stamp, static
        self.moves, self.period = 0, 0.0
        self.heard: int | None = None
        self.is_disputed = False
        self._count = 1
        # The last transform whether or not it was believed, and the one before the last jump.
        self._last = transform
        self._left: Transform = UNKNOWN
        self._last_stamp, self._usual = stamp, 0.0
        self._returns = self._calm = 0

    def update(self, transform: Transform, stamp: int, static: bool) -> bool:
        """Take in a transform, and tell whether it is believed. A jump off the beat is not yet."""
        self.static &= static
        step, self._last_stamp = stamp - self._last_stamp, stamp
        early = stamp - self.stamp < EARLY * self.period
        jumped = not self.static and self._has_jumped(transform)
        self._count, self.heard = self._count + 1, None
        if step > 0:
            usual = self.period or step
            self.period = usual + (min(step, MISSED * usual) - usual) / 8
        if jumped and (early or self._returns) and _apart(transform, self.transform) > self._least:
            return False
        self.moves += transform != self.transform and not self.static
        self.transform, self.stamp = transform, stamp
        return True

    def date(self, stamp: int) -> None:
        """Note that a pose with this stamp is put together."""
        if self.heard is None:
            self.heard = stamp

    def is_stale(self, stamp: int) -> bool:
        """Tell whether the link has fallen silent by the time of a pose."""
        if self.static or self.heard is None or not (self.moves or self.is_regular):
            return False
        longest = min(MISSED * self.period, max(MISSED_IF_SLOW * self.period, SLOW))
        return stamp - self.heard > longest > 0

    @property
    def is_regular(self) -> bool:
        """It has come often enough to have a pace."""
        return self._count >= REGULAR

    @property
    def _least(self) -> float:
        return max(JUMP * self._usual, LEAST_JUMP)

    def _has_jumped(self, transform: Transform) -> bool:
        """Tell whether a transform is far from the last one, and count the jumps that come back."""
        step, back = _apart(transform, self._last), _apart(transform, self._left)
        jumped = step > self._least
        returned = jumped and back < RETURN * step
        if math.isfinite(step):
            self._usual += ((back if returned else min(step, self._least)) - self._usual) / 8
        self._calm = 0 if returned else self._calm + 1
        if self._calm > LEAST_CALM and self._calm * self.period > CALM:
            self._returns = 0
        self._returns += returned
        self.is_disputed = returned and self._returns >= RETURNS
        self._left, self._last = self._last if jumped else self._left, transform
        return jumped


def _apart(a: Transform, b: Transform) -> float:
    """Return the distance between two transforms, with a radian as a metre. NaN if one is void."""
    alike = abs(a[3] * b[3] + a[4] * b[4] + a[5] * b[5] + a[6] * b[6])
    return math.hypot(math.dist(a[:3], b[:3]), 2 * math.sqrt(abs(1 - alike * alike)))
