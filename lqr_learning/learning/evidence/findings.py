"""The evidence: everything found about the data and a gain, as plain JSON data."""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import asdict
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Mask
from lqr_learning.errors import listing
from lqr_learning.fleet import Fleet
from lqr_learning.learning.design.filters import Filter
from lqr_learning.learning.design.lyapunov import accumulate, decaying_powers
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.evidence.advice import slack
from lqr_learning.learning.evidence.blame import describe_links
from lqr_learning.learning.evidence.knowledge import Knowledge
from lqr_learning.learning.evidence.resampling import Trial
from lqr_learning.learning.identification.windowed.identify import Identified
from lqr_learning.recordings.recording import Recording
from lqr_learning.units import duration, number, percent

MOST_STORED = 64  # States of a model that the gain file keeps.
MOST_WARNINGS = 20
OFF_SETPOINT = 0.2  # Of a state's recorded spread: a resting error worth a warning.
SHAKING = 0.1  # Of the way to an input's limit: noise on it that is worth a warning.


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

    def draft(self) -> Evidence:
        """Return a copy, for findings that may come to nothing."""
        draft = copy(self)
        draft.warnings, draft.found = list(self.warnings), dict(self.found)
        return draft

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
        self.found['noise'] = dict(zip(states, plant.estimate.model.noise, strict=True))
        self.found['prediction'] = {
            'error': dict(zip(states, plant.fit.prediction_error(), strict=True)),
            'nonlinear': scrutiny.nonlinear and scrutiny.nonlinear.size.max(),
            'from_the_past': scrutiny.memory and scrutiny.memory.size.max(),
        }
        for index, signal in enumerate(fleet.states):
            low, high = windows.X[:, index].min(), windows.X[:, index].max()
            if not 2 * low - high <= signal.setpoint <= 2 * high - low:
                self.warnings.append(
                    f'The setpoint of {signal.label}, {number(signal.setpoint, 6)}, is far from '
                    f'the recorded range of about {number(low)} to {number(high)}. Gain and trim '
                    'assume that the plant is linear that far.'
                )

    def add_model(self, knowledge: Knowledge, problem: Problem) -> None:
        """Record the model that was designed on, and how it compares with the data."""
        model, fits, states = problem.model, knowledge.fits, self._fleet.states
        bands = [bound.band for bound in knowledge.bounds if bound.band]
        self.found['model'] = {
            'hidden': model.hidden,
            'simulation': fits and {states[k].label: error for k, error in fits.error.items()},
            'band': [max(low for low, _ in bands), min(high for _, high in bands)]
            if bands
            else None,
        }
        if len(model.A) <= MOST_STORED:
            self.found['model'] |= {'A': model.A.tolist(), 'B': model.B.tolist(), 'lag': model.lag}
        plant = knowledge.plant
        if plant.added:
            pairs = listing(f'{b} moves {a}' for a, others in plant.added.items() for b in others)
            self.found['undeclared_couplings'] = plant.added
            self.warnings.append(
                f'The data contradicts `couplings`: {pairs}. The fit allows for that; add it to '
                'the fleet file.'
            )
        steered = [s.label for s in states if s.setpoint_topic and not s.integral]
        if steered and fits and model.hidden and not fits.simulates:
            self.warnings.append(
                'The recording shows the slowest motion poorly, and a moved setpoint is fed '
                f'forward through it. So {listing(steered)} may settle off the goal, the more so '
                'the further it moves. `integral` prevents that.'
            )
        if model.lag < -max(2 * plant.lag_error, plant.survey.finest / 10):
            self.warnings.append(
                f'Commands seem to act {duration(-model.lag)} before their stamps, so they are '
                'stamped late. Any real lag is hidden by this; set control.delay to cover it.'
            )
        if fits and fits.slack and 'backed_off' not in self.found:
            self.warnings.append(
                'Expect hunting near the setpoint, from a dead band or friction. '
                + slack(knowledge)
            )
        self.found['data']['estimator'] = problem.estimate.estimator
        if fits and (problem is not knowledge.measured or not model.lag):
            self.found['data'] |= {'lag': fits.best.model.lag, 'lag_error': fits.lag_error}

    def add_back_off(self, finding: str, ratio: float, remedy: str) -> None:
        """Record that the law is milder than the best one for the user's weights."""
        self.found['backed_off'] = {'cost_ratio': ratio, 'reason': finding, 'remedy': remedy}
        self.warnings.append(
            f'This law is milder than the best for your weights, and costs {percent(ratio - 1)} '
            f'more on the model. At full strength {finding}. {remedy}'
        )

    def add_integrators(self, integrating: Mask) -> None:
        """Say which inputs take up a lasting load, if not all of them do."""
        if integrating.any() and not integrating.all():
            names = listing(self._fleet.inputs[k].label for k in np.flatnonzero(integrating))
            self.warnings.append(
                f'A lasting load is taken up by {names} alone, and leaves an error if that reaches '
                'its limits.'
            )

    def add_better_with_memory(self, ratio: float) -> None:
        """Record that a static gain costs `ratio` times as much as a law with memory."""
        self.found['cost']['over_memory'] = ratio
        self.warnings.append(
            f'The plant has states that are not measured, and a law with memory would cost '
            f'{percent(1 - 1 / ratio)} less. Ask for one with `control: {{law: dynamic}}`.'
        )

    def add_trial(self, trial: Trial) -> None:
        """Record how a gain fared on the refits."""
        self.found['resampling'] = asdict(trial)

    def add_cost(self, cost: float, bound: float | None) -> None:
        """Record the sampled loop's cost beside the centralized continuous-time optimum."""
        ratio = cost / bound if bound else None
        self.found['cost'] = {'learned': cost, 'centralized': bound, 'ratio': ratio}

    def add_links(self, links: list[dict[str, Any]]) -> None:
        """Record the links that would help most."""
        self.found['helpful_links'] = links
        if 'cost' in self.found:
            saving = 1 - links[-1]['cost'] / self.found['cost']['learned']
            self.warnings.append(
                f'The graph makes this gain costly. Adding {describe_links(links)} to `edges` '
                f'would lower the cost by {percent(saving)}.'
            )

    def add_loop(self, problem: Problem, radius: float) -> None:
        """Record the loop's timing and its spectral radius."""
        delay = problem.plant.timing.delay
        self.found['loop'] = {'rate': problem.rate, 'delay': delay, 'spectral_radius': radius}

    def add_rest(self, problem: Problem, error: Array, trim: Array) -> None:
        """Warn if the loop rests away from the setpoint, or with a command beyond its limits."""
        fleet = self._fleet
        worst = int(np.abs(error / problem.x_scale).argmax())
        if abs(error[worst]) > OFF_SETPOINT * problem.x_scale[worst]:
            self.warnings.append(
                f'The inputs do not hold the setpoint exactly: {fleet.states[worst].label} is '
                f'expected to rest {number(error[worst])} from it.'
            )
        drives = {(a.name, name) for a in fleet.agents if a.base for name in a.base.drive}
        beyond = [
            signal.label
            for signal, value in zip(fleet.inputs, trim, strict=True)
            if signal.limits and not signal.limits[0] <= value <= signal.limits[1]
            if (signal.agent, signal.name) not in drives
        ]
        if beyond:
            self.warnings.append(
                f'The trim of {listing(beyond)} is outside its limits, so the setpoint is out of '
                'reach and the loop will saturate.'
            )

    def add_command_noise(self, problem: Problem, law: Filter) -> None:
        """Record the sensor noise that the law passes straight on to each command."""
        noise = problem.model.noise / problem.x_scale
        into = law.B * noise
        spread = accumulate(decaying_powers(law.A) or [], into @ into.T, transpose=True)
        variance = np.square(law.D * noise).sum(axis=1) + (law.C @ spread * law.C).sum(axis=1)
        sizes = zip(self._fleet.inputs, np.sqrt(variance.clip(0)) * problem.u_scale, strict=True)
        self.found['command_noise'] = {signal.label: size for signal, size in sizes}

    def add_derivative_noise(self, problem: Problem, K: Array) -> None:
        """Warn of a command that a derived state will shake."""
        fleet, noise = self._fleet, problem.model.noise.copy()
        for target, source in fleet.derivatives.items():
            a = fleet.states[target].smoothing(1 / problem.rate)
            noise[target] = noise[source] * problem.rate * (1 - a) * np.sqrt(2 / (1 + a))
        passed = np.square(problem.user_gain(K) * noise)
        total = np.sqrt(passed.sum(axis=1))
        for k, signal in enumerate(fleet.inputs):
            room = np.ptp(signal.limits) / 2 if signal.limits else np.inf
            source = int(passed[k].argmax())
            if total[k] > min(SHAKING * room, problem.u_scale[k]) and source in fleet.derivatives:
                self.warnings.append(
                    f'Sensor noise will shake {signal.label} by about ±{number(total[k], 2)}, '
                    f'mostly through {fleet.states[source].label}. Give that state a longer '
                    f'`filter`, such as {number(2 / problem.rate, 2)} s, and learn again.'
                )

    def close(self, verdict: Mapping[str, str]) -> dict[str, Any]:
        """Return the verdict and the findings."""
        warnings = self.warnings[:MOST_WARNINGS]
        if len(self.warnings) > MOST_WARNINGS:
            warnings.append(f'There are {len(self.warnings) - MOST_WARNINGS} more warnings.')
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
