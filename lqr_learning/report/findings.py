"""The evidence in sentences, for the printed summary and the report."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from lqr_learning.errors import listing

MEASURED = 'measured'
STATISTICAL = 'statistical'
PROVED = 'proved on the fit'


@dataclass(frozen=True)
class Finding:
    """One piece of evidence. `basis` says how far it can be relied on."""

    topic: str
    text: str
    basis: str


def findings(evidence: Mapping[str, Any]) -> list[Finding]:
    """Return what the evidence holds, in the order in which it was found."""
    return [*_of_data(evidence), *_of_gain(evidence), *_of_loop(evidence)]


def _of_data(evidence: Mapping[str, Any]) -> Iterator[Finding]:
    data = evidence.get('data', {})
    if 'seconds' in data:
        stretches = f'{data["segments"]} unbroken stretch{"" if data["segments"] == 1 else "es"}'
        dropped = [f'{count} {reason}' for reason, count in data['dropped'].items() if count]
        left_out = f' Left out or mended: {listing(dropped)}.' if dropped else ''
        yield Finding('Data', f'{data["seconds"]:.4g} s in {stretches}.{left_out}', MEASURED)
    if 'window' not in data:
        return
    fit = f'{data["windows"]} windows of {data["window"]:.3g} s, by {data["estimator"]}.'
    yield Finding('Fit', fit, STATISTICAL)
    lag = f'{1000 * data["lag"]:.1f} ± {1000 * data["lag_error"]:.1f} ms'
    yield Finding('Lag', f'{lag} from a logged command to its effect.', STATISTICAL)
    shares = evidence['excitation']
    least = sorted(shares, key=lambda label: shares[label] or 0)[:3]
    weakest = ', '.join(f'{label} {_percent(shares[label])}' for label in least)
    yield Finding('Excitation', f'Least motion of their own: {weakest}.', MEASURED)
    errors = evidence['prediction']['error']
    worst = max(errors, key=lambda label: errors[label] or 0)
    yield Finding(
        'Prediction',
        f'On held-out data the worst rate of change, of {worst}, is {_percent(errors[worst])} off.',
        STATISTICAL,
    )


def _of_gain(evidence: Mapping[str, Any]) -> Iterator[Finding]:
    if loop := evidence.get('loop'):
        state = 'Stable' if 'margins' in evidence else 'Unstable'
        yield Finding(
            'Loop',
            f'{state} at {loop["rate"]:.4g} Hz with {1000 * loop["delay"]:.4g} ms of delay and lag '
            f'(spectral radius {loop["spectral_radius"]:.6g}).',
            PROVED,
        )
    if trial := evidence.get('resampling'):
        text = (
            f'Holds on {trial["stable"]} of {trial["fits"]} refits to resampled data, with their '
            f'errors magnified {trial["magnified"]:g} times.'
        )
        if trial.get('rivals'):
            text += f' Also holds on {trial["rivals"]} that allow for bias or misfit.'
        yield Finding('Resampling', text, STATISTICAL)
    cost = evidence.get('cost', {})
    if cost.get('ratio'):
        text = (
            f'{cost["learned"]:.5g}, which is {cost["ratio"]:.4g} times the centralized '
            f'continuous-time optimum of {cost["centralized"]:.5g}, a lower bound.'
        )
        if cost.get('every_link'):
            text += f' With every link this loop would cost {cost["every_link"]:.5g}.'
        yield Finding('Cost', text, PROVED)
    if links := evidence.get('helpful_links'):
        text = listing(f'{link["from"]} → {link["to"]}' for link in links)
        yield Finding('Links to add', f'{text}, in this order.', STATISTICAL)


def _of_loop(evidence: Mapping[str, Any]) -> Iterator[Finding]:
    if 'margins' not in evidence:
        return
    (low, high), delay = evidence['margins']['gain'], evidence['margins']['delay']
    late = 'any further delay' if delay is None else f'{1000 * delay:.3g} ms more delay'
    yield Finding(
        'Margins', f'Holds at {low:.3g} and {high:.3g} times the gain, or with {late}.', PROVED
    )
    needed = evidence['cannot_lose']
    parts = []
    if needed['agents']:
        parts.append(f'the inputs of {_any_of(needed["agents"])}')
    if needed['links']:
        parts.append(f'the link {_any_of(["–".join(pair) for pair in needed["links"]])}')
    text = f'Unstable without {", or ".join(parts)}.' if parts else 'No single agent or link.'
    yield Finding('Cannot lose', text, PROVED)
    spare = evidence.get('fallbacks', {})
    if spare.get('with') or spare.get('without'):
        text = f'{spare["with"]} agents have a checked gain for when a neighbour goes silent.'
        if spare['without']:
            text += f' The safe command is used by {listing(spare["without"], 6)}.'
        yield Finding('Fallback', text, PROVED)


def _any_of(names: list[str]) -> str:
    if len(names) > 6:
        return f'{", ".join(names[:6])} or any of {len(names) - 6} more'
    return ' or '.join(filter(None, [', '.join(names[:-1]), names[-1]]))


def _percent(share: float | None) -> str:
    if share is None:
        return 'an unknown amount'
    if share < 1e-6:
        return '0.0001% or less'
    return f'{100 * share:.0f}%' if share >= 0.1 else f'{100 * share:.2g}%'
