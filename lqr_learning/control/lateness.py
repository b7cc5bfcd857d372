"""Whether a stream's samples are older, by their stamps, than a law can bear."""

from __future__ import annotations

import math

# A stamp that is older than this many seconds, and than two timeouts, is another clock's,
# unless the delay has been seen to grow.
OTHER_CLOCK = 1.0
# After a silence of more seconds than this the sender may have restarted with another clock.
RESTART = 10.0
# Lateness is reported once this share of the recent samples is late. So many count as recent.
OFTEN, RECENT = 0.3, 16
# A single sample is reported at this many times the age that can be borne.
FAR = 2.0


class Lateness:
    """Compares each sample's age with the `borne` one, beyond the `link_delay` of a neighbour.

    `noticed` is the last local time at which many were late, or one far too late. It `lasts` if all
    have been for a timeout, which a single stall of the network is not.
    """

    def __init__(self, timeout: float) -> None:
        self.borne, self.noticed, self.lasts = math.inf, -math.inf, False
        self.link_delay = 0.0
        self._timeout, self._most = timeout, max(OTHER_CLOCK, 2 * timeout)
        self._since, self._share = math.inf, 0.0
        # The last sample's age, if its stamp was this clock's, and its local time.
        self._age = self._heard = -math.inf

    def take(self, age: float, now: float) -> bool:
        """Take in the age of a sample, in seconds. Tell whether its stamp was this clock's."""
        # A queue can add no more to the age than the time that passes. A clock that is set can.
        queued = age - self._age <= min(now - self._heard, RESTART) + self._timeout
        ours = abs(age) <= self._most + self.link_delay or queued
        self._age, self._heard = age if ours else -math.inf, now
        late = ours and self.borne < age - self.link_delay
        self._since = min(self._since, now) if late else math.inf
        self._share += (late - self._share) / RECENT
        self.lasts = now - self._since >= self._timeout
        if late and (self.lasts or self._share > OFTEN or age > FAR * self.borne + self.link_delay):
            self.noticed = now
        return ours

    def words(self, agent: str, topic: str) -> str:
        """Return the fault for the diagnostics, in words that stay the same while it lasts."""
        most = self.borne + self.link_delay
        return (
            f'{agent} comes late on {topic}: its stamps are older than the {most:.2g} s of '
            'delay that the gain can bear. Shorten the delay, synchronize the clocks, or set '
            '`recording.clock: receive` if the stamps are wrong'
        )
