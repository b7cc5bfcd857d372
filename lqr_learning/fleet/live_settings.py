"""The `live` section: how the learner and the controllers behave on a running fleet."""

from __future__ import annotations

from dataclasses import dataclass

from lqr_learning.fleet.setting import COUNT, FLAG, POSITIVE, setting


@dataclass(frozen=True)
class LiveSettings:
    """Timeouts, how long to collect, and what happens without an operator."""

    timeout: float | None = setting(
        POSITIVE,
        None,
        'A state received longer ago than this is stale, and no law coasts for longer. Default: '
        '0.5, or if longer 1.5 periods of silence and five samples that are not finite.',
        's',
    )
    auto_start: bool = setting(FLAG, False, 'Probe as soon as the fleet is there, without `start`.')
    auto_deploy: bool = setting(FLAG, False, 'Switch to an accepted gain without `deploy`.')
    catch: bool | None = setting(
        FLAG,
        None,
        'Hold a fleet that has no gain with the first one that passes the evidence check, while '
        'probing goes on. Default: as `auto_deploy`; on in a simulation without resets.',
    )
    min_duration: float | None = setting(
        POSITIVE, None, 'Probe for at least this long. Default: 600 periods.', 's'
    )
    max_duration: float | None = setting(
        POSITIVE,
        None,
        'Stop probing after this long. Default: 6,000 periods, or twice `min_duration`.',
        's',
    )
    tolerance: float = setting(
        POSITIVE,
        0.01,
        "Stop probing once refits of the data put the gain's cost within this fraction.",
    )
    max_samples: int = setting(
        COUNT, 60_000, 'The most messages of a topic that the learner keeps.'
    )
    switch_timeout: float = setting(
        POSITIVE, 5.0, 'How long to wait for every controller to acknowledge a gain.', 's'
    )
    watch: float | None = setting(
        POSITIVE,
        None,
        'How long to watch the fleet after a switch. Default: its predicted time to settle.',
        's',
    )
    watch_margin: float = setting(
        {'type': 'number', 'minimum': 1},
        3.0,
        'Roll back when an error is this many times what was predicted.',
    )

    def stale_after(self, rate: float | None) -> float:
        """Return the seconds after which a state is stale, for a loop at `rate`."""
        return self.timeout or max(0.5, 1.5 / rate if rate else 0.0)

    def longest_coast(self, rate: float) -> float:
        """Return the most seconds for which a law may go on over samples that are not finite."""
        return self.timeout or max(0.5, 5.5 / rate)
