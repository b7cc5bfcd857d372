"""What a gain file says of its signals: limits, angles, bounds and filters."""

from __future__ import annotations

import math

from lqr_learning.errors import InputError
from lqr_learning.fleet import Fleet, Input, State, parse_fleet
from lqr_learning.fleet.design_settings import ControlSettings
from lqr_learning.fleet.live_settings import LiveSettings
from lqr_learning.fleet.setting import build_section
from lqr_learning.gain.gain import AgentGain, Gain
from lqr_learning.gain.guard import require_guard

OPEN_ENDED = 1e300  # JSON has no infinity, so a gain file holds the largest float instead.
# No sensor reads this much in any unit, so such a value counts as not finite.
ABSURD = 1e30
# After a takeover, the way back to the law's command shrinks by half of the law's own largest step
# in a period, but by no more than the first share of itself. Where those steps are small it shrinks
# by the input's rounding, kept between the other two shares, and with none by the second.
HAND_BACK = 0.05, 0.02, 0.005
# It always shrinks by this share of the input's rounding, and so comes to an end.
CREEP = 0.02
# What is applied may trail the commands by this many periods, and be no takeover.
ECHO = 5
# A command that has passed through a 32-bit float is the same to within this share.
SINGLE = 1e-7
# An actuator does not round if so many changes that are smaller than rounding have come back whole.
FINE = 3
# Reports move with the commands if they change at most this many times as much, or as little.
# A plain gain may be outside that sector, down to the second number.
SECTOR, FLATTEST = 2.0, 0.125
# In roundings: the widest dead band, and how far a report may go before it is tested again.
BAND = 10.0
# A report that never stands still counts as resting after this many times the echo's periods.
PATIENCE = 20
# How often a held command may move to a report before it has to come back unchanged.
LATCHES = 2
# For this many periods after a hand-back, steps keep within this share of the law's largest.
RECOVERY, USUAL = 100, 0.9
# What that holds back is at most this many of those largest steps.
OWED = 5.0


def signals_of(gain: Gain) -> tuple[dict[str, tuple[State, ...]], dict[str, tuple[Input, ...]]]:
    """Return each agent's states and inputs. They are plain ones if the gain carries no fleet."""
    gain.require_whole()
    if gain.fleet is None:
        return (
            {name: _plain_states(name, agent) for name, agent in gain.agents.items()},
            {name: tuple(Input(name, s) for s in a.inputs) for name, a in gain.agents.items()},
        )
    fleet = parse_fleet(gain.fleet, 'fleet')
    gain.require_fit(fleet)
    return (
        {name: fleet.agent(name).states for name in gain.agents},
        {name: fleet.agent(name).inputs for name in gain.agents},
    )


def guarded_fleet(gain: Gain) -> Fleet | None:
    """Return the fleet of a gain that keeps robots apart, after checking that it can."""
    fleet = (
        parse_fleet(gain.fleet, 'fleet') if gain.fleet and gain.fleet.get('separation') else None
    )
    if fleet:
        gain.require_fit(fleet, whole=True)
        if not gain.rate:
            raise InputError('control.rate: the gain has none, and `separation` needs it.')
    for name, entry in gain.agents.items():
        if entry.inputs:
            require_guard(entry.guard, fleet, name)
            if fleet and fleet.agent(name).base and not entry.base:
                raise InputError(
                    f'gain: agents.{name}.base: it is missing, and the guard needs it.'
                )
    return fleet


def live_settings_of(gain: Gain) -> LiveSettings:
    """Return the `live` section that a gain file carries, or the defaults."""
    return build_section(LiveSettings, (gain.fleet or {}).get('live') or {})


def oldest_sample(gain: Gain) -> float:
    """Return the age in seconds beyond which a sample counts as its agent's silence."""
    control = build_section(ControlSettings, (gain.fleet or {}).get('control') or {})
    # An age of just that is within it, whatever the round-off.
    return (control.link_delay + live_settings_of(gain).stale_after(gain.rate)) * (1 + 1e-6)


def _plain_states(name: str, agent: AgentGain) -> tuple[State, ...]:
    heading = agent.base.pose[2] if agent.base else None
    return tuple(
        State(name, state, angle=state == heading, setpoint=float(setpoint))
        for state, setpoint in zip(agent.states, agent.setpoint, strict=True)
    )


def ends(interval: tuple[float, float] | None) -> tuple[float, float]:
    """Return the ends of limits or bounds, infinite where there is none."""
    low, high = interval or (-math.inf, math.inf)
    return -math.inf if low < -OPEN_ENDED else low, math.inf if high > OPEN_ENDED else high
