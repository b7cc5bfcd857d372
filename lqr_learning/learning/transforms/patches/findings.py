"""The patches' evidence as one, kept short for any fleet: the worst, and the spread."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from lqr_learning.fleet import Fleet
from lqr_learning.learning.transforms.patches.patch import Share

MOST_SIGNALS = 12  # In each list of the worst.
MOST_NAMED = 3  # Agents that say where a patch is.
MOST_ALIKE = 2  # Warnings that open with the same words.


def merged(fleet: Fleet, shares: Sequence[Share]) -> dict[str, Any]:
    """Return the usual findings, each from the patch in which it is worst."""
    agents = {signal.label: signal.agent for signal in (*fleet.states, *fleet.inputs)}
    all_found = [share.evidence for share in shares]

    def worst(figures: Callable[[Any], Mapping[str, Any]], sign: int = -1) -> dict[str, Any]:
        own = [
            (label, value)
            for share in shares
            for label, value in (figures(share.evidence) or {}).items()
            if agents[label] in share.agents
        ]
        return dict(sorted(own, key=lambda pair: sign * (pair[1] or 0.0))[:MOST_SIGNALS])

    def most(section: str, key: str) -> Any:
        return max(filter(None, (found[section].get(key) for found in all_found)), default=None)

    bands = [found['model']['band'] for found in all_found if found['model']['band']]
    found = {
        'data': max((found['data'] for found in all_found), key=lambda data: data['lag']),
        'excitation': worst(lambda found: found['excitation'], 1),
        'noise': worst(lambda found: found['noise']),
        'command_noise': worst(lambda found: found['command_noise']),
        'prediction': {
            'error': worst(lambda found: found['prediction']['error']),
            'nonlinear': most('prediction', 'nonlinear'),
            'from_the_past': most('prediction', 'from_the_past'),
        },
        'model': {
            'hidden': sum(len(share.model.owners) for share in shares),
            'simulation': worst(lambda found: found['model']['simulation']) or None,
            'band': [max(b[0] for b in bands), min(b[1] for b in bands)] if bands else None,
        },
        'resampling': {'cost_spread': most('resampling', 'cost_spread')},
        'loop': {'rate': most('loop', 'rate'), 'delay': most('loop', 'delay') or 0.0},
        'cost': _cost(shares),
        'margins': _margins([found['margins'] for found in all_found]),
        'cannot_lose': _needed(fleet, shares),
        'rehearsal': max((f['rehearsal'] for f in all_found), key=lambda r: r['lasting']['size']),
    }
    for section, key in ('error_bound', 'loop_gain'), ('backed_off', 'cost_ratio'):
        if given := [(f[section][key] or 0.0, f[section]) for f in all_found if section in f]:
            found[section] = max(given, key=lambda pair: pair[0])[1]
    return found


def spread(shares: Sequence[Share]) -> dict[str, Any]:
    """Return how the main figures vary between the patches, and where each is worst."""

    def of(figure: Callable[[Any], float | None], worst: Callable[..., Share]) -> dict[str, Any]:
        values = {share: _number(figure(share.evidence)) for share in shares}
        order = sorted(values.values())
        return {
            'least': order[0],
            'median': order[len(order) // 2],
            'most': order[-1],
            'worst': list(worst(values, key=values.get).agents)[:MOST_NAMED],
        }

    return {
        'cost_ratio': of(lambda found: found['cost']['ratio'], max),
        'gain_margin': of(lambda found: found['margins']['gain'][1], min),
        'delay_margin': of(lambda found: found['margins']['delay'], min),
        'prediction_error': of(lambda f: max(map(_number, f['prediction']['error'].values())), max),
    }


def warnings(shares: Sequence[Share]) -> list[str]:
    """Return a few warnings of each kind, and count the rest."""
    kinds: Counter[tuple[str, ...]] = Counter()
    kept, seen = [], set()
    for share in shares:
        for warning in share.evidence['warnings']:
            if warning not in seen:
                seen.add(warning)
                kinds[kind := tuple(warning.split()[:2])] += 1
                if kinds[kind] <= MOST_ALIKE:
                    kept.append(f'Around {next(iter(share.agents))}: {warning}')
    if len(seen) > len(kept):
        kept.append(f'There are {len(seen) - len(kept)} more such warnings in other places.')
    return kept


def _number(value: float | None) -> float:
    return math.inf if value is None else value


def _cost(shares: Sequence[Share]) -> dict[str, float]:
    """Estimate the fleet's costs as the sum of each core's part of its patch's."""
    learned, bound = (
        float(np.sum([s.weight * (s.evidence['cost'][key] or math.nan) for s in shares]))
        for key in ('learned', 'centralized')
    )
    return {'learned': learned, 'centralized': bound, 'ratio': learned / bound}


def _margins(found: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {
        'gain': [max(m['gain'][0] for m in found), min(m['gain'][1] for m in found)],
        'phase': min(_number(m['phase']) for m in found),
        'delay': min(_number(m['delay']) for m in found),
    }


def _needed(fleet: Fleet, shares: Sequence[Share]) -> dict[str, Any]:
    pairs = [(share.agents, share.evidence['cannot_lose']) for share in shares]
    agents = {name for core, found in pairs for name in found['agents'] if name in core}
    return {
        'agents': [agent.name for agent in fleet.agents if agent.name in agents],
        'links': [link for core, found in pairs for link in found['links'] if link[0] in core],
        'links_tried': sum(found['links_tried'] for _, found in pairs),
    }
