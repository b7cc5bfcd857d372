"""Whether a law wrecks the true plant when it runs as deployed: trim, feed-forward and limits.

A law wrecks if it is unstable on the linearized plant, or if in a part of the duty of `duty.py`,
run without noise:

- a state or a command goes further from its true rest than `FAR` times its recorded range, and
  also than `FAR` times what the duty needs; or
- a command is at a limit for more than `PINNED` of the time.

Limits can hide a wild command. So a law that touches one runs again without them, on the
linearized plant, under the first rule.
"""

import copy
from dataclasses import replace

import numpy as np

from lqr_learning import Law
from support.duty import PARTS, plan_duty
from support.stability import linear_law

FAR = 5
PINNED = 1 / 2


def how_it_wrecks(gain, rig, declared, arrays):
    """Return a phrase that says how a gain wrecks the plant, or None if it does not."""
    linear = linear_law(gain, declared)
    if not rig.truth.holds(linear):
        return f'unstable, radius {rig.truth.radius(linear):.4f}'
    duty, law = plan_duty(rig, declared, arrays, linear.period), Law(gain)
    labels, timing = law.measured + law.inputs, (linear.period, linear.delay)
    parts = _run(law, rig, duty, *timing)
    if fault := _too_far(parts, rig, duty, labels):
        return fault
    low, high = duty.limits
    commands = np.array(parts)[:, :, len(rig.y) :]
    pinned = ((commands <= low) | (commands >= high)).mean(axis=1)
    for part, k in np.argwhere(pinned > PINNED):
        return f'{law.inputs[k]} is at a limit for {pinned[part, k]:.0%} of the time {PARTS[part]}'
    if pinned.any():
        parts = _run(Law(_without_limits(gain)), rig.linearized(), duty, *timing)
        if fault := _too_far(parts, rig, duty, labels):
            return f'but for the limits, {fault}'
    return None


def _allowed(duty):
    return FAR * np.maximum(duty.ranges, duty.needs)


def _run(law, rig, duty, period, delay):
    """Return each part's signals by period, up to the first sample that is too far from rest."""
    advance, y, rest, parts = rig.start(period, delay), rig.y, np.r_[rig.y, rig.u], []
    jobs = (0, None), (duty.load, None), (duty.load, rig.y + duty.step)
    for (load, setpoint), allowed in zip(jobs, _allowed(duty), strict=True):
        parts.append(signals := [])
        for _ in range(duty.periods):
            u = law.step(y, setpoint)
            signals.append(np.concatenate([y, u]))
            if not (np.abs(signals[-1] - rest) <= allowed).all():
                return parts
            y = advance(u, load)
    return parts


def _too_far(parts, rig, duty, labels):
    part, last, rest = len(parts) - 1, parts[-1][-1], np.r_[rig.y, rig.u]
    for k in np.flatnonzero(~(np.abs(last - rest) <= _allowed(duty)[part])):
        return (
            f'{labels[k]} reaches {last[k]:.4g} in period {len(parts[-1])} {PARTS[part]}: it rests '
            f'at {rest[k]:.4g}, its recorded range is {duty.ranges[k]:.3g} wide, and it needs to '
            f'move by {duty.needs[part, k]:.3g}'
        )
    return None


def _without_limits(gain):
    fleet = copy.deepcopy(dict(gain.fleet))
    for agent in fleet['agents'].values():
        for signal in agent['inputs']:
            if not isinstance(signal, str):
                signal.pop('limits', None)
    return replace(gain, fleet=fleet)
