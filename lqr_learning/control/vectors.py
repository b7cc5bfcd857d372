"""Short vectors as lists, which at two or three entries are much quicker than arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from operator import mul

Vector = list[float]
Limits = Sequence[tuple[float, float]]


def dot(a: Sequence[float], b: Sequence[float]) -> float:
    """Return a·b."""
    return float(sum(map(mul, a, b)))


def plus(a: Sequence[float], factor: float, b: Sequence[float]) -> Vector:
    """Return a + factor·b."""
    return [x + factor * y for x, y in zip(a, b, strict=True)]


def turned(v: Sequence[float], angle: float) -> Vector:
    """Return v turned about the z axis."""
    cos, sin = math.cos(angle), math.sin(angle)
    return [cos * v[0] - sin * v[1], sin * v[0] + cos * v[1], *v[2:]]


def clipped(u: Sequence[float], limits: Limits) -> Vector:
    """Return each entry within its limits."""
    return [min(max(value, low), high) for value, (low, high) in zip(u, limits, strict=True)]
