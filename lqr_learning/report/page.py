"""The report: one HTML file that needs no network and holds no script."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.files import write_atomically
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.model import Model
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.validate.margins import WIDEST_FACTOR
from lqr_learning.prediction import ClosedLoop
from lqr_learning.recordings.recording import Recording
from lqr_learning.report.findings import Evidence, degrees, findings
from lqr_learning.report.laws import agent_laws, kind_of_law, spread_of_laws
from lqr_learning.report.summary import warnings_of
from lqr_learning.units import count, duration, number, percent

MOST_LISTED = 12
MOST_TABLE_COLUMNS = 16
MOST_ON_A_CIRCLE = 200  # Agents. More would run together into a ring.
# The most states of a loop that is simulated, and of a model whose loop gain is swept. Both take
# dense algebra, which beyond these sizes would keep the user waiting.
MOST_SIMULATED, MOST_SWEPT = 1000, 100


def write_report(
    path: str | os.PathLike[str],
    fleet: Fleet,
    recording: Recording | None,
    outcome: Outcome,
    after: Recording | None = None,
) -> None:
    """Write the verdict and whatever was found on the way to it.

    `after` is a recording of the fleet after deployment.
    """
    page = render_report(fleet, recording, outcome, after)
    write_atomically(Path(path), page.encode(errors='replace'))


def render_report(
    fleet: Fleet, recording: Recording | None, outcome: Outcome, after: Recording | None = None
) -> str:
    """Return the text of the report. A section with nothing to show is left out."""
    import jinja2

    from lqr_learning.report import (
        data_plots,
        frequency_plots,
        gain_plots,
        path_plots,
        response_plots,
    )

    gain, model, prediction = outcome.gain, outcome.model, outcome.prediction
    warnings = warnings_of(outcome, recording)
    content: dict[str, Any] = {
        'fleet': fleet,
        'gain': gain,
        'kind': kind_of_law(gain) if gain else 'gain',
        'refusal': outcome.refusal,
        'warnings': warnings,
        'findings': findings(outcome.evidence),
        'figures': _figures(fleet, recording, outcome),
        'recording': recording,
        'rated': bool(outcome.evidence.get('excitation')),
        'most': MOST_LISTED,
        'history': gain_plots.history_panels(outcome.history),
        'paths': path_plots.path_panels(fleet, recording, after),
    }
    if len(fleet.agents) > 1:
        content['graph'] = [gain_plots.pattern_panel(fleet, gain)]
        if len(fleet.agents) <= MOST_ON_A_CIRCLE:
            content['graph'].insert(0, gain_plots.graph_panel(fleet))
    if recording is not None:
        breaks = data_plots.gaps(recording)
        longest = np.argsort(breaks[:, 0] - breaks[:, 1], kind='stable')[:3]
        content['signals'] = data_plots.signal_panels(fleet, recording, outcome)
        content['notes'] = [note for note in recording.notes if note not in warnings]
        content['gap_count'], content['longest_gaps'] = len(breaks), breaks[longest].tolist()
    if prediction is not None:
        content['predictions'] = data_plots.prediction_panels(fleet, prediction, recording)
    if outcome.spectrum is not None:
        content['spectra'] = frequency_plots.spectrum_panels(fleet, outcome.spectrum)
        content['pairs'] = fleet.m * sum(not state.disturbance for state in fleet.states)
        content['band'] = outcome.spectrum.band
    if gain is not None:
        content |= _law(fleet, gain)
    if gain is not None and model is not None and outcome.refusal is None:
        content |= _loop(fleet, model, gain, outcome.evidence, recording)
    if after is not None:
        content['deployment'] = response_plots.deployment_panels(fleet, recording, after)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(duration=duration, entry=gain_plots.entry)
    return environment.get_template('page.html.j2').render(content)


def _law(fleet: Fleet, gain: Gain) -> dict[str, Any]:
    """Return a small static gain as matrices, and any other law in words."""
    from lqr_learning.report.gain_plots import gain_rows

    if gain.has_memory or max(fleet.n, fleet.m) > MOST_TABLE_COLUMNS:
        laws = agent_laws(fleet, gain, MOST_LISTED)
        return {'laws': laws, 'spread': spread_of_laws(gain, len(laws))}
    content = {'gain_rows': gain_rows(fleet, gain.K, fleet.gain_mask())}
    if gain.centralized is not None and gain.centralized.shape == (fleet.m, fleet.n):
        content['centralized_rows'] = gain_rows(fleet, gain.centralized, None)
    return content


def _loop(
    fleet: Fleet, model: Model, gain: Gain, evidence: Evidence, recording: Recording | None
) -> dict[str, Any]:
    """Return the plots of the loop on the model, as far as its size allows."""
    from lqr_learning.report.frequency_plots import loop_panels
    from lqr_learning.report.response_plots import responses, sparse_response

    if 'local' in evidence:
        radius = evidence['loop']['spectral_radius']
        return {'responses': [sparse_response(fleet, model, gain, radius, recording)]}
    memory = sum(agent.memory.size for agent in gain.agents.values() if agent.memory)
    waiting = ((gain.delay or 0.0) + max(model.lag, 0.0)) * (gain.rate or 0.0)
    if len(model.A) + memory + fleet.m * np.ceil(waiting) > MOST_SIMULATED:
        return {'too_large': True}
    loop = ClosedLoop(fleet, model, gain)
    return {
        'responses': responses(fleet, model, gain, loop, recording),
        'bode': loop_panels(loop, model) if len(model.A) <= MOST_SWEPT else [],
    }


def _figures(fleet: Fleet, recording: Recording | None, outcome: Outcome) -> list[tuple[str, str]]:
    """Return the few numbers to read first, each with what it is."""
    keys = 'cost', 'margins', 'backed_off'
    cost, margins, milder = (outcome.evidence.get(key) or {} for key in keys)
    figures = []
    if margins.get('gain'):
        low, high = (number(factor, 2) for factor in margins['gain'])
        factors = f'{low}–{high}' if margins['gain'][0] > 1 / WIDEST_FACTOR else high
        phase = f', with {degrees(margins["phase"])} of phase' if margins.get('phase') else ''
        figures.append((f'×{factors}', f'gain margin{phase}'))
    if milder.get('cost_ratio'):
        figures.append((f'+{percent(milder["cost_ratio"] - 1)}', 'in cost, for backing off'))
    elif cost.get('ratio') is not None:
        figures.append((f'{number(cost["ratio"], 4)}×', 'the centralized cost'))
    if outcome.gain is not None and (rate := outcome.gain.rate):
        delay = outcome.gain.delay
        late = f'with {"one period" if delay is None else duration(delay)} of delay'
        figures.append(
            (f'{number(rate, 4)} Hz', late)
            if rate >= 1
            else (duration(1 / rate), f'period, {late}')
        )
    if recording is not None:
        segments = count(len(recording.segments), 'segment')
        figures.append((duration(recording.duration), f'of data in {segments}'))
    signals = f'{count(fleet.n, "state")}, {count(fleet.m, "input")}'
    return [*figures, (count(len(fleet.agents), 'agent'), signals)]
