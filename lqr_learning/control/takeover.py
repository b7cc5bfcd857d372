"""Follow someone who has taken over a law's inputs, and come back from there with no bump."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

from lqr_learning.control.echo import Echo
from lqr_learning.fleet import Input
from lqr_learning.gain.signals import CREEP, ECHO, HAND_BACK, LATCHES, OWED, RECOVERY, SINGLE, USUAL

# After a pause the command must not leap by all the change that it has saved up, but by this many
# periods' worth at most.
SAVED_UP = 2


class Takeover:
    """Knows who drives each input, from reports that may trail the commands by `echo` periods.

    A takeover begins with a report that is no `Echo`, and lasts until there has been none for
    `ECHO` periods.
    """

    def __init__(self, inputs: Sequence[Input], echo: int = ECHO) -> None:
        # The way back can move by exactly the rounding, and round-off must not decide on that.
        self.echoes = [Echo(signal.rounding * (1 + SINGLE), echo) for signal in inputs]
        self._rounding, self._periods = [signal.rounding for signal in inputs], echo
        self._left, self._latches = [0] * len(inputs), [0] * len(inputs)
        self._largest, self._recovery, self._calm = [0.0] * len(inputs), 0, 0

    @property
    def is_on(self) -> bool:
        """Someone else drives at least one input."""
        return any(self._left)

    @property
    def is_recovering(self) -> bool:
        """The plant may still be far from where the law keeps it, after a takeover."""
        return self._recovery > 0

    def note_sent(self, u: Sequence[float], usual: bool) -> None:
        """Take in a command, which is `usual` if the law has stepped to it of its own accord.

        A step counts once the reports have had time to show that it acted.
        """
        self._calm = self._calm + 1 if usual and not self._recovery else 0
        for k, echo in enumerate(self.echoes):
            if self._calm >= self._periods == len(echo.sent) > echo.stood + 1:
                self._largest[k] = max(self._largest[k], abs(echo.sent[-2] - echo.sent[-1]))
            echo.note_sent(u[k])

    def note_silence(self) -> None:
        """Forget the commands, since none is sent for now."""
        for echo in self.echoes:
            echo.sent.clear()

    def foreign(self, k: int, value: float) -> float:
        """Take in a report of one input. Return it if it is someone else's, and otherwise NaN."""
        echo = self.echoes[k]
        own = echo.is_own(value, bool(self._left[k]))
        if echo.agreed > self._periods:
            self._latches[k] = LATCHES
        elif own and not (echo.exact or echo.agreed) and self._latches[k] == LATCHES:
            self._latches[k] = 0
        return math.nan if own else value

    def steps(
        self, foreign: Sequence[float], last: Sequence[float], held: Collection[int]
    ) -> list[float]:
        """End a period. Return how far someone else has moved each input from the last command.

        A command that is `held` is latched. Only after it has come back unchanged does it move
        again: once when someone takes over, and once more when that one has come to rest.
        """
        steps = []
        for k, (new, old, echo) in enumerate(zip(foreign, last, self.echoes, strict=True)):
            moved = abs(new - old) > echo.room
            self._left[k] = ECHO if moved else max(self._left[k] - 1, 0)
            if moved and k in held and echo.sent:
                latches = self._latches[k]
                moved = latches == LATCHES or (latches > 0 and echo.stood >= self._periods)
                self._latches[k] -= moved
            steps.append(new - old if moved else 0.0)
        return steps

    def eased(
        self, u: list[float], last: Sequence[float], periods: int, returning: bool
    ) -> list[float]:
        """Return the command with no step larger than usual, while the plant recovers.

        Only so much is held back. To the loop that is a bounded load, where a rate limit or a lag
        could make it unstable.
        """
        self._recovery = RECOVERY if returning else max(self._recovery - periods, 0)
        eased = []
        for new, old, largest in zip(u, last, self._largest, strict=True):
            most = max(USUAL * largest * min(periods, SAVED_UP), abs(new - old) - OWED * largest)
            eased.append(min(max(new, old - most), old + most) if largest else new)
        return eased

    def faded(
        self, offset: Sequence[float], way: Sequence[float], fade: float, periods: int
    ) -> list[float]:
        """Return what is left of the way back to a law with its own `fade` after some periods.

        `way` is the last command less the law's new one. The command stays between the two.
        """
        (most, usual, least), rest = HAND_BACK, []
        for k, (left, now) in enumerate(zip(offset, way, strict=True)):
            ahead, largest = now * math.copysign(1.0, left), self._largest[k]
            size = min(abs(left), max(ahead, 0.0))
            gentle = usual * size
            if largest > CREEP * self._rounding[k]:
                gentle = min(max(self._rounding[k], least * size), gentle)
            pace = min(max(largest / 2, gentle), min(most, 1 - fade) * size)
            size -= max(pace, CREEP * self._rounding[k]) * min(periods, SAVED_UP)
            rest.append(math.copysign(max(size, 0.0), left))
        return rest
