"""The report: one HTML file that needs no network and holds no script."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.files import write_atomically
from lqr_learning.fleet import Fleet
from lqr_learning.learning.outcome import Outcome
from lqr_learning.recordings.recording import Recording
from lqr_learning.report.findings import findings

MOST_LISTED = 12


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

    from lqr_learning.report import data_plots, gain_plots, response_plots

    gain, model, prediction = outcome.gain, outcome.model, outcome.prediction
    K = gain.K if gain and not gain.has_memory else None
    content: dict[str, Any] = {
        'fleet': fleet,
        'gain': gain,
        'refusal': outcome.refusal,
        'warnings': outcome.evidence.get('warnings', ()),
        'findings': findings(outcome.evidence),
        'figures': _figures(fleet, recording, outcome),
        'recording': recording,
        'rated': bool(outcome.evidence.get('excitation')),
        'most': MOST_LISTED,
        'history': gain_plots.history_panels(outcome.history),
    }
    if len(fleet.agents) > 1:
        content['graph'] = [gain_plots.graph_panel(fleet), gain_plots.pattern_panel(fleet, K)]
    if recording is not None:
        breaks = data_plots.gaps(recording)
        longest = np.argsort(breaks[:, 0] - breaks[:, 1], kind='stable')[:3]
        content['signals'] = data_plots.signal_panels(fleet, recording, outcome)
        content['gap_count'], content['longest_gaps'] = len(breaks), breaks[longest].tolist()
    if prediction is not None:
        content['predictions'] = data_plots.prediction_panels(fleet, prediction, recording)
    if gain is not None and K is not None:
        content['gain_rows'] = gain_plots.gain_rows(fleet, K, fleet.gain_mask())
        if gain.centralized is not None and gain.centralized.shape == (fleet.m, fleet.n):
            content['centralized_rows'] = gain_plots.gain_rows(fleet, gain.centralized, None)
        if model is not None and outcome.refusal is None:
            content['response'] = response_plots.response_panels(fleet, model, gain, recording)
    if after is not None:
        content['deployment'] = response_plots.deployment_panels(fleet, recording, after)
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template('page.html.j2').render(content)


def _figures(fleet: Fleet, recording: Recording | None, outcome: Outcome) -> list[tuple[str, str]]:
    """Return the few numbers to read first, each with what it is."""
    cost, resampling = (outcome.evidence.get(key) or {} for key in ('cost', 'resampling'))
    figures = []
    if cost.get('ratio') is not None:
        figures.append((f'{cost["ratio"]:.4g}×', 'the centralized cost'))
    if resampling.get('fits') and resampling.get('stable') is not None:
        figures.append((f'{resampling["stable"]} of {resampling["fits"]}', 'refits hold'))
    if outcome.gain is not None and outcome.gain.rate:
        delay = outcome.gain.delay
        late = 'one period' if delay is None else f'{1000 * delay:.4g} ms'
        figures.append((f'{outcome.gain.rate:.4g} Hz', f'with {late} of delay'))
    if recording is not None:
        segments = _count(len(recording.segments), 'segment')
        figures.append((f'{float(f"{recording.duration:.4g}"):,g} s', f'of data in {segments}'))
    signals = f'{_count(fleet.n, "state")}, {_count(fleet.m, "input")}'
    return [*figures, (_count(len(fleet.agents), 'agent'), signals)]


def _count(number: int, noun: str) -> str:
    return f'{number:,} {noun}{"" if number == 1 else "s"}'
