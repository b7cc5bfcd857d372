"""Choose a velocity within the bounds that other robots set."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from lqr_learning.control.vectors import Vector, dot, plus
from lqr_learning.gain.guard import SLACK, SWEEPS, VEER


class Bound(NamedTuple):
    """The unit vector towards another robot, the speed that is allowed that way, and the room."""

    towards: Vector
    speed: float
    room: float
    robot: str


def steered(wanted: Vector, bounds: Sequence[Bound], most: float) -> Vector:
    """Return the allowed velocity nearest to the wanted one, with a detour of at `most` that speed.

    The more is blocked, the further it turns. All robots veer right, so two that meet pass.
    """
    w = _projected(wanted, bounds, 0.0)
    if speed := math.hypot(*wanted):
        turn, (x, y, z) = VEER * math.dist(wanted, w) / speed, (*wanted, 0.0)[:3]
        right = [y + z * abs(z) / speed, -x, 0.0][: len(w)]
        veered = plus([math.cos(turn) * value for value in wanted], math.sin(turn), right)
        veered = _projected(veered, bounds, 0.0)
        # The faster way prevails. In an even blend, a slide to the left and a veer would cancel.
        ahead, aside = ((math.hypot(*way) / speed) ** 4 for way in (w, veered))
        share, detour = aside / (ahead + aside + SLACK**4), plus(veered, -1.0, w)
        w = plus(w, share * most / max(math.hypot(*detour), most), detour)
    # It backs away from those that are too near, as far as that takes it nearer to no other.
    return _projected(_projected(w, bounds, -math.inf), bounds, 0.0)


def allowed_share(velocities: Sequence[Vector], bounds: Sequence[Bound]) -> float:
    """Return the share of some velocities that nears no robot faster than is allowed."""
    share = 1.0
    for w in velocities:
        slack = SLACK * math.hypot(*w)
        for bound in bounds:
            if (nearing := dot(bound.towards, w)) > (allowed := max(bound.speed, 0.0) + slack):
                share = min(share, allowed / nearing)
    return share


def _projected(w: Vector, bounds: Sequence[Bound], least: float) -> Vector:
    """Project onto the half-spaces by Hildreth's method, with no bound's speed below `least`."""
    pushes = [0.0] * len(bounds)
    for _ in range(SWEEPS):
        before = w
        for j, bound in enumerate(bounds):
            if more := max(dot(bound.towards, w) - max(bound.speed, least), -pushes[j]):
                pushes[j] += more
                w = plus(w, -more, bound.towards)
        if w is before:
            break
    return w
