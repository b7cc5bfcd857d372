"""Rigid transforms as seven numbers: a translation, then a unit quaternion (x, y, z, w).

Each number may be an array, for many samples at once.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

Transform = Sequence[Any]

UNKNOWN = (math.nan,) * 7


def transform_in(message: Any) -> Transform:
    """Return a Transform message's numbers, or UNKNOWN if it has no rotation, as in tf2."""
    p, q = message.translation, message.rotation
    length = math.hypot(q.x, q.y, q.z, q.w)
    if not 0 < length < math.inf:
        return UNKNOWN
    return p.x, p.y, p.z, q.x / length, q.y / length, q.z / length, q.w / length


def compose(outer: Transform, inner: Transform) -> Transform:
    """Return the pose of c in a, given that of b in a and that of c in b."""
    px, py, pz, x, y, z, w = outer
    vx, vy, vz, a, b, c, d = inner
    tx, ty, tz = 2 * (y * vz - z * vy), 2 * (z * vx - x * vz), 2 * (x * vy - y * vx)
    return (
        px + vx + w * tx + y * tz - z * ty,
        py + vy + w * ty + z * tx - x * tz,
        pz + vz + w * tz + x * ty - y * tx,
        w * a + x * d + y * c - z * b,
        w * b - x * c + y * d + z * a,
        w * c + x * b - y * a + z * d,
        w * d - x * a - y * b - z * c,
    )


def inverse(transform: Transform) -> Transform:
    """Return the pose of a in b, given that of b in a."""
    px, py, pz, x, y, z, w = transform
    return compose((0.0, 0.0, 0.0, -x, -y, -z, w), (-px, -py, -pz, 0.0, 0.0, 0.0, 1.0))
