"""Quaternions (x, y, z, w) and their angles about the fixed x, y and z axes, as in REP 103."""

from __future__ import annotations

import math
from typing import Any

# Numbers, or arrays of them for many samples at once.
Quaternion = tuple[Any, Any, Any, Any]


def parts_of(q: Any) -> Quaternion:
    """Return the parts of a Quaternion message, or of an array [w, x, y, z] as PX4 has them."""
    if hasattr(q, 'w'):
        return q.x, q.y, q.z, q.w
    return q[1], q[2], q[3], q[0]


def euler_angle(q: Any, angle: str) -> float:
    """Return the roll, pitch or yaw of an orientation in a message."""
    return angle_of(angle, *map(float, parts_of(q)))


def angle_of(angle: str, x: float, y: float, z: float, w: float) -> float:
    """Return roll, pitch or yaw. Neither the sign nor the length of the quaternion matters."""
    norm = x * x + y * y + z * z + w * w
    if not 0 < norm < math.inf:
        return math.nan
    if angle == 'yaw':
        return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    if angle == 'roll':
        return math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z)
    return math.asin(max(-1.0, min(1.0, 2 * (w * y - z * x) / norm)))


def angles_of(angle: str, q: Quaternion) -> list[float]:
    """Return one angle of each quaternion, given an array for each part."""
    return [angle_of(angle, *parts) for parts in zip(*(part.tolist() for part in q), strict=True)]


def from_angles(roll: float, pitch: float, yaw: float) -> Quaternion:
    """Return the unit quaternion with these angles."""
    cr, cp, cy = (math.cos(angle / 2) for angle in (roll, pitch, yaw))
    sr, sp, sy = (math.sin(angle / 2) for angle in (roll, pitch, yaw))
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )
