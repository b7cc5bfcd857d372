"""A recording seen through windows of any length, and the choice of that length."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, Refusal
from lqr_learning.learning.identify.windowed.fit import Fit, Structure
from lqr_learning.learning.identify.windowed.windows import (
    Windows,
    independent,
    integrate,
    place,
    sample_period,
)
from lqr_learning.recordings.recording import Recording

LADDER = 1.6  # From one window length tried to the next.
SPARE = 12  # Independent windows beyond the coefficients, without which no error can be judged.
MOST_ENTRIES = 4_000_000  # Of the regressors in the final fit.
MOST_SAMPLES = 3_000_000  # Summed over the windows.


class Survey:
    """A recording, with the time scales and sizes that every fit of it needs."""

    def __init__(self, recording: Recording, structure: Structure) -> None:
        self.recording, self.structure = recording, structure
        periods = [sample_period(s) for s in recording.states if structure.outputs[s.columns].any()]
        self.period, self.finest = max(periods), min(periods)
        spans = np.sort(np.diff(recording.segments)[:, 0])
        # Half of the data lies in segments at least this long.
        self.span = float(spans[np.searchsorted(np.cumsum(spans), spans.sum() / 2)])
        self.needed = 1.2 * structure.widest + SPARE
        self._fits: dict[tuple[float, float, int], Fit] = {}

    @cached_property
    def scale(self) -> Array:
        """The standard deviation of each entry of [x u]."""
        starts = place(self.recording.segments, self.finest / 2, 0, 0, 1000) + self.finest / 7
        sampled = np.hstack([self.recording.x_at(starts), self.recording.u_at(starts)])
        whole = self.windows(min(self.span, max(self.recording.duration / 200, self.period)), 0)
        spread = np.maximum(sampled.std(axis=0), whole.Z.std(axis=0))
        return np.where(spread > 1e-13 * np.abs(sampled).max(axis=0), spread, 0.0)

    def starts(self, length: float, lag: float, before: float = 0.0, final: bool = False) -> Array:
        """Return where windows start: all that memory allows if `final`, else enough to compare."""
        most = max(1000, 4 * self.structure.widest)
        if final:
            signals = self.recording.n + self.recording.m
            most = max(most, min(MOST_ENTRIES // signals, int(MOST_SAMPLES * self.finest / length)))
        segments = self.recording.segments
        return place(segments, length, max(lag, 0) + before, max(-lag, 0), most)

    def windows(
        self, length: float, lag: float, before: float = 0.0, final: bool = False
    ) -> Windows:
        """Integrate over windows that leave `before` seconds of their segment free."""
        return integrate(self.recording, self.starts(length, lag, before, final), length, lag)

    def fit(self, length: float, lag: float, final: bool = False) -> Fit:
        """Return the least-squares fit on windows of that length."""
        starts = self.starts(length, lag, final=final)
        key = length, lag, len(starts)
        if key not in self._fits:
            self._fits[key] = Fit(integrate(self.recording, starts, length, lag), self.structure)
        return self._fits[key]

    def forget_fits(self) -> None:
        """Free the fits that were made for comparison."""
        self._fits.clear()

    def lengths(self, lag: float, wanted: float | None = None) -> list[float]:
        """Return the window lengths that the recording is long enough for, longest first."""
        longest = self.span - abs(lag)
        shortest = min(2 * self.period, longest)
        count = int(np.log(longest / shortest) / np.log(LADDER) + 1e-6) + 1 if longest > 0 else 0
        tried = [wanted] if wanted else [longest / LADDER**k for k in range(count)]
        for k, length in enumerate(tried):
            if independent(self.starts(length, lag), length) >= self.needed:
                return tried[k:]
        length = wanted or 2 * self.period
        cure = 'Record for longer' + (', or shorten learning.window.' if wanted else '.')
        raise Refusal(
            Cause.TOO_SHORT,
            f'the recording is too short. It has {self.recording.duration:.3g} s of usable data in '
            f'{len(self.recording.segments)} unbroken stretches, and {self.structure.widest} '
            f'coefficients for each state need at least {self.needed * length / 1.5:.3g} s, in '
            f'stretches of {length:.3g} s or more; several times that is usual. {cure}',
        )

    def best_length(self, lag: float, wanted: float | None = None) -> float:
        """Return the window length whose fit has the least error, as judged from held-out data.

        Long windows average sensor noise away; short ones are many and keep the fast motion.
        """
        lengths = self.lengths(lag, wanted)
        if len(lengths) == 1:
            return lengths[0]
        scores: dict[int, float] = {}

        def score(k: int) -> float:
            if k not in scores:
                scores[k] = self._error(self.fit(lengths[k], lag))
            return scores[k]

        best = int(np.argmin(np.abs(np.log(np.array(lengths) / (40 * self.period)))))
        for step in 1, -1:
            k = best + step
            # One bad neighbour does not end the walk unless it is clearly worse.
            while 0 <= k < len(lengths) and abs(k - best) <= 2 and score(k) < 1.5 * score(best):
                best = k if score(k) < score(best) else best
                k += step
        return lengths[best]

    def _error(self, fit: Fit) -> float:
        """Estimate the summed variance of the scaled coefficients, plus an allowance for bias."""
        total = sum(
            (regression.inverse_gram @ self.scale[part.columns] ** 2)
            * np.square(regression.held_out / self.scale[part.rows]).sum()
            for part, regression in fit.pieces
        )
        length = fit.windows.length
        available = independent(self.starts(length, fit.windows.lag, final=True), length)
        return float(total * (1 / available + 1e-3))
