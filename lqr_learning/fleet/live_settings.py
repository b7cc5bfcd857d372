"""The `live` section: how the learner and the controllers behave on a running fleet."""

from __future__ import annotations

from dataclasses import dataclass

from lqr_learning.fleet.setting import POSITIVE, setting


@dataclass(frozen=True)
class LiveSettings:
    """Timeouts, and what happens without an operator."""

    timeout: float | None = setting(POSITIVE, None, 'A state older than this is stale.', 's')
