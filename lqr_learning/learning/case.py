"""One recording's way to a verdict: which model to design on, and which kind of law."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from lqr_learning.errors import Refusal
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.evidence import verdicts
from lqr_learning.learning.evidence.findings import Evidence
from lqr_learning.learning.evidence.knowledge import Knowledge
from lqr_learning.learning.evidence.prediction import held_out_prediction
from lqr_learning.learning.identification.windowed.identify import Identified, identify
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.routes.dynamic import Dynamic
from lqr_learning.learning.routes.route import Route
from lqr_learning.learning.routes.static import Static, needs_memory
from lqr_learning.progress import progress
from lqr_learning.recordings.recording import Recording

CLEARLY_BETTER = 1.2  # A static gain's cost over that of a law with memory, from which we say so.


class Case:
    """`conclude` runs one of `robust`, `paper` and `given`, and gathers what was found."""

    def __init__(
        self, fleet: Fleet, recording: Recording, rate: float | None, delay: float | None
    ) -> None:
        self._fleet, self._rate, self._delay = (
            _about_mean_disturbances(fleet, recording),
            rate,
            delay,
        )
        self._recording, self._evidence = recording, Evidence(self._fleet, recording)
        self._plant: Identified | None = None
        self._route: Route | None = None
        self._history: tuple[tuple[float, float], ...] = ()

    def conclude(self, route: Callable[[], Gain]) -> Outcome:
        gain, refusal = None, None
        try:
            gain = route()
        except Refusal as raised:
            refusal = raised.with_traceback(None)
            self._history = getattr(refusal, 'history', self._history)
        outcome = Outcome(gain, refusal)
        with np.errstate(all='ignore'):
            if self._route is not None:
                outcome = self._with_findings(outcome, self._route)
            elif self._plant is not None:
                outcome = replace(
                    outcome,
                    model=self._plant.estimate.model,
                    prediction=held_out_prediction(self._plant),
                )
        verdict = Outcome.refused(refusal).evidence if refusal else {'verdict': 'accepted'}
        evidence = self._evidence.close(verdict)
        return replace(outcome, gain=gain and replace(gain, evidence=evidence), evidence=evidence)

    def _with_findings(self, outcome: Outcome, route: Route) -> Outcome:
        knowledge, fits = route.knowledge, route.knowledge.fits
        optimum = route.centralized.K
        self._evidence.add_model(knowledge, route.problem)
        return replace(
            outcome,
            model=route.problem.model,
            history=self._history or route.centralized.history,
            prediction=fits.prediction if fits else held_out_prediction(knowledge.plant),
            centralized=None if optimum is None else route.problem.user_gain(optimum),
            spectrum=knowledge.bounds[0].spectrum() if knowledge.bounds else None,
        )

    @cached_property
    def knowledge(self) -> Knowledge:
        with progress('Fitting models'):
            self._plant = plant = identify(self._fleet, self._recording)
            self._evidence.add_plant(plant)
            verdicts.require_excitation(plant)
            rate = self._rate or float(f'{1 / plant.survey.finest:.4g}')
            found = Knowledge(
                self._fleet, plant, rate, 1 / rate if self._delay is None else self._delay
            )
            verdicts.require_a_model(plant, found.doubt, found.fits, found.bounds)
        return found

    def _static(self, problem: Problem) -> Static:
        self._route = route = Static(self.knowledge, problem, self._evidence)
        return route

    def _dynamic(self, problem: Problem) -> Dynamic:
        self._route = route = Dynamic(self.knowledge, problem, self._evidence)
        return route

    def robust(self) -> Gain:
        knowledge = self.knowledge
        with progress('Searching for the law'):
            if gain := self._on_measured_states():
                return gain
            before, fits = self._evidence.draft(), knowledge.fits
            try:
                gain = self._on(knowledge.best)
            except Refusal:
                # A stable plant's best model may just be too loosely fitted to give any law.
                if fits and fits.simulates and (plainer := self._on_plainest(before)):
                    return plainer
                raise
            return (self._dawdles() and self._on_plainest(before)) or gain

    def _dawdles(self) -> bool:
        """Return whether the law just found would take far too long over a load on a plainer model.

        Friction can give a fit a zero near the origin, behind which it cannot see a load.
        """
        route, plainest = self._route, self.knowledge.plainest
        return bool(plainest and isinstance(route, Dynamic) and route.dawdles_on(plainest.model))

    def _on_plainest(self, evidence: Evidence) -> Gain | None:
        """Return the law on the plainest rival, or leave everything as it was."""
        tried, self._evidence = (self._route, self._evidence), evidence
        with contextlib.suppress(Refusal):
            if self.knowledge.plainest:
                return self._on(self.knowledge.plainest)
        self._route, self._evidence = tried
        return None

    def _on(self, problem: Problem) -> Gain:
        """Return the kind of law that the fleet file and a problem's model call for."""
        fleet, fits = self._fleet, self.knowledge.fits
        hidden = bool(problem.model.hidden and fits and fits.hidden)
        if fleet.wants_memory or (hidden and fleet.control.law == 'auto'):
            return self._dynamic(problem).learn()
        if not hidden:
            return self._static(problem).learn()
        try:
            return self._compared(self._static(problem).learn())
        except Refusal as refusal:
            raise needs_memory(refusal) from None

    def _on_measured_states(self) -> Gain | None:
        """Return the optimum for the measured states, if it holds despite any hidden ones."""
        knowledge = self.knowledge
        if knowledge.doubt or self._fleet.wants_memory or knowledge.best is knowledge.measured:
            return None
        route = Static(knowledge, knowledge.measured, self._evidence.draft())
        with contextlib.suppress(Refusal):
            point, objection = route.optimum
            if objection is None and not verdicts.slow_hidden_states(
                knowledge.plant, knowledge.best, point
            ):
                self._route, route.evidence = route, self._evidence
                return self._compared(route.learn())
        return None

    def _compared(self, gain: Gain) -> Gain:
        """Say so if a law with memory would do clearly better than a static gain."""
        knowledge = self.knowledge
        if knowledge.fits and knowledge.fits.hidden:
            route = Dynamic(knowledge, knowledge.best, self._evidence)
            static = route.costed(route.problem.differences.then(route.problem.scaled_gain(gain.K)))
            if (ratio := static.cost / route.cost()) > CLEARLY_BETTER:
                self._evidence.add_better_with_memory(ratio)
        return gain

    def paper(self) -> Gain:
        from lqr_learning.learning.paper.method import learn_paper, require_size

        require_size(self._fleet)
        route = self._static(self.knowledge.measured)
        if self.knowledge.doubt is not None:
            raise self.knowledge.doubt
        result = learn_paper(self._fleet, self._recording, route.problem.model.lag)
        self._history, self._evidence.found['paper'] = result.history, dict(result.details)
        point = route.supported(
            result.K, "the paper's gain", ' The method `robust` allows for both.'
        )
        return route.hand_out(point, 'paper', route.problem.scaled_gain(result.centralized))

    def given(self, gain: Gain) -> Gain:
        route = self._dynamic if gain.has_memory else self._static
        return route(self.knowledge.best).check(gain)


def _about_mean_disturbances(fleet: Fleet, recording: Recording) -> Fleet:
    """Return the fleet with each disturbance's recorded mean as its setpoint."""
    means = {
        fleet.states[k].label: float(values.mean())
        for stream in recording.states
        for k, values in zip(stream.columns, stream.values.T, strict=True)
        if fleet.states[k].disturbance
    }
    if not means:
        return fleet
    agents = [
        replace(
            a, states=tuple(replace(s, setpoint=means.get(s.label, s.setpoint)) for s in a.states)
        )
        for a in fleet.agents
    ]
    return replace(fleet, agents=tuple(agents))
