"""How a learner was started, and what follows from that with its fleet file."""

from __future__ import annotations

from dataclasses import dataclass

from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain

# In lock-step a state is stale only across the gap between two episodes: after this many periods.
LOCK_STEP_TIMEOUT = 5


@dataclass(frozen=True)
class Options:
    """`gain` is the user's own. `lock_step` means a simulation, which may have `resets`."""

    method: str | None = None
    gain: Gain | None = None
    rate: float | None = None
    lock_step: bool = False
    resets: bool = False

    def rate_of(self, fleet: Fleet) -> float | None:
        """Return the loop's rate, if it is known."""
        return self.rate or fleet.control.rate

    def timeout_of(self, fleet: Fleet) -> float:
        """Return the seconds after which a state is stale."""
        rate = self.rate_of(fleet)
        return LOCK_STEP_TIMEOUT / rate if self.lock_step and rate else fleet.live.stale_after(rate)

    def may_catch(self, fleet: Fleet) -> bool:
        """Tell whether a fleet with no gain is to be held with an early one."""
        if fleet.live.catch is not None:
            return fleet.live.catch
        return not self.resets if self.lock_step else fleet.live.auto_deploy
