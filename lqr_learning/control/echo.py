"""Tell whether the reports of what reached one actuator come from the commands sent to it."""

from __future__ import annotations

import math
from collections import deque
from enum import Enum
from typing import NamedTuple

from lqr_learning.gain.signals import BAND, FINE, FLATTEST, PATIENCE, SECTOR, SINGLE


class Origin(Enum):
    """Where the reports come from."""

    PLAIN = 'the commands, perhaps late or rounded'
    ALTERED = 'the commands, behind a gain, a bias or a dead band'
    DOUBTFUL = 'not known yet'
    FOREIGN = 'someone else'


class Pair(NamedTuple):
    """A report, and the range of the commands that it may have come from."""

    report: float
    low: float
    high: float

    @property
    def mismatch(self) -> float:
        """How far the report is outside that range."""
        return self.report - min(max(self.report, self.low), self.high)

    @property
    def slopes(self) -> tuple[float, float]:
        """The sector for a change of the report over one of the command. A plain gain is in it."""
        size = max(abs(self.low), abs(self.high))
        ratio = abs(self.report) / size if size else 1.0
        return min(max(ratio, FLATTEST), 1 / SECTOR), SECTOR * max(ratio, 1.0)

    def leads_to(self, later: Pair, rounding: float) -> bool:
        """Tell whether the report has changed since then as the commands did."""
        (flat, steep), least, most = self.slopes, later.low - self.high, later.high - self.low
        least, most = min(least * flat, least * steep), max(most * flat, most * steep)
        return least - rounding <= later.report - self.report <= most + rounding


class Echo:
    """Judges each report against the commands in `sent`, of which the latest comes first.

    The command follows a report that is not its echo. That move is also a test: a report that
    moves with it is the command itself, altered on its way, and to follow it would be to run away.

    `exact`, `agreed` and `stood` count the periods in a row in which the report was one of the
    commands, was near the last one, and did not move.
    """

    def __init__(self, rounding: float, periods: int) -> None:
        self.sent: deque[float] = deque(maxlen=periods)
        self.origin = Origin.PLAIN
        self.exact = self.agreed = self.stood = self._waited = self._fine = 0
        # Reports may come many times a period, and only the first after a command counts as one.
        self._tick, self._near = 0, True
        self._rounding, self._periods = rounding, periods
        self._echoed = self._resting = 0.0
        # The most commands that an exact echo has been behind, with its own. 0 is not known.
        self._lag = 0
        # No dead band is wider than this, or than a command that has come back whole.
        self._dead, self._has_dead_band = BAND * rounding, False
        # How far someone else's report may go from the earlier one before it is tested again.
        self._earlier, self._leash = Pair(0.0, 0.0, 0.0), BAND * rounding

    @property
    def room(self) -> float:
        """How far a report may be from a command by rounding alone."""
        return 0.0 if self._fine >= FINE else self._rounding

    @property
    def is_altered(self) -> bool:
        """The last report came from the commands, and was more than late or rounded."""
        return self.origin is Origin.ALTERED and not (self._near or self.exact)

    def note_sent(self, command: float) -> None:
        """Take in a command."""
        self.sent.appendleft(command)
        self._tick = 1

    def is_own(self, value: float, taken: bool) -> bool:
        """Take in a report, and tell whether it comes from the commands.

        While the input is `taken`, the commands keep near the reports, so nearness shows nothing.
        """
        sent, tick, self._tick = list(self.sent), self._tick, 0
        moved = abs(value - self._resting) > self._rounding / 2
        rested = max(self.stood, self._waited / PATIENCE) >= self._periods and not self._lag
        self.stood, self._resting = (0, value) if moved else (self.stood + tick, self._resting)
        if not sent:
            self.origin, self._earlier = Origin.FOREIGN, Pair(value, value, value)
            return False
        self.agreed = self.agreed + tick if abs(value - sent[0]) <= self._rounding else 0
        if self._is_exact(value, sent, tick):
            return True
        recent = sent[: self._lag or None]
        self._near = not taken and min(sent) - self.room <= value <= max(sent) + self.room
        now = Pair(value, min(recent), max(recent))
        self.origin, renew = self._judged(now, taken, rested)
        if renew:
            self._earlier, self._waited = now, 0
        self._waited += tick
        return self.origin in (Origin.PLAIN, Origin.ALTERED)

    def _is_exact(self, value: float, sent: list[float], tick: int) -> bool:
        ages = [age for age, old in enumerate(sent) if abs(value - old) <= SINGLE * abs(old)]
        self.exact = max(self.exact + tick, 1) if ages else 0
        if not ages:
            return False
        self._fine += self.origin is Origin.PLAIN and 0 < abs(value - self._echoed) < self._rounding
        self._echoed, self._dead = value, min(self._dead, abs(value) or math.inf)
        # A few may be late reports of a value that a held command has just been set to.
        if self.exact > self._periods:
            self.origin, self._leash = Origin.PLAIN, BAND * self._rounding
            if len(ages) == 1:
                self._lag = max(self._lag, ages[0] + 1)
        return True

    def _judged(self, now: Pair, taken: bool, rested: bool) -> tuple[Origin, bool]:
        """Return the origin, and whether later reports are to be compared with this one.

        Whoever took over may have left once the report has gone far, or `rested` elsewhere. Where
        echoes have been exact they will show that, so the test, which costs a bump, grows rare.
        """
        earlier, rounding = self._earlier, self._rounding
        follows, change = earlier.leads_to(now, rounding), now.report - earlier.report
        flat = earlier.slopes[0]
        if self.origin is Origin.ALTERED and follows:
            # The earlier one stays until the commands are so far on that standing still would show.
            apart = max(now.low - earlier.high, earlier.low - now.high) * flat > 2 * rounding
            narrower = 2 * (now.high - now.low) + rounding < earlier.high - earlier.low
            return self.origin, apart or narrower
        if self._near:
            return Origin.PLAIN, False
        swallowed = not now.report and now.low < self._dead and now.high > -self._dead
        if swallowed and (self._has_dead_band or not taken):
            self._has_dead_band = True
            return Origin.ALTERED, True
        if self.origin is Origin.DOUBTFUL and follows:
            answered = change * earlier.mismatch > earlier.mismatch**2 / (2 * SECTOR)
            apart = self._waited > self._periods and abs(now.mismatch) > rounding / 2
            return Origin.ALTERED if answered or apart else self.origin, False
        if self.origin is Origin.DOUBTFUL:
            return Origin.FOREIGN, True
        if self.origin is Origin.FOREIGN:
            if abs(change) <= (rounding / 2 if rested else self._leash):
                return self.origin, False
            self._leash *= SECTOR if self._lag else 1.0
        return Origin.DOUBTFUL, True
