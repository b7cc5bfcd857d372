"""The evidence in sentences, for the printed summary and the report.

Any key may be absent, since a refusal ends the search early and older gain files hold less. A
number that was not finite is None.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from statistics import median
from typing import Any

from lqr_learning.errors import listing
from lqr_learning.learning.validate.chains import CALM, Amplification
from lqr_learning.learning.validate.margins import WIDEST_FACTOR
from lqr_learning.units import count, duration, frequency, number, percent

MEASURED = 'measured'
STATISTICAL = 'statistical'
PROVED = 'proved on the fit'
MOST_NAMED = 6

Evidence = Mapping[str, Any]


@dataclass(frozen=True)
class Finding:
    """One piece of evidence. `basis` says how far it can be relied on."""

    topic: str
    text: str
    basis: str


def findings(evidence: Evidence) -> list[Finding]:
    """Return what the evidence holds: on the data, the model, the loop, its cost, and faults."""
    of_the_loop = _of_blindness, _of_stability, _of_rehearsal, _of_margins, _of_links
    parts = _of_data, _of_model, *of_the_loop, _of_patches, _of_cost, _of_separation, _of_faults
    return [finding for part in parts for finding in part(evidence)]


def _of_data(evidence: Evidence) -> Iterator[Finding]:
    data = evidence.get('data', {})
    if 'seconds' in data:
        stretches = count(data['segments'], 'unbroken stretch', 'unbroken stretches')
        dropped = [f'{times:,} {reason}' for reason, times in data['dropped'].items() if times]
        left_out = f' Left out or mended: {listing(dropped)}.' if dropped else ''
        yield Finding('Data', f'{duration(data["seconds"])} in {stretches}.{left_out}', MEASURED)
    if shares := evidence.get('excitation'):
        least = sorted(shares, key=lambda label: shares[label] or 0)[:3]
        weakest = ', '.join(f'{label} {percent(shares[label] or 0)}' for label in least)
        text = f'Least variance that is independent of the other signals: {weakest}.'
        yield Finding('Excitation', text, MEASURED)


def _of_model(evidence: Evidence) -> Iterator[Finding]:
    data, model = evidence.get('data', {}), evidence.get('model', {})
    whole = 'local' not in evidence  # Of a fleet in patches, only the worst errors are kept.
    if 'estimator' in data:
        hidden = f' and {count(model["hidden"], "hidden one")}' if model.get('hidden') else ''
        text = f'Linear in the measured states{hidden}, fitted by {data["estimator"]}.'
        yield Finding('Model', text, STATISTICAL)
    if data.get('lag') is not None:
        lag = duration(data['lag'], data.get('lag_error'))
        yield Finding('Lag', f'{lag} from a logged command to its effect.', STATISTICAL)
    if errors := model.get('simulation'):
        text = f'A simulation of held-out data is off by {_errors(errors, "spread", whole)}.'
        yield Finding('Validation', text, STATISTICAL)
    elif errors := evidence.get('prediction', {}).get('error'):
        text = f'On held-out data, rates of change are off by {_errors(errors, "size", whole)}.'
        yield Finding('Validation', text, STATISTICAL)
    if (band := model.get('band')) and band[0] <= band[1]:
        text = f"The data shows every input's effect from {' to '.join(map(frequency, band))}."
        yield Finding('Band', text, STATISTICAL)


def _errors(errors: Mapping[str, float | None], of: str, whole: bool) -> str:
    """Give the worst of some relative errors, and among many the median too."""
    sizes = {label: float('inf') if error is None else error for label, error in errors.items()}
    worst = max(sizes, key=sizes.__getitem__)
    text = f'{percent(sizes[worst])} of the {of} for {worst}'
    if not whole:
        return f'{text} at worst'
    if len(sizes) <= 2:
        others = (f' and {percent(size)} for {k}' for k, size in sizes.items() if k != worst)
        return text + ''.join(others)
    return f'{text} at worst, and {percent(median(sizes.values()))} at the median'


def _of_blindness(evidence: Evidence) -> Iterator[Finding]:
    kinds = {
        'free': ('Free motion', 'motion', 'which the cost leaves free, so nothing brings it back'),
        'conserved': ('Conserved', 'sum', 'which never changed and so cannot be checked'),
    }
    for kind, found in evidence.get('blind_to', {}).items():
        topic, noun, why = kinds[kind]
        some = f'{count(found["directions"], noun)} of {listing(found["states"], MOST_NAMED)}'
        text = f'The law is blind to {some}, {why}. The evidence below is for the rest.'
        yield Finding(topic, text, STATISTICAL)


def _of_stability(evidence: Evidence) -> Iterator[Finding]:
    if loop := evidence.get('loop'):
        radius = loop.get('spectral_radius')
        text = (
            f'{"Stable" if "margins" in evidence else "Unstable"} at {loop_rate(loop["rate"])} '
            f'with {duration(loop["delay"])} of delay and lag'
        )
        text += '.' if radius is None else f' (spectral radius {number(radius, 6)}).'
        yield Finding('Loop', text, PROVED)
    trial = evidence.get('resampling', {})
    if trial.get('fits'):
        text = (
            f'Holds on {trial["stable"]} of {trial["fits"]} refits to resampled data, with their '
            f'errors magnified {number(trial["magnified"])} times.'
        )
        yield Finding('Resampling', text, STATISTICAL)
    if trial.get('rivals'):
        text = f'Holds on {count(trial["rivals"], "other model")} that the data also allows.'
        yield Finding('Rivals', text, STATISTICAL)
    if (bound := evidence.get('error_bound', {})).get('loop_gain') is not None:
        text = (
            f"The model's error takes up at most {percent(bound['loop_gain'])} of what the loop "
            f'tolerates, at {frequency(bound["frequency"])}.'
        )
        yield Finding('Error bound', text, STATISTICAL)


def _of_rehearsal(evidence: Evidence) -> Iterator[Finding]:
    if pursuit := evidence.get('pursuit'):
        text = (
            f'The law acts on at most {number(pursuit, 2)} m of the way to a goal, and so nears a '
            'distant one at a steady pace. In the rehearsal the bases wove or fell when hurried.'
        )
        yield Finding('Pursuit', text, PROVED)
    if not (rehearsal := evidence.get('rehearsal')):
        return
    lasting, peak = (
        f'{demand["input"]} = {number(demand["value"])} {demand["scenario"]}'
        for demand in (rehearsal['lasting'], rehearsal['peak'])
    )
    text = (
        f'Run as deployed on {count(rehearsal["models"], "model")}. The furthest lasting command '
        f'is {lasting}. Before any limits, the furthest at any time is {peak}.'
    )
    yield Finding('Rehearsal', text, PROVED)


def _of_links(evidence: Evidence) -> Iterator[Finding]:
    if late := evidence.get('late_links'):
        text = (
            f"Every check is also passed with neighbours' samples {duration(late['delay'])} late. "
            f'The cost is then {number(late["cost_ratio"])} times that with prompt ones.'
        )
        yield Finding('Late links', text, STATISTICAL)
    if most := evidence.get('amplification'):
        worst = Amplification(**most)
        text = f'Along the one-way links, {worst}, and nothing is amplified more.'
        if worst.size <= CALM:
            text = f'Along the one-way links, no agent amplifies {worst.state} ({worst.size:.2f}).'
        yield Finding('Chain', text, PROVED)


def _of_margins(evidence: Evidence) -> Iterator[Finding]:
    if not (margins := evidence.get('margins')):
        return
    parts = []
    if margins.get('gain'):
        low, high = margins['gain']
        least = f'×{number(low, 2)}' if low > 1 / WIDEST_FACTOR else f'under ×1/{WIDEST_FACTOR:g}'
        most = f'×{number(high, 2)}' if high < WIDEST_FACTOR else f'over ×{WIDEST_FACTOR:g}'
        parts.append(f'gain from {least} to {most}')
    for key, written in ('phase', degrees), ('delay', duration):
        if key in margins:
            parts.append(f'{key} {"unlimited" if margins[key] is None else written(margins[key])}')
    # In a gain file with no phase margin, the margins are the model's alone.
    if 'phase' in margins and evidence.get('resampling', {}).get('rivals'):
        lead = 'The least over the model and its rivals'
    else:
        lead = 'On the model'
    text = f'{lead}: {", ".join(parts)}.'
    if 'error_bound' in evidence:
        yield Finding('Margins', f'{text} The gain margin allows for the error bound.', STATISTICAL)
    else:
        yield Finding('Margins', text, PROVED)


def _of_patches(evidence: Evidence) -> Iterator[Finding]:
    if not (local := evidence.get('local')):
        return
    text = (
        f'Fitted and designed in {local["patches"]:,} patches of up to {local["largest"]} agents. '
        "The loop and the refits are the whole fleet's, with an estimated spectral radius and "
        "cost. The other figures are the worst patch's."
    )
    yield Finding('Patches', text, STATISTICAL)
    measures: tuple[tuple[str, str, Callable[[float], str]], ...] = (
        ('cost_ratio', 'Cost over the optimum', number),
        ('gain_margin', 'Gain margin', lambda factor: f'×{number(factor, 2)}'),
        ('delay_margin', 'Delay margin', duration),
        ('prediction_error', 'Error on held-out data', percent),
    )
    sentences = []
    for key, name, written in measures:
        if (spread := local['spread'].get(key, {})).get('least') is not None:
            least, middle, most = (
                'unlimited' if spread[k] is None else written(spread[k])
                for k in ('least', 'median', 'most')
            )
            worst = listing(spread['worst'])
            rest = f'to {most} (median {middle}, worst near {worst})'
            sentences.append(f'{name} {least} {"in every patch" if least == most else rest}.')
    if sentences:
        yield Finding('Spread', ' '.join(sentences), STATISTICAL)


def _of_cost(evidence: Evidence) -> Iterator[Finding]:
    cost = evidence.get('cost', {})
    if cost.get('ratio'):
        text = (
            f'{number(cost["learned"], 4)}, which is {number(cost["ratio"], 4)} times the '
            f'centralized continuous-time optimum of {number(cost["centralized"], 4)}, a lower '
            'bound'
        )
        hidden = evidence.get('model', {}).get('hidden')
        text += ' that takes the hidden states as known.' if hidden else '.'
        if cost.get('every_link'):
            text += f' With every link this loop would cost {number(cost["every_link"], 4)}.'
        if cost.get('over_memory'):
            text += f' A law with memory would cost {percent(1 - 1 / cost["over_memory"])} less.'
        yield Finding('Cost', text, PROVED)
    if milder := evidence.get('backed_off'):
        more = percent((milder['cost_ratio'] or float('inf')) - 1)
        text = f'The best law for the weights fails the check. This one costs {more} more.'
        if not any(milder['remedy'] in warning for warning in evidence.get('warnings', ())):
            text += f' At full strength {milder["reason"]}. {milder["remedy"]}'
        yield Finding('Backed off', text, STATISTICAL)
    if links := evidence.get('helpful_links'):
        text = listing(f'{link["from"]} → {link["to"]}' for link in links)
        yield Finding('Links to add', f'{text}, in this order.', STATISTICAL)


def _of_separation(evidence: Evidence) -> Iterator[Finding]:
    if not (guards := evidence.get('separation')):
        return
    text = (
        f'A guard in each controller keeps the robots {number(guards["distance"])} m apart, with a '
        f'margin of {number(guards["margin"], 2)} m, for a lag of up to {duration(guards["lag"])}. '
        'It sees no walls, people or robots outside the fleet, and the other figures leave it out.'
    )
    if guards['unwatched']:
        text += (
            f' In {count(guards["unwatched"], "case")} a robot does not hear another, and may run '
            'into it. `among: all` covers those.'
        )
    yield Finding('Separation', text, STATISTICAL)


def _of_faults(evidence: Evidence) -> Iterator[Finding]:
    if needed := evidence.get('cannot_lose'):
        parts = []
        if needed['agents']:
            parts.append(f'the inputs of {_any_of(needed["agents"])}')
        if needed['links']:
            parts.append(f'the link {_any_of(["–".join(pair) for pair in needed["links"]])}')
        link = ' or any one link' if needed.get('links_tried') else ''
        text = (
            f'Unstable or drifting without {", or ".join(parts)}.'
            if parts
            else f"Stays stable if any one agent's inputs{link} should fail."
        )
        yield Finding('Failures', text, PROVED)
    spare, sentences = evidence.get('fallbacks', {}), []
    if spare.get('with'):
        agents = count(spare['with'], 'agent has', 'agents have')
        sentences.append(f'{agents} a checked law for when a neighbour goes silent.')
    if spare.get('without'):
        names = listing(spare['without'], MOST_NAMED)
        sentences.append(f'A silent neighbour means the safe command for {names}.')
    if sentences:
        yield Finding('Fallback', ' '.join(sentences), PROVED)


def loop_rate(hertz: float) -> str:
    """Write a loop's rate in full, or a slow one by its period."""
    return f'{number(hertz, 4)} Hz' if hertz >= 0.1 else f'a period of {duration(1 / hertz)}'


def degrees(angle: float) -> str:
    """Write an angle that is in degrees."""
    return f'{angle:.0f}°'


def _any_of(names: list[str]) -> str:
    if len(names) > MOST_NAMED:
        return f'{", ".join(names[:MOST_NAMED])} or any of {len(names) - MOST_NAMED:,} more'
    return ' or '.join(filter(None, [', '.join(names[:-1]), names[-1]]))
