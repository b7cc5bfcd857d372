"""Whether the graph is why a static gain is costly, fragile or not to be found."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lqr_learning.errors import Cause, Refusal, listing
from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.links import helpful_links
from lqr_learning.learning.design.static import StaticDesign
from lqr_learning.learning.design.structured import search
from lqr_learning.learning.validate.checks import Checks

COSTLY = 1.25  # Times the cost with every link, from which links are suggested.
FRAGILE = 2.0  # The same, from which the graph is blamed for a gain that fails.


@dataclass(frozen=True)
class GraphFinding:
    """The cost with `every_link` where that was computed, the `links` to add, and any blame."""

    every_link: float | None = None
    links: list[dict[str, Any]] = field(default_factory=list)
    refusal: Refusal | None = None


def judge_graph(design: StaticDesign, checks: Checks, passed: bool) -> GraphFinding:
    """Compare the best gain on the graph, which may have `passed`, with the best on every link."""
    problem, best, optimum = design.problem, design.optimum, design.centralized
    mask = problem.fleet.gain_mask()
    if best is None or optimum.K is None or mask.all():
        return GraphFinding()
    point = Point(problem.objective, best.K) if best.alpha == 0 else best
    if passed and point.cost <= COSTLY * optimum.cost:
        return GraphFinding()
    start = point.K if best.alpha == 0 else optimum.K[:, : problem.fleet.n]
    full = search(point.objective, np.ones(mask.shape, dtype=bool), [start], np.inf)
    if passed:
        costly = point.cost > COSTLY * full.cost
        return GraphFinding(full.cost, helpful_links(problem.fleet, point) if costly else [])
    law = problem.differences.then(full.K)
    if best.alpha > 0 and full.alpha == 0 and checks.refits.trial(law).holds:
        links = helpful_links(problem.fleet, point)
        effect = 'gives one' if links and links[-1]['cost'] is not None else 'would help most'
        reason = (
            'the plant can be held with every link, but no stabilizing gain was found with these '
            f'`edges`. Adding {describe_links(links)} {effect}.'
        )
    elif best.alpha == 0 and point.cost > FRAGILE * full.cost and not checks.failure(law):
        links = helpful_links(problem.fleet, point)
        reason = (
            f'the best gain found on it costs {point.cost / full.cost:.3g} times as much as one '
            'with every link, and is too fragile for this data, while that one holds. Adding '
            f'{describe_links(links)} to `edges` would help most.'
        )
    else:
        return GraphFinding(full.cost if full.alpha == 0 else None)
    return GraphFinding(full.cost, links, Refusal(Cause.GRAPH, f'the graph is to blame: {reason}'))


def describe_links(links: list[dict[str, Any]]) -> str:
    """Write links as they go in `edges`."""
    return listing(f'{{from: {link["from"]}, to: {link["to"]}}}' for link in links)
