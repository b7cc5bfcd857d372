"""From a recording to a checked gain. Every gain, however it was made, passes the same check."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, InputError, Refusal, listing
from lqr_learning.fleet import Fleet
from lqr_learning.fleet.design_settings import METHODS
from lqr_learning.gain import Gain
from lqr_learning.learning.design.candidates import candidates
from lqr_learning.learning.design.centralized import Centralized, solve_centralized
from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.design.response import held_out_prediction
from lqr_learning.learning.design.trim import find_trim, nearest_trim
from lqr_learning.learning.evidence import blame, verdicts
from lqr_learning.learning.evidence.findings import Evidence
from lqr_learning.learning.evidence.losses import fallbacks
from lqr_learning.learning.evidence.modes import Modes
from lqr_learning.learning.evidence.resampling import Resampling, Trial
from lqr_learning.learning.identification.glitches import without_glitches
from lqr_learning.learning.identification.identify import Identified, identify
from lqr_learning.learning.outcome import Outcome
from lqr_learning.recordings.recording import Recording


def learn_gain(fleet: Fleet, recording: Recording, method: str | None = None) -> Outcome:
    """Learn u = trim − K(x − setpoint) on the fleet's graph, or say why the data gives no gain."""
    method = method or fleet.learning.method
    if method not in METHODS:
        raise InputError(f'There is no method {method!r}. The methods are {listing(METHODS)}.')
    case = _Case(fleet, recording, fleet.control.rate, fleet.control.delay)
    return case.conclude(case.robust if method == 'robust' else case.paper)


def check_gain(fleet: Fleet, gain: Gain, recording: Recording) -> Outcome:
    """Judge an existing gain, at the fleet's rate and delay or else at its own."""
    gain.require_fit(fleet, whole=True)
    gain = replace(gain, agents={agent.name: gain.agents[agent.name] for agent in fleet.agents})
    control = fleet.control
    delay = gain.delay if control.delay is None else control.delay
    case = _Case(fleet, recording, control.rate or gain.rate, delay)
    return case.conclude(lambda: case.given(gain))


class _Case:
    """One recording's way to a verdict."""

    def __init__(
        self, fleet: Fleet, recording: Recording, rate: float | None, delay: float | None
    ) -> None:
        self._fleet, self._rate, self._delay = fleet, rate, delay
        self._recording = without_glitches(recording, fleet.derivatives)
        self._evidence = Evidence(fleet, self._recording)
        self._plant: Identified | None = None
        self._history: tuple[tuple[float, float], ...] = ()

    def conclude(self, route: Callable[[], Gain]) -> Outcome:
        gain, refusal = None, None
        try:
            gain = route()
            evidence = self._evidence.close({'verdict': 'accepted'})
            gain = replace(gain, evidence=evidence)
        except Refusal as raised:
            refusal = raised.with_traceback(None)
            self._history = getattr(refusal, 'history', self._history)
            evidence = self._evidence.close(Outcome.refused(refusal).evidence)
        if self._plant is None:
            return Outcome(gain, refusal, evidence)
        with np.errstate(all='ignore'):
            prediction = held_out_prediction(self._plant)
        return Outcome(gain, refusal, evidence, self._plant.model, self._history, prediction)

    @cached_property
    def problem(self) -> Problem:
        self._plant = plant = identify(self._fleet, self._recording)
        self._evidence.add_plant(plant)
        verdicts.require_sound_data(plant)
        rate = self._rate or float(f'{1 / plant.survey.finest:.4g}')
        return Problem(self._fleet, plant, rate, 1 / rate if self._delay is None else self._delay)

    @cached_property
    def resampling(self) -> Resampling:
        return Resampling(self.problem)

    @cached_property
    def centralized(self) -> Centralized:
        return solve_centralized(self.problem)

    @property
    def bound(self) -> float | None:
        found = self.centralized
        return None if found.K is None else float(np.vdot(found.P, self.problem.weights.W))

    def robust(self) -> Gain:
        problem, optimum, bound = self.problem, self.centralized.K, self.bound
        self._history = self.centralized.history
        if optimum is None or bound is None:
            raise blame.explain_failure(problem, blame.unstabilizable(problem))
        for point in candidates(problem, optimum, bound):
            if point.alpha > 0:
                refusal, links = blame.blame(problem, optimum, point, self.resampling)
                if links:
                    self._evidence.add_links(links)
                raise blame.explain_failure(problem, refusal)
            trial = self.resampling.run(point.K)
            if trial.holds:
                break
        if point.objective is not problem.objective:
            point = Point(problem.objective, point.K)
        if not trial.holds:
            fragile, links = blame.fragile_graph(problem, point, self.resampling)
            if fragile:
                self._evidence.add_trial(trial)
                self._evidence.add_links(links)
                raise fragile
        gain = self._hand_out(point, trial, 'robust', problem.user_gain(optimum))
        full, links = blame.costly_graph(problem, point, bound)
        self._evidence.found['cost']['every_link'] = full
        if links:
            self._evidence.add_links(links)
        return gain

    def paper(self) -> Gain:
        from lqr_learning.learning.paper.method import learn_paper, require_size

        require_size(self._fleet)
        problem = self.problem
        result = learn_paper(self._fleet, self._recording, problem.plant.model.lag)
        self._history, self._evidence.found['paper'] = result.history, dict(result.details)
        point = self._stable_point(
            result.K, "the paper's gain", ' The method `robust` allows for both.'
        )
        return self._hand_out(point, self.resampling.run(point.K), 'paper', result.centralized)

    def given(self, gain: Gain) -> Gain:
        point = self._stable_point(gain.K, 'the gain')
        self._history = self.centralized.history
        self._require_evidence(point, self.resampling.run(point.K))
        shift = gain.K @ (gain.setpoint - self._fleet.setpoint)
        self._evidence.add_loop(self.problem, Modes(self.problem.loop, point.K), gain.trim + shift)
        return replace(gain, rate=self.problem.rate, delay=self.problem.delay)

    def _stable_point(self, K: Array, name: str, cure: str = '') -> Point:
        problem = self.problem
        point = Point(problem.objective, problem.scaled_gain(K))
        if point.stable:
            return point
        radius = float(np.abs(np.linalg.eigvals(problem.loop.closed(point.K))).max())
        loop = {'rate': problem.rate, 'delay': problem.timing.delay, 'spectral_radius': radius}
        self._evidence.found['loop'] = loop
        raise Refusal(
            Cause.UNSTABLE,
            f'{name} is unstable on the fitted plant at {problem.rate:.4g} Hz with '
            f'{problem.timing.delay:.3g} s of delay and lag (spectral radius {radius:.4g}).{cure}',
        )

    def _require_evidence(self, point: Point, trial: Trial) -> None:
        self._evidence.add_trial(trial)
        self._evidence.add_cost(point, self.bound)
        if not trial.holds or not point.stable:
            finding = f'the gain fails on {trial.fits - trial.stable} of {trial.fits} refits'
            raise blame.explain_doubt(self.problem, finding)
        self._evidence.found['resampling'] |= {
            'cost_spread': self.resampling.cost_spread(point),
            'rivals': verdicts.require_rivals_hold(self.problem, point.K),
        }

    def _hand_out(self, point: Point, trial: Trial, method: str, centralized: Array) -> Gain:
        problem = self.problem
        self._require_evidence(point, trial)
        trim = find_trim(problem)
        if trim.any():
            trim = nearest_trim(problem, point.K, trim)
        modes = Modes(problem.loop, point.K)
        self._evidence.add_loop(problem, modes, trim)
        K = problem.user_gain(point.K)
        gain = Gain.from_matrix(
            self._fleet, K, trim=trim, method=method, rate=problem.rate, delay=problem.delay
        )
        # The paper's gain is far from optimal, so K* is the better start for a local one.
        start = problem.scaled_gain(centralized) if method == 'paper' else point.K
        spare = fallbacks(problem, modes, self.resampling, start)
        self._evidence.found['fallbacks'] = {
            'with': len(spare),
            'without': [a.name for a in self._fleet.agents if a.hears and a.name not in spare],
        }
        agents = {name: replace(a, fallback=spare.get(name)) for name, a in gain.agents.items()}
        return replace(gain, agents=agents, centralized=centralized)
