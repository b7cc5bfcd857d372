"""Whether the plant, the graph, the timing or the data is why no gain was found."""

from __future__ import annotations

from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, Refusal, listing
from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.links import helpful_links
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.design.structured import search
from lqr_learning.learning.evidence.resampling import Resampling
from lqr_learning.learning.evidence.verdicts import uncertain
from lqr_learning.learning.identification.excitation import main_signals
from lqr_learning.learning.identification.refits import FEW_REFITS

COSTLY = 1.25  # Times the cost with every link, from which links are suggested.


def blame(
    problem: Problem, optimum: Array, stuck: Point, resampling: Resampling
) -> tuple[Refusal, list[dict[str, Any]]]:
    """Say whether the graph or the loop's timing keeps a stabilizable plant from being held."""
    mask = problem.fleet.gain_mask()
    every = np.ones(mask.shape, dtype=bool)
    full = stuck if mask.all() else search(stuck.objective, every, [optimum], np.inf)
    if full.alpha > 0:
        growth = problem.plant.rates.real.max()
        if growth * (problem.timing.delay + problem.timing.period) < 0.1:
            return unstabilizable(problem), []
        return Refusal(
            Cause.LOOP_TOO_SLOW,
            f'the loop is too slow for this plant: it has a mode that doubles every '
            f'{np.log(2) / growth:.3g} s, and no gain was found that holds it at '
            f'{problem.rate:.4g} Hz with {problem.timing.delay:.3g} s of delay and lag. Raise '
            'control.rate or shorten control.delay.',
        ), []
    if not resampling.run(full.K).holds:
        return explain_doubt(problem, 'not even a gain with every link holds on the refits'), []
    links = helpful_links(problem.fleet, stuck)
    effect = 'gives one' if links and links[-1]['cost'] is not None else 'would help most'
    return Refusal(
        Cause.GRAPH,
        'the graph is to blame: the plant can be held with every link, but no stabilizing gain was '
        f'found with these `edges`. Adding {describe_links(links)} {effect}.',
    ), links


def fragile_graph(
    problem: Problem, point: Point, resampling: Resampling
) -> tuple[Refusal | None, list[dict[str, Any]]]:
    """Blame the graph for a gain that fails on refits, if a far cheaper one with links holds."""
    mask = problem.fleet.gain_mask()
    if mask.all() or not point.stable:
        return None, []
    full = search(problem.objective, np.ones(mask.shape, dtype=bool), [point.K], np.inf)
    if point.cost < 2 * full.cost or not resampling.run(full.K).holds:
        return None, []
    links = helpful_links(problem.fleet, point)
    return Refusal(
        Cause.GRAPH,
        f'the graph is to blame: the best gain found on it costs {point.cost / full.cost:.3g} '
        'times as much as one with every link, and is too fragile for this data, while that one '
        f'holds. Adding {describe_links(links)} to `edges` would help most.',
    ), links


def explain_failure(problem: Problem, refusal: Refusal) -> Refusal:
    """Return `refusal`, which blames the plant or the graph, unless the fit itself is in doubt."""
    doubt = uncertain(problem.plant, 'no stabilizing gain was found')
    vague = doubt.cause in (Cause.TOO_NOISY, Cause.TOO_SHORT)
    return refusal if vague and problem.plant.fit.prediction_error().max() < 0.3 else doubt


def describe_links(links: list[dict[str, Any]]) -> str:
    """Write links as they go in `edges`."""
    return listing(f'{{from: {link["from"]}, to: {link["to"]}}}' for link in links)


def unstabilizable(problem: Problem) -> Refusal:
    """Return the refusal that names the unstable mode on which the inputs have least hold."""
    rate, direction, _ = weakest_mode(problem)
    growth = f'doubles every {np.log(2) / rate:.3g} s' if rate > 1e-9 else 'does not decay'
    return Refusal(
        Cause.NOT_STABILIZABLE,
        f'the plant cannot be stabilized, as far as the data shows: a motion of '
        f'{main_signals(problem.fleet, np.append(direction, np.zeros(problem.fleet.m)))} {growth}, '
        'and the inputs have no hold on it that stands out from the noise. Add an input that acts '
        'on it, or record with a much larger probe if one does.',
    )


def weakest_mode(problem: Problem) -> tuple[float, Array, float]:
    """Return the unstable mode that the inputs reach least: its rate, its shape, and that reach.

    The reach is in standard errors, so near one it may well be none.
    """
    A, B, n = problem.loop.A, problem.loop.B, problem.fleet.n
    rates, left = np.linalg.eig(A.T)
    unstable = np.flatnonzero(rates.real >= min(0.0, rates.real.max()))
    errors = [
        problem.plant.error(k)[0] * problem.plant.scale / problem.x_scale[:, None]
        for k in range(FEW_REFITS)
    ]
    found = []
    for k in unstable[np.argsort(np.linalg.norm(left[:, unstable].T @ B, axis=1))][:6]:
        # The test of Popov, Belevitch and Hautus: [A − λI, B] loses rank at a mode out of reach.
        U, sizes, _ = np.linalg.svd(np.hstack([A - rates[k] * np.eye(n), B]), full_matrices=False)
        shape = U[:, -1].conj()
        doubt = np.sqrt(np.mean([np.linalg.norm(shape @ error) ** 2 for error in errors]))
        found.append((sizes[-1] / (doubt + 1e-12 * sizes[0]), rates[k].real, np.abs(shape)))
    reach, rate, shape = min(found, key=lambda mode: mode[0])
    return float(rate), shape, float(reach)


def explain_doubt(problem: Problem, finding: str) -> Refusal:
    """Blame the plant if good data shows no hold on an unstable mode, and otherwise the data."""
    refusal = uncertain(problem.plant, finding)
    if refusal.cause is Cause.TOO_NOISY and problem.plant.fit.prediction_error().max() < 0.2:
        rate, _, reach = weakest_mode(problem)
        errors = [problem.plant.error(k)[0][:, problem.fleet.n :] for k in range(FEW_REFITS)]
        blur = np.linalg.norm(np.array(errors) * problem.u_scale / problem.x_scale[:, None]) / 3.5
        if rate > -1e-9 and reach < 3 and blur < 0.1 * np.linalg.norm(problem.loop.B):
            return unstabilizable(problem)
    return refusal


def costly_graph(
    problem: Problem, point: Point, bound: float
) -> tuple[float | None, list[dict[str, Any]]]:
    """Return the cost with every link and the links to add, if the gain is far from the bound."""
    mask = problem.fleet.gain_mask()
    if mask.all() or point.cost <= COSTLY * bound:
        return None, []
    every = np.ones(mask.shape, dtype=bool)
    full = search(problem.objective, every, [point.K], np.inf).cost
    return full, helpful_links(problem.fleet, point) if point.cost > COSTLY * full else []
