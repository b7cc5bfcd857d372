"""The errors that the package raises on purpose."""

from __future__ import annotations

import difflib
import enum
import sys
from collections.abc import Iterable


class LqrLearningError(Exception):
    """An error whose message is written for the user."""


class InputError(LqrLearningError, ValueError):
    """A file, argument or array is not valid. The command line exits with status 2."""


class Cause(str, enum.Enum):
    """Why the data supports no gain."""

    TOO_SHORT = 'too_short'
    NO_PROBE = 'no_probe'
    NARROW_PROBE = 'narrow_probe'
    INPUTS_TOGETHER = 'inputs_together'
    NOT_EXCITED = 'not_excited'
    TOO_NOISY = 'too_noisy'
    MISSING_STATE = 'missing_state'
    NONLINEAR = 'nonlinear'
    NOT_STABILIZABLE = 'not_stabilizable'
    GRAPH = 'graph'
    LOOP_TOO_SLOW = 'loop_too_slow'
    UNSTABLE = 'unstable'
    STRING_UNSTABLE = 'string_unstable'
    UNGUARDED = 'unguarded'
    METHOD_FAILED = 'method_failed'


class Refusal(LqrLearningError):
    """The data does not support a gain. The command line exits with status 3."""

    def __init__(self, cause: Cause, message: str) -> None:
        super().__init__(cause, message)
        self.cause = cause
        self.message = message

    def __str__(self) -> str:
        return self.message


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    texts = [str(name) for name in names]
    rest = f' and {len(texts) - most} more' if len(texts) > most else ''
    return ', '.join(texts[:most]) + rest


def suggest(name: str, known: Iterable[str], kind: str) -> str:
    """Return a sentence with the known names nearest to a misspelt one. `kind` is a plural."""
    names = list(known)
    if not names:
        return f'There are no {kind}.'
    folded = {candidate.casefold(): candidate for candidate in names}
    near = [folded[match] for match in difflib.get_close_matches(name.casefold(), folded, n=3)]
    everything = f'The {kind} are {listing(names)}.'
    if not near or len(near) == len(names):
        return everything
    return f'Did you mean {" or ".join(map(repr, near))}? {everything}'


def missing_library(error: ImportError) -> str:
    """Return sentences that name the library that did not load, the interpreter and the remedy."""
    name = (error.name or '').partition('.')[0]
    if name == 'rclpy' or name.endswith(('_msgs', '_srvs', '_interfaces')):
        remedy = 'Source a ROS 2 installation, or install the extra `lqr_learning[ros]`'
    else:
        package = {'yaml': 'PyYAML', 'backports': 'backports.zstd'}.get(name, name)
        remedy = f'Install it for this Python: `{sys.executable} -m pip install {package or "..."}`'
    return (
        f'The library {name or "that is needed"} cannot be loaded by {sys.executable}: '
        f'{str(error).rstrip(".")}. {remedy}. See docs/install.md.'
    )
