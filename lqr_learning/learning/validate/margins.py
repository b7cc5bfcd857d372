"""How much gain, phase and delay the loop tolerates, on every model that the data allows."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from lqr_learning.fleet.chains import one_way_links
from lqr_learning.learning.design.candidate import Candidate
from lqr_learning.learning.design.structured import SMALL_LOOP
from lqr_learning.learning.model import Model
from lqr_learning.learning.systems import Controller, SampledLoop, is_stable
from lqr_learning.learning.validate.checks import Checks
from lqr_learning.learning.validate.headings import has_linked_bases, least_robust
from lqr_learning.learning.validate.modes import Modes

WIDEST_FACTOR = 16.0


def margins(checks: Checks, candidate: Candidate, modes: Modes) -> dict[str, Any]:
    """Return the least margins over the models and the headings. `modes` is the law's own loop."""
    problem, law = checks.problem, candidate.law
    laws = list(dict.fromkeys([law, candidate.late().law]))
    if has_linked_bases(problem.fleet):
        laws.append(least_robust(problem, law))
    found = []
    plants = {problem.model: problem.plant, **checks.others}
    for each, (model, plant) in product(laws, plants.items()):
        known = each is law and model is problem.model
        loop = modes if known else Modes(SampledLoop(plant, each), np.eye(len(law.D)))
        found.append(_phase_and_delay(checks, each, loop, model))
    lows, highs = zip(*(_gain_margins(checks, each, modes) for each in laws), strict=True)
    phase, delay = np.min(found, axis=0)
    return {'gain': [max(lows), min(highs)], 'phase': phase, 'delay': delay}


def _gain_margins(checks: Checks, law: Controller, modes: Modes) -> tuple[float, float]:
    """Return the factors on all the commands between which the loop was found to hold."""
    plants = [checks.problem.plant, *checks.others.values()]

    def holds(factor: float) -> bool:
        if not all(is_stable(plant.closed(law, factor)) for plant in plants):
            return False
        risk = checks.risk(law, factor)
        return risk is None or risk.size < 1

    def furthest(limit: float) -> float:
        good, bad = 0.0, 1.0
        # Steps are even in the root of the logarithm, so that a narrow margin is still resolved.
        for _ in range(9 if modes.loop.size <= SMALL_LOOP else 4):
            middle = (good + bad) / 2
            good, bad = (middle, bad) if holds(limit ** (middle**2)) else (good, middle)
        return limit if bad == 1 and holds(limit) else float(limit ** (good**2))

    return furthest(1 / WIDEST_FACTOR), furthest(WIDEST_FACTOR)


def _phase_and_delay(
    checks: Checks, law: Controller, modes: Modes, model: Model
) -> tuple[float, float]:
    """Return the degrees of phase and the seconds of delay that the inputs tolerate, or infinity.

    By the small-gain theorem the loop holds while ‖T(ω)‖·|exp(−jθ) − 1| < 1, with T the
    complementary sensitivity at the inputs. Each input may have its own delay up to the margin. A
    small loop's phase margin is exact, for the same phase on every input.
    """
    problem, small = checks.problem, modes.loop.size <= SMALL_LOOP
    angles = modes.angles(*((40, 40) if small else (8, 8)))[1:]
    size, peaks, loci = np.sqrt(np.diag(problem.weights.R)), [], None
    one_way = one_way_links(problem.fleet.agents)
    for some in np.array_split(angles, 1 if small else len(angles)):
        T = modes.complementary(some, complex if small else np.complex64)
        T *= size[:, None] / size
        most = np.sqrt(np.linalg.eigvalsh(T.conj().swapaxes(1, 2) @ T)[:, -1].clip(0))
        if one_way:  # This bound holds too, and what only travels down a chain adds nothing to it.
            most = np.minimum(most, np.abs(np.linalg.eigvals(np.abs(T))).max(axis=1))
        peaks.extend(most)
        loci = np.linalg.eigvals(T) if small else None
    limited = np.array(peaks) > 0.5
    if not limited.any():
        return np.inf, np.inf
    turns = 2 * np.arcsin(0.5 / np.array(peaks)[limited])
    periods = (turns / angles[limited]).min()
    margin = float(0.98 * periods / problem.rate)
    # The bound passes over aliasing, which matters for a fraction of a period in a fast loop.
    if small and periods < 5:
        while margin > 0 and not is_stable(problem.sampled(model, later=margin).closed(law)):
            margin = 0.9 * margin if margin * problem.rate > 1e-4 else 0.0
    return float(np.degrees(turns.min() if loci is None else _crossover_phase(loci))), margin


def _crossover_phase(loci: Any) -> float:
    """Return the least angle from −1 at which an eigenvalue of the loop gain has size one."""
    gains = loci / (1 - loci + 1e-300)
    gains = np.take_along_axis(gains, np.argsort(np.abs(gains), axis=1), axis=1)
    level, angle = np.log(np.abs(gains) + 1e-300), np.abs(np.angle(-gains))
    k, j = np.nonzero(level[:-1] * level[1:] < 0)
    share = level[k, j] / (level[k, j] - level[k + 1, j])
    return float(np.min(angle[k, j] + share * (angle[k + 1, j] - angle[k, j]), initial=np.inf))
