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
from lqr_learning.learning.evidence.advice import diagnosis
from lqr_learning.learning.evidence.judge import Judge, Objection, Test
from lqr_learning.learning.evidence.knowledge import Knowledge
from lqr_learning.learning.evidence.verdicts import poor_data
from lqr_learning.learning.identification.excitation import main_signals
from lqr_learning.learning.identification.windowed.refits import FEW_REFITS
from lqr_learning.units import duration

PROMPT = 0.1  # Growth over the loop's delay, as a power of e, that is no obstacle.
CLEAR_FIT = 0.3  # Held-out error under which the plant is blamed, rather than the noise.
SHARP_FIT = 0.2  # Held-out error under which a mode that seems out of reach is believed to be.
NO_REACH = 3.0  # Standard errors.
COSTLY = 1.25  # Times the cost with every link, from which links are suggested.


def blame(
    knowledge: Knowledge, judge: Judge, optimum: Array, stuck: Point
) -> tuple[Refusal, list[dict[str, Any]]]:
    """Say whether the graph or the loop's timing keeps a stabilizable plant from being held."""
    problem, mask = judge.problem, judge.problem.fleet.gain_mask()
    every, start = np.ones(mask.shape, dtype=bool), optimum[:, : problem.fleet.n]
    full = stuck if mask.all() else search(stuck.objective, every, [start], np.inf)
    if full.alpha > 0:
        return _too_slow(problem) or unstabilizable(problem), []
    if not judge.resampling.run(problem.differences.then(full.K)).holds:
        objection = Objection(Test.REFITS, 'not even a gain with every link holds on the refits')
        return explain_doubt(knowledge, problem, objection), []
    links = helpful_links(problem.fleet, stuck)
    effect = 'gives one' if links and links[-1]['cost'] is not None else 'would help most'
    return Refusal(
        Cause.GRAPH,
        'the graph is to blame: the plant can be held with every link, but no stabilizing gain was '
        f'found with these `edges`. Adding {describe_links(links)} {effect}.',
    ), links


def _too_slow(problem: Problem) -> Refusal | None:
    growth, timing = problem.estimate.rates.real.max(), problem.plant.timing
    if growth * (timing.delay + timing.period) < PROMPT:
        return None
    return Refusal(
        Cause.LOOP_TOO_SLOW,
        f'the loop is too slow for this plant: it has a mode that doubles every '
        f'{duration(np.log(2) / growth)}, and no law was found that holds it at '
        f'{problem.rate:.4g} Hz with {duration(timing.delay)} of delay and lag. Raise '
        'control.rate or shorten control.delay.',
    )


def no_law(problem: Problem, stabilizable: bool) -> Refusal:
    """Return the refusal for a plant on which no law with memory was found stable."""
    fleet = problem.fleet
    if not stabilizable:
        return unstabilizable(problem)
    if refusal := _too_slow(problem):
        return refusal
    if not fleet.gain_mask().all():
        return Refusal(
            Cause.GRAPH,
            'no law was found that holds the plant with these `edges`. Let the agents hear more of '
            'each other, such as with `edges: all`.',
        )
    return unstabilizable(problem)


def cannot_hold(knowledge: Knowledge, problem: Problem) -> Refusal | None:
    """Blame `integral` if a good fit shows no rest at which its states can be placed at will.

    That is so if [A B; C 0] loses rank.
    """
    fleet, A, B = problem.fleet, problem.plant.A, problem.plant.B
    held = np.flatnonzero([state.integral for state in fleet.states])
    if not len(held) or knowledge.hopeless or _misfit(knowledge, problem) > SHARP_FIT:
        return None
    U, sizes, Vt = np.linalg.svd(
        np.vstack([np.hstack([A, B]), np.eye(len(A), len(A) + fleet.m)[held] * np.linalg.norm(A)]),
        full_matrices=False,
    )
    doubt = np.sqrt(np.mean(np.square(U[: len(A), -1] @ _errors(problem) @ Vt[-1])))
    if sizes[-1] > NO_REACH * doubt + 1e-9 * sizes[0]:
        return None
    return Refusal(
        Cause.NOT_STABILIZABLE,
        f'`integral` cannot be met for {listing(fleet.states[k].label for k in held)}: at rest, '
        'the inputs have no effect on each of these that is its own and stands out from the noise. '
        'Keep `integral` on fewer states, or record steps that are held until the plant settles.',
    )


def fragile_graph(judge: Judge, point: Point) -> tuple[Refusal | None, list[dict[str, Any]]]:
    """Blame the graph for a gain that fails on refits, if a far cheaper one with links holds."""
    problem, mask = judge.problem, judge.problem.fleet.gain_mask()
    if mask.all() or not point.stable:
        return None, []
    full = search(problem.objective, np.ones(mask.shape, dtype=bool), [point.K], np.inf)
    if point.cost < 2 * full.cost or judge.objection(problem.differences.then(full.K)):
        return None, []
    links = helpful_links(problem.fleet, point)
    return Refusal(
        Cause.GRAPH,
        f'the graph is to blame: the best gain found on it costs {point.cost / full.cost:.3g} '
        'times as much as one with every link, and is too fragile for this data, while that one '
        f'holds. Adding {describe_links(links)} to `edges` would help most.',
    ), links


def explain_failure(knowledge: Knowledge, problem: Problem, refusal: Refusal) -> Refusal:
    """Return `refusal`, which blames the plant or the graph, unless the fit itself is in doubt."""
    doubt = diagnosis(knowledge, Objection(Test.REFITS, 'no stabilizing law was found'))
    vague = doubt.cause in (Cause.TOO_NOISY, Cause.TOO_SHORT)
    return refusal if vague and _misfit(knowledge, problem) < CLEAR_FIT else doubt


def _misfit(knowledge: Knowledge, problem: Problem) -> float:
    """Return the worst held-out error of a problem's model."""
    if problem is knowledge.measured or knowledge.fits is None:
        return float(knowledge.plant.fit.prediction_error().max())
    return max(knowledge.fits.error.values())


def _errors(problem: Problem) -> Array:
    """Return how the scaled [A B] changes in a few refits."""
    return np.array(
        [problem.scaled(problem.estimate.refit(k)[0])[:, :-1] for k in range(FEW_REFITS)]
    )


def describe_links(links: list[dict[str, Any]]) -> str:
    """Write links as they go in `edges`."""
    return listing(f'{{from: {link["from"]}, to: {link["to"]}}}' for link in links)


def unstabilizable(problem: Problem) -> Refusal:
    """Return the refusal that names the unstable mode on which the inputs have least hold."""
    rate, direction, _ = weakest_mode(problem)
    moving = main_signals(problem.fleet, direction[: problem.fleet.n])
    growth = f'doubles every {duration(np.log(2) / rate)}' if rate > 1e-9 else 'does not decay'
    return Refusal(
        Cause.NOT_STABILIZABLE,
        f'the plant cannot be stabilized, as far as the data shows: a motion of '
        f'{moving} {growth}, '
        'and the inputs have no hold on it that stands out from the noise. Add an input that acts '
        'on it, or record with a much larger probe if one does.',
    )


def weakest_mode(problem: Problem) -> tuple[float, Array, float]:
    """Return the unstable mode that the inputs reach least: its rate, its shape, and that reach.

    The reach is in standard errors, so near one it may well be none.
    """
    A, B, n = problem.plant.A, problem.plant.B, len(problem.plant.A)
    rates, left = np.linalg.eig(A.T)
    unstable = np.flatnonzero(rates.real >= min(0.0, rates.real.max()))
    errors = _errors(problem)
    found = []
    for k in unstable[np.argsort(np.linalg.norm(left[:, unstable].T @ B, axis=1))][:6]:
        # The test of Popov, Belevitch and Hautus: [A − λI, B] loses rank at a mode out of reach.
        U, sizes, _ = np.linalg.svd(np.hstack([A - rates[k] * np.eye(n), B]), full_matrices=False)
        shape = U[:, -1].conj()
        doubt = np.sqrt(np.mean([np.linalg.norm(shape @ error) ** 2 for error in errors]))
        found.append((sizes[-1] / (doubt + 1e-12 * sizes[0]), rates[k].real, np.abs(shape)))
    reach, rate, shape = min(found, key=lambda mode: mode[0])
    return float(rate), shape, float(reach)


def explain_doubt(knowledge: Knowledge, problem: Problem, objection: Objection) -> Refusal:
    """Blame the plant if good data shows no hold on an unstable mode, and otherwise the data."""
    refusal = diagnosis(knowledge, objection)
    vague = refusal.cause in (Cause.TOO_NOISY, Cause.NARROW_PROBE) and not poor_data(
        knowledge.plant
    )
    if vague and _misfit(knowledge, problem) < SHARP_FIT:
        rate, _, reach = weakest_mode(problem)
        B = problem.plant.B
        blur = np.linalg.norm(_errors(problem)[:, :, len(B) :]) / np.sqrt(FEW_REFITS)
        if rate > -1e-9 and reach < NO_REACH and blur < SHARP_FIT / 2 * np.linalg.norm(B):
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
