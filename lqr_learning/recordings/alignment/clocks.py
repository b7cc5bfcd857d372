"""Bring the messages of all topics onto one clock.

The recorder's receive times are common to all topics, but late by a varying amount. So they serve
to compare the clocks behind the stamps, and to time the messages that have no stamp.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lqr_learning.errors import listing
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.recordings.alignment.laps import CLOCK_STEP_NS
from lqr_learning.recordings.alignment.spacing import period_of
from lqr_learning.recordings.alignment.track import Ledger, Times, Track

NOTICED_NS = 20_000_000
LATENCY_NS = 100_000_000

_COMPARED = 2000


@dataclass(eq=False)
class _Clock:
    """One lap of a track. `t` is a view, so setting it corrects the track."""

    track: Track
    t: Times
    received: Times

    def __post_init__(self) -> None:
        by_receipt = np.argsort(self.received, kind='stable')
        rows = by_receipt[:: max(1, len(by_receipt) // _COMPARED)]
        self.some_received, self.some_leads = self.received[rows], (self.t - self.received)[rows]
        self.lead = int(np.sort(self.some_leads)[len(rows) // 2])
        low, high = np.percentile(self.some_leads - self.lead, [10, 90])
        self.wander, self.least_late = float(high - low), self.lead + int(high)
        self.real_time = self.wander < 0.05 * np.ptp(self.received)

    def ahead_of(self, other: _Clock) -> tuple[int, float] | None:
        """Return by how much this clock is ahead, and the scatter, where both were recorded."""
        begin, end = other.some_received[[0, -1]]
        both = (self.some_received >= begin) & (self.some_received <= end)
        if both.sum() < 3:
            return None
        theirs = np.interp(
            self.some_received[both] - begin,
            other.some_received - begin,
            other.some_leads - other.lead,
        )
        ahead = self.some_leads[both] - self.lead - theirs
        middle = np.median(ahead)
        return self.lead - other.lead + int(middle), float(np.median(np.abs(ahead - middle)))

    def reading_at(self, received: Times) -> Times:
        """Return what this clock showed at the given receive times."""
        if self.wander < LATENCY_NS / 2 or (self.real_time and self.same_as_recorder):
            return received + (0 if self.same_as_recorder else self.least_late)
        rows = np.argsort(self.received, kind='stable')
        leads = np.pad((self.t - self.received)[rows] - self.lead, 2, 'edge')
        smooth = np.median(np.lib.stride_tricks.sliding_window_view(leads, 5), axis=1)
        begin = self.received[rows[0]]
        lead = np.interp(received - begin, self.received[rows] - begin, smooth)
        return np.asarray(received + self.lead + np.rint(lead).astype(np.int64))

    @property
    def same_as_recorder(self) -> bool:
        """Whether transport alone explains how the stamps differ from the receive times."""
        return -LATENCY_NS < self.least_late < NOTICED_NS / 10


def align_clocks(fleet: Fleet, tracks: list[Track], ledger: Ledger) -> None:
    """Correct, lap by lap, each track whose clock is plainly off; name those that may be."""
    unstamped = sorted({track.name for track in tracks if not track.stamped})
    if unstamped and fleet.recording.clock != 'receive':
        ledger.note(f'Receive times are used for {listing(unstamped)}: there are no usable stamps.')
    said: dict[str, str] = {}
    for lap in range(len(tracks[0].cuts) - 1):
        clocks = [
            _Clock(track, track.t[rows], track.received[rows])
            for track in tracks
            if track.received is not None and (rows := track.lap(lap)).stop > rows.start
        ]
        stamped = sorted((c for c in clocks if c.track.stamped), key=lambda c: c.track.is_input)
        if not stamped:
            continue
        reference = _reference(stamped)
        shifts: list[int] = []
        for clock in stamped:
            if clock is not reference and fleet.recording.clock == 'auto':
                sentence = _correct(fleet, clock, reference, shifts)
                if sentence:
                    said.setdefault(clock.track.name, sentence)
        for clock in clocks:
            if not clock.track.stamped:
                clock.t[:] = reference.reading_at(clock.received)
                if not reference.same_as_recorder:
                    said.setdefault('', _moved(reference))
    for sentence in list(said.values())[:8]:
        ledger.note(sentence)
    if len(said) > 8:
        ledger.note(f'The clocks of {listing(filter(None, list(said)[8:]))} are off too.')


def _moved(reference: _Clock) -> str:
    side = 'ahead of' if reference.least_late > 0 else 'behind'
    return (
        f'The stamps of {reference.track.name} are {abs(reference.least_late) / 1e9:.3f} s {side} '
        "the recorder's clock, so the receive times were moved to match."
    )


def _reference(clocks: list[_Clock]) -> _Clock:
    """Return the clock that most topics share; of equals, a state's, nearest the recorder's."""
    ahead = np.array([(clock.ahead_of(clocks[0]) or (0, 0))[0] for clock in clocks])
    votes = (np.abs(ahead[:, None] - ahead) < NOTICED_NS).sum(axis=1)
    ranks = [
        (clock.track.is_input, -count, abs(clock.lead))
        for clock, count in zip(clocks, votes, strict=True)
    ]
    return clocks[ranks.index(min(ranks))]


def _correct(fleet: Fleet, clock: _Clock, reference: _Clock, shifts: list[int]) -> str | None:
    """Move a clock onto the reference if latency cannot explain the difference, and say so."""
    compared = clock.ahead_of(reference)
    if compared is None:
        return None
    ahead, scatter = compared
    steady = clock.real_time and reference.real_time and abs(ahead) > 5 * scatter
    name, other = clock.track.name, reference.track.name
    if not steady:
        if clock.t.min() <= reference.t.max() and clock.t.max() >= reference.t.min():
            return None
        clock.t[:] = reference.reading_at(clock.received)
        return f'{name} is stamped by another clock than {other}, so its receive times are used.'
    # A command is stamped for when it starts to hold, which may be after it is sent.
    early = 0.0
    if clock.track.is_input and ahead > 0:
        early = max((fleet.control.delay or 0) * 1e9, period_of(np.diff(reference.t)))
    if abs(ahead) < NOTICED_NS + early:
        return None
    # One machine's topics move together, which keeps the timing between them.
    shift = next((s for s in shifts if abs(s - ahead) < NOTICED_NS + early), None)
    from_the_future = ahead > 0 and clock.lead > NOTICED_NS and not clock.track.is_input
    fact = (
        f'The stamps of {name} are {abs(ahead) / 1e9:.3f} s '
        f'{"ahead of" if ahead > 0 else "behind"} those of {other}'
    )
    if shift is None and abs(ahead) < CLOCK_STEP_NS + early and not from_the_future:
        return (
            f'{fact}. That may be latency, so they are kept. If the clock is off, set '
            '`recording.clock: receive`.'
        )
    shifts.append(ahead if shift is None else shift)
    clock.t -= shifts[-1]
    return f'{fact}, and were corrected. If they are right, set `recording.clock: header`.'
