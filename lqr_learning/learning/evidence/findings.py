"""The evidence: everything found about the data and a gain, as plain JSON data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import listing
from lqr_learning.fleet import Fleet
from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.lyapunov import is_stable
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.design.trim import resting_error
from lqr_learning.learning.evidence.blame import describe_links
from lqr_learning.learning.evidence.losses import indispensable
from lqr_learning.learning.evidence.margins import delay_margin, gain_margins
from lqr_learning.learning.evidence.modes import Modes
from lqr_learning.learning.evidence.resampling import Trial
from lqr_learning.learning.identification.identify import Identified
from lqr_learning.recordings.recording import Recording


class Evidence:
    """Collects findings as they are made, so that a refusal keeps those that came before it."""

    def __init__(self, fleet: Fleet, recording: Recording) -> None:
        self._fleet = fleet
        self.warnings = list(recording.notes)
        self.found: dict[str, Any] = {
            'data': {
                'sources': list(recording.sources),
                'seconds': recording.duration,
                'segments': len(recording.segments),
                'dropped': {reason: int(count) for reason, count in recording.dropped.items()},
            }
        }

    def add_plant(self, plant: Identified) -> None:
        """Record how the data was fitted, and how well."""
        fleet, windows, scrutiny = self._fleet, plant.fit.windows, plant.scrutiny
        self.found['data'] |= {
            'rate': 1 / plant.survey.finest,
            'window': windows.length,
            'windows': len(windows.starts),
            'lag': windows.lag,
            'lag_error': plant.lag_error,
            'estimator': scrutiny.estimator,
        }
        labels = [signal.label for signal in (*fleet.states, *fleet.inputs)]
        states = labels[: fleet.n]
        self.found['excitation'] = dict(zip(labels, plant.fit.excitation(), strict=True))
        self.found['noise'] = dict(zip(states, plant.model.noise, strict=True))
        self.found['prediction'] = {
            'error': dict(zip(states, plant.fit.prediction_error(), strict=True)),
            'nonlinear': scrutiny.nonlinear and scrutiny.nonlinear.size.max(),
            'from_the_past': scrutiny.memory and scrutiny.memory.size.max(),
        }
        if plant.added:
            pairs = listing(f'{b} moves {a}' for a, others in plant.added.items() for b in others)
            self.found['undeclared_couplings'] = plant.added
            self.warnings.append(
                f'The data contradicts `couplings`: {pairs}. The fit allows for that; add it to '
                'the fleet file.'
            )
        if windows.lag < 0:
            self.warnings.append(
                f'Commands seem to act {-windows.lag:.3g} s before their stamps, so they are '
                'stamped late. Any real lag is hidden by this; set control.delay to cover it.'
            )
        for index, signal in enumerate(fleet.states):
            low, high = windows.X[:, index].min(), windows.X[:, index].max()
            if not 2 * low - high <= signal.setpoint <= 2 * high - low:
                self.warnings.append(
                    f'The setpoint of {signal.label}, {signal.setpoint:g}, is far from the '
                    f'recorded range of about {low:.3g} to {high:.3g}. Gain and trim assume that '
                    'the plant is linear that far.'
                )

    def add_trial(self, trial: Trial) -> None:
        """Record how a gain fared on the refits."""
        self.found['resampling'] = asdict(trial)

    def add_cost(self, point: Point, bound: float | None) -> None:
        """Record the sampled loop's cost beside the centralized continuous-time optimum."""
        ratio = point.cost / bound if bound else None
        self.found['cost'] = {'learned': point.cost, 'centralized': bound, 'ratio': ratio}

    def add_links(self, links: list[dict[str, Any]]) -> None:
        """Record the links that would help most."""
        self.found['helpful_links'] = links
        if 'cost' in self.found:
            saving = 1 - links[-1]['cost'] / self.found['cost']['learned']
            self.warnings.append(
                f'The graph makes this gain costly. Adding {describe_links(links)} to `edges` '
                f'would lower the cost by {100 * saving:.2g}%.'
            )

    def add_loop(self, problem: Problem, modes: Modes, trim: Array) -> None:
        """Record the stable loop's margins, what it cannot lose, and where it comes to rest."""
        fleet, K = self._fleet, modes.K
        radius = float(np.abs(modes.poles).max())
        self.found['loop'] = {
            'rate': problem.rate,
            'delay': problem.timing.delay,
            'spectral_radius': radius,
        }
        self.found['margins'] = {
            'gain': list(gain_margins(problem.loop, K)),
            'delay': delay_margin(problem, modes),
        }
        self.found['cannot_lose'] = indispensable(fleet, modes)
        if problem.delay and not is_stable(problem.loop_with(later=-problem.delay).closed(K)):
            self.warnings.append(
                'The loop needs its delay: it is unstable if commands leave sooner than '
                'control.delay after the measurement. Set control.delay to the real figure.'
            )
        self._add_command_noise(problem, K)
        error = resting_error(problem, K, trim)
        worst = int(np.abs(error / problem.x_scale).argmax())
        if trim.any() and abs(error[worst]) > 0.2 * problem.x_scale[worst]:
            self.warnings.append(
                f'The inputs do not hold the setpoint exactly: {fleet.states[worst].label} is '
                f'expected to rest {error[worst]:+.3g} from it.'
            )
        beyond = [
            signal.label
            for signal, value in zip(fleet.inputs, trim, strict=True)
            if signal.limits and not signal.limits[0] <= value <= signal.limits[1]
        ]
        if beyond:
            self.warnings.append(
                f'The trim of {listing(beyond)} is outside its limits, so the setpoint is out of '
                'reach and the loop will saturate.'
            )

    def _add_command_noise(self, problem: Problem, K: Array) -> None:
        """Record the sensor noise that the gain passes straight on to each command."""
        fleet, noise = self._fleet, problem.plant.model.noise.copy()
        for target, source in fleet.derivatives.items():
            a = fleet.states[target].smoothing(1 / problem.rate)
            noise[target] = noise[source] * problem.rate * (1 - a) * np.sqrt(2 / (1 + a))
        passed = np.square(problem.user_gain(K) * noise)
        total = np.sqrt(passed.sum(axis=1))
        self.found['command_noise'] = {s.label: total[k] for k, s in enumerate(fleet.inputs)}
        for k, signal in enumerate(fleet.inputs):
            room = np.ptp(signal.limits) / 2 if signal.limits else np.inf
            source = int(passed[k].argmax())
            if total[k] > min(0.1 * room, problem.u_scale[k]) and source in fleet.derivatives:
                self.warnings.append(
                    f'Sensor noise will shake {signal.label} by about ±{total[k]:.2g}, mostly '
                    f'through {fleet.states[source].label}. Give that state a longer `filter`, '
                    f'such as {2 / problem.rate:.2g} s, and learn again.'
                )

    def close(self, verdict: Mapping[str, str]) -> dict[str, Any]:
        """Return the verdict and the findings."""
        warnings = self.warnings[:20]
        if len(self.warnings) > 20:
            warnings.append(f'There are {len(self.warnings) - 20} more warnings.')
        return {**verdict, 'warnings': warnings, **_plain(self.found)}


def _plain(value: Any) -> Any:
    """Turn NumPy's numbers into Python's, and what is not finite into None."""
    if isinstance(value, dict):
        return {key: _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, float | np.floating):
        return float(value) if np.isfinite(value) else None
    return int(value) if isinstance(value, np.integer) else value
