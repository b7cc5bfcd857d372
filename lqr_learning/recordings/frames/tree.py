"""Which frame hangs from which, and which numbers of a pose a fleet's states ask for."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from functools import reduce
from typing import Any

from lqr_learning.errors import InputError, suggest
from lqr_learning.fleet.signals import Signal
from lqr_learning.recordings.frames.transforms import Transform, compose, inverse
from lqr_learning.recordings.paths import ANGLES

# A parent frame and its child.
Link = tuple[str, str]
# The links from one frame to another, in order, and whether each is passed from child to parent.
Chain = dict[Link, bool]

AXES = ('x', 'y', 'z')

_FIELD = re.compile(
    r'(?:transform\W)?(?:(?:translation\W)?([xyz])|(?:rotation\W)?(roll|pitch|yaw))'
)


def frames_of(signal: Signal) -> tuple[str, str] | None:
    """Return a state's frame and its parent, which may be empty, or None if it is not from TF."""
    frame, parent = getattr(signal, 'frame', None), getattr(signal, 'parent', None)
    return (_plain(frame), _plain(parent or '')) if frame else None


def static_topic(topic: str) -> str:
    """Return the topic with the static transforms that go with a TF topic."""
    return f'{topic}_static'


def coordinate_of(signal: Signal) -> str:
    """Return which of `AXES` or `ANGLES` a state is, by its `field` or else by its name."""
    text = (signal.field or signal.name).strip().lstrip('./')
    if match := _FIELD.fullmatch(text):
        return match[1] or match[2]
    known = [f'translation.{axis}' for axis in AXES] + [f'rotation.{angle}' for angle in ANGLES]
    problem = f'has no {text!r}' if signal.field else 'needs a `field`'
    raise InputError(f'{signal.label}: a `frame` {problem}. {suggest(text, known, "fields")}')


def _plain(frame: str) -> str:
    return frame.strip().lstrip('/')


def links_in(message: Any, topic: str) -> Iterator[tuple[Link, Any]]:
    """Yield each link in a TFMessage, with its TransformStamped."""
    if not hasattr(message, 'transforms'):
        raise InputError(f'{topic} holds no transforms, so no `frame` can be picked from it.')
    for stamped in message.transforms:
        yield (_plain(stamped.header.frame_id), _plain(stamped.child_frame_id)), stamped


def find_chain(links: Collection[Link], frame: str, parent: str) -> Chain | None:
    """Return the shortest way from a frame to `parent`, or to its own parent if that is empty."""
    if not parent:
        return next(({link: True} for link in links if link[1] == frame), None)
    ways: dict[str, Chain] = {frame: {}}
    reached = [frame]
    for here in reached:
        for link in links:
            above, below = link
            there = above if here == below else below
            if here in link and there not in ways:
                ways[there] = {**ways[here], link: here == below}
                reached.append(there)
    return ways.get(parent) or None


def pose_along(chain: Chain, transform_of: Callable[[Link], Transform]) -> Transform:
    """Return the pose of the chain's first frame in its last."""
    parts = [
        transform_of(link) if up else inverse(transform_of(link)) for link, up in chain.items()
    ]
    return reduce(compose, reversed(parts))


def why_no_chain(links: Collection[Link], frame: str, parent: str, topic: str) -> str:
    """Return a sentence on why `find_chain` gave None."""
    known = sorted({name for link in links for name in link} - {''})
    for name in filter(None, (frame, parent)):
        if name not in known:
            return f'there is no frame {name!r} on {topic}. {suggest(name, known, "frames")}'
    if parent in ('', frame):
        return f'{frame!r} has no pose of its own on {topic}. Give it another frame as `parent`.'
    return f'no transforms on {topic} or {static_topic(topic)} join {frame!r} to {parent!r}.'
