"""A learned law on a plant, through random loss, delay, bunching, NaN and takeover.

The plant is a loaded cart of which only the position is measured. Each run has four spells of one
to three faults at once, with calm between them.
"""

import heapq
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm
from support.learning import gain_of
from support.paced import Paced

from lqr_learning import parse_fleet

RATE, SUBSTEPS, LOAD, NOISE = 50, 4, 0.5, 0.001
STEP = expm(np.array([[0, 1, 0], [0, -0.8, 1.5], [0, 0, 0]]) / RATE / SUBSTEPS)[:2]
FLEET = {
    'version': 1,
    'agents': {
        'a': {
            'states': [{'name': 'x', 'integral': True}],
            'inputs': [{'name': 'u', 'limits': [-4, 4], 'applied_topic': '/out'}],
        }
    },
    'cost': {'Q': 100, 'R': 1},
    'control': {'rate': RATE},
}
# Metres, and the seconds for which a cause that was named excuses a larger error.
BOUND, RECOVERY = 0.05, 8.0
SETTLING, SPELL, CALM = 8.0, 4.0, 10.0


@dataclass(frozen=True)
class Faults:
    """Shares of the samples, seconds of delay, samples in a bunch, and an operator's command."""

    loss: float = 0.0
    nan: float = 0.0
    delay: float = 0.0
    jitter: float = 0.0
    bunch: int = 1
    by_hand: float | None = None


def mild(random):
    draws = random.uniform(0, [0.3, 0.1, 0.02, 0.02])
    return Faults(*draws, bunch=int(random.integers(1, 4)))


def harsh(random):
    every = {
        'loss': random.uniform(0, 1),
        'nan': random.uniform(0, 1),
        'delay': random.uniform(0, 0.9),
        'jitter': random.uniform(0, 0.3),
        'bunch': int(random.integers(2, 40)),
        'by_hand': random.uniform(-1, 0.2),
    }
    chosen = random.choice(list(every), random.integers(1, 4), replace=False)
    return replace(Faults(), **{name: every[name] for name in chosen})


@cache
def learned():
    random, x, u, log = np.random.default_rng(0), np.zeros(2), 0.0, []
    levels = random.uniform(-1, 1, 300)
    for k in range(3000):
        log.append((k / RATE, [x[0] + NOISE * random.normal()], [u]))
        for _ in range(SUBSTEPS):
            x = STEP @ [*x, u]
        u = levels[k // 10] - 0.3 * log[-1][1][0]
    return gain_of(FLEET, tuple(map(np.array, zip(*log, strict=True))))


def run(draw, seed):
    """Return the times, the true errors, whether the diagnostics warned, and all the commands."""
    random, tested = np.random.default_rng(seed), Paced(parse_fleet(FLEET), 'a', learned())
    spells, controller = [draw(random) for _ in range(4)], tested.controller
    x, under_way, log, reported = np.zeros(2), [], [], 0
    for k in range(round((SETTLING + 4 * (SPELL + CALM)) * RATE * SUBSTEPS)):
        now = k / RATE / SUBSTEPS
        spell, into = divmod(now - SETTLING, SPELL + CALM)
        faults = spells[int(spell)] if spell >= 0 and into < SPELL else Faults()
        if k % SUBSTEPS == 0 and random.random() >= faults.loss:
            y = np.nan if random.random() < faults.nan else x[0] + NOISE * random.normal()
            held = -(k // SUBSTEPS) % faults.bunch / RATE
            heapq.heappush(
                under_way, (now + held + faults.delay + faults.jitter * random.random(), now, y)
            )
        while under_way and under_way[0][0] <= now:
            _, stamp, y = heapq.heappop(under_way)
            tested.hear(now, [y], stamp, age=now - stamp)
        tested.wait(now)
        u = tested.sent[-1] if tested.sent else 0.0
        u = u if faults.by_hand is None else faults.by_hand
        if len(tested.sent) > reported or (faults.by_hand is not None and k % SUBSTEPS == 0):
            controller.applied.hear('/out', [u], now)
            reported = len(tested.sent)
        x = STEP @ [*x, u + LOAD]
        if k % (RATE * SUBSTEPS // 4) == 0:
            log.append(
                (
                    now,
                    x[0],
                    bool(tested.warnings() or controller.reason or controller.intrusion(now)),
                )
            )
    return (*map(np.array, zip(*log, strict=True)), np.array(tested.sent))


def seeds(quick, slow):
    rest = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, slow))
    return pytest.mark.parametrize('seed', [*range(quick), *rest])


@seeds(3, 30)
def test_mild_faults_leave_the_error_within_the_bound(seed):
    t, error, _, _ = run(mild, seed)
    assert np.abs(error[t > SETTLING]).max() < BOUND


@seeds(8, 100)
def test_the_error_stays_within_the_bound_or_the_diagnostics_have_named_a_cause(seed):
    t, error, warned, sent = run(harsh, seed)
    assert np.abs(sent).max() <= 4
    for when in t[(t > SETTLING) & (np.abs(error) > BOUND)]:
        assert warned[(t > when - RECOVERY) & (t <= when)].any(), f'unexplained at {when} s'
    # A warning that never ended would excuse everything.
    calm = (t > SETTLING) & ((t - SETTLING) % (SPELL + CALM) > SPELL + CALM - 1)
    assert not warned[calm].any()
    assert np.abs(error[calm]).max() < BOUND
