"""Messages that say by themselves that they hold no measurement.

The readers of recordings and the live controllers share these rules through `FieldReader`. Each
rule also takes a message whose numbers are arrays, and then answers for each entry.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

SENT_AS_ZEROS = 'sent as zeros'
MARKED_ABSENT = 'marked as absent'

_POSE_PARTS = (('position', 'orientation'), ('translation', 'rotation'))


@dataclass(frozen=True)
class Void:
    """One way in which a part of a message can be empty.

    `applies` tests that part. `reason` counts such samples, and `why` is a sentence for the user.
    """

    applies: Callable[[Any], Any]
    reason: str
    why: str


def is_zero_quaternion(q: Any) -> Any:
    """Tell whether a quaternion is all zero, which is no rotation at all."""
    return (q.w == 0) & (q.z == 0) & (q.y == 0) & (q.x == 0)


def is_zero_pose(position: Any, q: Any) -> Any:
    """Tell whether a pose is all zero, as motion capture sends a body that it has lost.

    A zero quaternion beside another position only means that the orientation is not filled in.
    """
    unset = q.w == 0
    if unset is False:
        return False
    return is_zero_quaternion(q) & (position.x == 0) & (position.y == 0) & (position.z == 0)


def is_marked_absent(covariance: Sequence[Any]) -> Any:
    """Tell whether a covariance opens with −1, by which an Imu says that it has no such reading."""
    return covariance[0] == -1


def voids(node: Any, field: str) -> Iterator[Void]:
    """Yield the ways in which messages of this type can leave `field` of their part `node` void."""
    for place, turn in _POSE_PARTS:
        if field in (place, turn) and _is_pose(node, place, turn):
            yield _zero_pose(place, turn)
    covariance = f'{field}_covariance'
    if len(getattr(node, covariance, ())) == 9:
        yield Void(
            lambda part: is_marked_absent(getattr(part, covariance)),
            MARKED_ABSENT,
            f'Its `{covariance}` opens with -1, which marks `{field}` as absent.',
        )


def _is_pose(node: Any, place: str, turn: str) -> bool:
    return hasattr(getattr(node, place, None), 'z') and hasattr(getattr(node, turn, None), 'w')


def _zero_pose(place: str, turn: str) -> Void:
    return Void(
        lambda part: is_zero_pose(getattr(part, place), getattr(part, turn)),
        SENT_AS_ZEROS,
        f'Its `{place}` and `{turn}` are all zero, which is no pose.',
    )
