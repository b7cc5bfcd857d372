"""Follow a `FieldPath` through messages: one at a time, or many alike at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from operator import attrgetter
from typing import Any

import numpy as np

from lqr_learning.recordings.faults.samples import Void, voids
from lqr_learning.recordings.paths import FieldPath, Named, Step
from lqr_learning.recordings.rotations import angles_of, euler_angle, parts_of

# What a path raises in a message that lacks its joint or index.
_LACKING = ValueError, IndexError, AttributeError, TypeError


def step_into(message: Any, node: Any, step: Step) -> Any:
    """Return the part of `node`, itself a part of `message`, that one step leads to."""
    if isinstance(step, str):
        return getattr(node, step)
    return node[step if isinstance(step, int) else getattr(message, step.names).index(step.name)]


def follow(message: Any, steps: Sequence[Step]) -> Any:
    """Return the part of a message that the steps lead to."""
    node = message
    for step in steps:
        node = step_into(message, node, step)
    return node


def row_getter(paths: Sequence[FieldPath]) -> Callable[[Any], list[float]]:
    """Return a function from a message to its numbers, with NaN for those that it lacks."""
    getters = [_getter(path) for path in paths]

    def each(message: Any) -> list[float]:
        return [get(message) for get in getters]

    ends = [path.steps[1] for path in paths if len(path.steps) == 2 and not path.angle]
    joints = [step for step in ends if isinstance(step, Named)]
    if len(joints) < len(paths):
        return each
    # Joints seldom change their order, so their places are looked up only when the names differ.
    known: list[str] | None = None
    places: list[tuple[str, int]] = []
    key = joints[0].names

    def by_place(message: Any) -> list[float]:
        nonlocal known, places
        names = getattr(message, key)
        try:
            if names != known:
                pairs = zip(paths, joints, strict=True)
                places = [(str(path.steps[0]), names.index(joint.name)) for path, joint in pairs]
                known = list(names)
            return [float(getattr(message, array)[k]) for array, k in places]
        except (ValueError, IndexError):
            return each(message)

    return by_place


def _getter(path: FieldPath) -> Callable[[Any], float]:
    steps, angle = path.steps, path.angle
    way = [step for step in steps if isinstance(step, str)]
    if not angle and len(way) == len(steps):
        return attrgetter('.'.join(way))

    def walk(message: Any) -> float:
        try:
            node = follow(message, steps)
            return euler_angle(node, angle) if angle else float(node)
        except _LACKING:
            return math.nan

    return walk


def column_of(path: FieldPath, columns: Any) -> Any:
    """Return the numbers in a message whose fields hold an entry for each of many, or NaN."""
    try:
        node = follow(columns, path.steps)
        with np.errstate(invalid='ignore'):  # Corrupt bytes may be a signalling NaN.
            return angles_of(path.angle, parts_of(node)) if path.angle else node + np.zeros(1)
    except _LACKING:
        return math.nan


def voids_on(path: FieldPath, message: Any) -> Iterator[tuple[tuple[Step, ...], Void]]:
    """Yield each rule that can void a path, as a test of the whole message, and where it looks."""
    for k, step in enumerate(path.steps):
        way = path.steps[:k]
        try:
            node = follow(message, way)
        except _LACKING:
            return
        if isinstance(step, str):
            for void in voids(node, step):
                yield way, replace(void, applies=_at(way, void.applies))


def _at(way: Sequence[Step], test: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def applies(message: Any) -> Any:
        try:
            return test(follow(message, way))
        except _LACKING:
            return False

    return applies if way else test
