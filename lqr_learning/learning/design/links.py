"""Which links, if added to the graph, would help most."""

from __future__ import annotations

from typing import Any

from lqr_learning.arrays import Mask
from lqr_learning.fleet import Agent, Fleet
from lqr_learning.learning.design.descent import Point, descend
from lqr_learning.learning.design.structured import SMALL_LOOP, promise, stabilize

MOST_ADDED = 3
SHORTLIST = 4


def helpful_links(fleet: Fleet, point: Point) -> list[dict[str, Any]]:
    """Add one-way links greedily, and return each with the cost after it (None while unstable).

    The Gauss–Newton model ranks the absent links, and a descent tries the best of them.
    """
    mask = fleet.gain_mask()
    added: list[dict[str, Any]] = []
    tried = SHORTLIST if point.objective.loop.size <= SMALL_LOOP else 1
    while len(added) < MOST_ADDED:
        trials = []
        for source, listener in _ranked(fleet, point, mask)[:tried]:
            wider = mask.copy()
            wider[listener.u, source.x] = True
            better = stabilize(point.objective, wider, point.K, stages=30)
            if better.alpha == 0:
                better = descend(better, wider, 1e-4, 40)
            trials.append((better, wider, {'from': source.name, 'to': listener.name}))
        if not trials:
            break
        better, mask, link = min(trials, key=lambda trial: (trial[0].alpha, trial[0].cost))
        if point.alpha == 0 and added and better.cost > 0.99 * point.cost:
            break
        added.append({**link, 'cost': better.cost if better.alpha == 0 else None})
        if point.alpha > 0 and better.alpha == 0:
            break
        point = better
    return added


def _ranked(fleet: Fleet, point: Point, mask: Mask) -> list[tuple[Agent, Agent]]:
    """Return the absent links as (source, listener), the most promising first."""
    scored = []
    for listener in fleet.agents:
        if listener.inputs:
            absent = [a for a in fleet.agents if not mask[listener.u.start, a.x.start]]
            savings = promise(point, mask, listener.u, [source.x for source in absent])
            scored += [(-saving, a, listener) for saving, a in zip(savings, absent, strict=True)]
    return [(source, listener) for _, source, listener in sorted(scored, key=lambda row: row[0])]
