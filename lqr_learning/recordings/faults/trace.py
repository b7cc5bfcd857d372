"""What the rules share: one state's samples, its agent's commands, and measures of its steps."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.errors import listing
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.recordings.alignment.track import Ledger, Track
from lqr_learning.recordings.recording import Stream

# With fewer samples than this, nothing is known of what is usual.
FEWEST = 50
# A quantile of this many samples is as good as that of all.
_ENOUGH = 500
# A state may answer a command up to this many samples later.
_DEAD_TIME = 10
# Fewer large changes of a command than this do not show how a state usually answers them.
_RARE = 10
_MOST_SAID = 4

# The times and the values of one input.
Command = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Trace:
    """One state's samples. `joined` marks the steps that stay within an episode or a segment."""

    t: Array
    x: Array
    joined: Mask
    commands: Sequence[Command]
    angle: bool = False

    @cached_property
    def steps(self) -> Array:
        """The size of each step, or 0 where it is not `joined`."""
        return np.asarray(np.abs(self.difference(self.x[1:], self.x[:-1])) * self.joined)

    def difference(self, later: Array, earlier: Array) -> Array:
        """Return the change between values, which for an angle goes the short way round."""
        change = later - earlier
        return (change + np.pi) % (2 * np.pi) - np.pi if self.angle else change

    def jumps_on_command(self, jumps: Indices) -> bool:
        """Tell whether the state is so quick that commands explain its jumps, given as steps.

        So it is with the speed of a kinematic simulator. The jumps must follow changes of an input,
        and that input's large changes must be followed by steps of like size, or be rare.
        """
        large = self.steps > quantile(self.steps[jumps], 0.5) / 4
        large = np.append(large, np.zeros(_DEAD_TIME + 3, dtype=bool))
        # Jitter may move an answer to the next sample.
        large[:-1] |= large[1:]
        caused = np.zeros(len(large), dtype=bool)
        for t, u in self.commands:
            change = np.abs(np.diff(u))
            moved = change > 0
            if not moved.any():
                continue
            # Feedback answers a jump at once, so only a held input counts at the jump's own time.
            held = moved.mean() < 0.5
            rows = (np.searchsorted(self.t, t[1:], 'left' if held else 'right') - 1).clip(0)
            strong = rows[change >= quantile(change[moved], 0.75)]
            answered = [large[strong + lag].mean() for lag in range(_DEAD_TIME)]
            if max(answered) > 0.5:
                causes = (rows[moved] if held else strong) + int(np.argmax(answered))
            elif len(largest := rows[change > change.max() / 2]) < _RARE:
                causes = largest
            else:
                continue
            caused[causes] = caused[causes + 1] = caused[causes + 2] = True
        return bool(caused[jumps].mean() > 0.75)


def quantile(values: Array, share: float) -> float:
    """Return a quantile of some of the values, or 0 if there are none. It costs microseconds."""
    some = values[:: len(values) // _ENOUGH | 1].copy()
    if not len(some):
        return 0.0
    k = int(share * (len(some) - 1) + 0.5)
    some.partition(k)
    return float(some[k])


def coarseness(x: Array) -> float:
    """Return the distance between the levels of a signal that takes few values.

    That is the second widest gap between its values, since a fault's value has a gap of its own.
    """
    rim = len(x) // 100
    return float(np.sort(np.diff(np.sort(x)[rim : len(x) - rim]))[-2])


def runs(marks: Mask) -> Indices:
    """Return a row (first, one past the last) for each run of marked entries."""
    return np.flatnonzero(np.diff(np.concatenate([[False], marks, [False]]))).reshape(-1, 2)


def commands_by_agent(fleet: Fleet, inputs: Iterable[Track | Stream]) -> dict[str, list[Command]]:
    """Return each agent's commands, as views."""
    commands: dict[str, list[Command]] = {}
    for part in inputs:
        for k, column in enumerate(part.columns):
            commands.setdefault(fleet.inputs[column].agent, []).append((part.t, part.values[:, k]))
    return commands


class Findings:
    """Sentences on faults, of which only the first few of each kind are passed on."""

    def __init__(self) -> None:
        self._sentences: dict[str, list[str]] = {}

    def add(self, kind: str, sentence: str) -> None:
        """Keep a sentence. `kind` completes '3 more …'."""
        self._sentences.setdefault(kind, []).append(sentence)

    def report(self, ledger: Ledger) -> None:
        """Make the sentences notes of the recording."""
        for kind, sentences in self._sentences.items():
            for sentence in sentences[:_MOST_SAID]:
                ledger.note(sentence)
            if len(sentences) > _MOST_SAID:
                ledger.note(f'{len(sentences) - _MOST_SAID} more {kind} too.')


def moments(times: Iterable[float]) -> str:
    """Put times into words."""
    return 'at ' + listing((f'{t:.6g} s' for t in times), 4)


def spans(stretches: Iterable[Sequence[float]]) -> str:
    """Put stretches of time into words."""
    words = (f'from {a:.6g} to {b:.6g} s' if a < b else f'at {a:.6g} s' for a, b in stretches)
    return listing(words, 3)
