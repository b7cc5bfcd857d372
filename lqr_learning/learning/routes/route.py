"""What every route does with a law: judge it, and put on record what was found."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from lqr_learning.errors import Cause, Refusal
from lqr_learning.gain import Fallback, Gain
from lqr_learning.learning.design.centralized import Centralized, solve_centralized
from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.filters import Filter
from lqr_learning.learning.design.lyapunov import is_stable
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.evidence import advice, blame
from lqr_learning.learning.evidence.findings import Evidence
from lqr_learning.learning.evidence.judge import Objection
from lqr_learning.learning.evidence.knowledge import Knowledge
from lqr_learning.learning.evidence.margins import margins
from lqr_learning.learning.evidence.modes import Modes
from lqr_learning.units import duration

HELPS = 0.05  # The least loop gain for which a milder law is worth handing out.
FREQUENCIES = 12


class Route:
    """One problem, with the judge of its laws."""

    def __init__(self, knowledge: Knowledge, problem: Problem, evidence: Evidence) -> None:
        self.knowledge, self.problem, self.evidence = knowledge, problem, evidence
        self.judge = knowledge.judge(problem)

    @cached_property
    def centralized(self) -> Centralized:
        """The optimum with every state known to every agent at once."""
        return solve_centralized(self.problem)

    @property
    def least_cost(self) -> float | None:
        """That optimum's cost, which no law can beat."""
        found, n = self.centralized, self.problem.fleet.n
        return None if found.K is None else float(np.vdot(found.P[:n, :n], self.problem.weights.W))

    def helps(self, law: Filter) -> bool:
        """Return whether a law acts to speak of, on any time scale that was recorded."""
        problem = self.problem
        if problem.estimate.rates.real.max() > 0:
            return True
        slowest = min(1 / (self.knowledge.plant.survey.recording.duration * problem.rate), 1.0)
        rings = np.abs(problem.estimate.rates.imag)[:FREQUENCIES] / problem.rate
        z = np.exp(1j * np.append(np.geomspace(slowest, np.pi, FREQUENCIES), rings.clip(slowest)))
        gains = law.response(z) @ problem.plant.response(z)[:, : problem.fleet.n]
        return bool(np.abs(np.diagonal(gains, axis1=1, axis2=2)).max() > HELPS)

    def refusal(self, objection: Objection) -> Refusal:
        """Return the refusal for a law that fails, with no milder one to take its place."""
        return blame.explain_doubt(self.knowledge, self.problem, objection)

    def require_support(self, law: Filter, name: str, cure: str = '') -> None:
        """Refuse a given law that is unstable on the model, or that the data does not support."""
        problem = self.problem
        if not is_stable(closed := problem.plant.closed(law)):
            radius = float(np.abs(np.linalg.eigvals(closed)).max())
            self.evidence.add_loop(problem, radius)
            raise Refusal(
                Cause.UNSTABLE,
                f'{name} is unstable on the fitted plant at {problem.rate:.4g} Hz with '
                f'{duration(problem.plant.timing.delay)} of delay and lag (spectral radius '
                f'{radius:.4g}).{cure}',
            )
        if objection := self.judge.objection(law):
            self.evidence.add_trial(self.judge.resampling.run(law))
            raise self.refusal(objection)

    def record(self, point: Point, law: Filter, modes: Modes) -> None:
        """Put on record how a law passed. `point` has its cost, and `modes` its closed loop."""
        evidence, judge, problem = self.evidence, self.judge, self.problem
        evidence.add_trial(judge.resampling.run(law))
        evidence.found['resampling'] |= {
            'cost_spread': judge.resampling.cost_spread(point),
            'rivals': len(judge.rivals),
        }
        if risk := judge.risk(law):
            evidence.found['error_bound'] = {'loop_gain': risk.size, 'frequency': risk.frequency}
        evidence.add_cost(point.cost, self.least_cost)
        evidence.add_loop(problem, float(np.abs(modes.poles).max()))
        evidence.found['margins'] = margins(judge, law, modes)
        evidence.add_command_noise(problem, law)
        slews = problem.slew_poles
        if slews.any() and not is_stable(problem.plant.closed(law.lagged(slews))):
            evidence.warnings.append(
                'After a large upset `rate_limit` will make the commands lag, and the loop may '
                'then swing or run away. Raise `rate_limit`, or R.'
            )
        if problem.delay and not is_stable(problem.sampled(later=-problem.delay).closed(law)):
            evidence.warnings.append(
                'The loop needs its delay: it is unstable if commands leave sooner than '
                'control.delay after the measurement. Set control.delay to the real figure.'
            )

    def note_back_off(self, objection: Objection, ratio: float) -> None:
        """Say why the law is milder than the best, what that costs, and how to win it back."""
        self.evidence.add_back_off(
            objection.finding, ratio, advice.remedy(self.knowledge, objection)
        )

    def with_fallbacks(self, gain: Gain, spare: Mapping[str, Fallback]) -> Gain:
        """Return the gain with the fallbacks that were found."""
        agents = self.problem.fleet.agents
        self.evidence.found['fallbacks'] = {
            'with': len(spare),
            'without': [a.name for a in agents if a.hears and a.name not in spare],
        }
        return replace(
            gain, agents={k: replace(a, fallback=spare.get(k)) for k, a in gain.agents.items()}
        )
