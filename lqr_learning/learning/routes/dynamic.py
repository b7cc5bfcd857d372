"""A law with memory: the best rated one that the data supports."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from lqr_learning.errors import InputError
from lqr_learning.gain import Fallback, Gain, Memory
from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.filters import Filter, Piece
from lqr_learning.learning.design.loop import Objective, SampledLoop
from lqr_learning.learning.design.lyapunov import is_stable
from lqr_learning.learning.design.memory.ladder import Ladder
from lqr_learning.learning.design.memory.observer import Tuning
from lqr_learning.learning.design.memory.stored import law_of, memory_of
from lqr_learning.learning.design.trim import Rest, find_rest
from lqr_learning.learning.evidence import blame
from lqr_learning.learning.evidence.judge import Objection
from lqr_learning.learning.evidence.losses import covered_neighbours, indispensable
from lqr_learning.learning.evidence.modes import Modes
from lqr_learning.learning.model import Model
from lqr_learning.learning.routes.route import Route

FALLBACK_RUNGS = 6  # The most laws without links that are put to the check.
DAWDLING = 15.0  # Time constants of the best state feedback.
# A plant that needs holding gets no law with over this many times the best one's cost. So feeble a
# law leans on the slow motion of the fit, which a test under feedback shows least.
FEEBLE = 10.0
NOTICEABLE = 1.02  # Times the best law's cost, from which the user is told of backing off.


@dataclass(frozen=True, eq=False)
class Choice:
    """The laws that passed, if any did, and what the evidence had against the best.

    `ratio` is their cost over the best one's.
    """

    pieces: Sequence[Piece] | None
    objection: Objection | None
    ratio: float = 1.0
    tuning: Tuning | None = None


class Dynamic(Route):
    """Each agent runs an observer on what it hears and on its own commands."""

    @cached_property
    def _ladder(self) -> Ladder:
        return Ladder(self.problem)

    @cached_property
    def _rest(self) -> Rest:
        return find_rest(self.problem)

    @cached_property
    def choice(self) -> Choice:
        """The first law on the ladder that passes."""
        return self._first_to_pass(self._ladder)

    def _first_to_pass(self, ladder: Ladder, most: int | None = None) -> Choice:
        first, best, early = None, None, self.problem.sampled(later=-self.problem.delay)
        for rung in islice(ladder.rungs(), most):
            if (pieces := ladder.pieces(rung)) is None:
                continue
            law = ladder.law(pieces)
            if not all(is_stable(plant.closed(law)) for plant in (self.problem.plant, early)):
                continue
            if first and (self.knowledge.hopeless or not self.helps(law)):
                break
            if best and rung.cost > FEEBLE * best and not self._settles:
                break
            best, objection = best or rung.cost, self.judge.objection(law, milder=True)
            if objection is None:
                return Choice(pieces, first, rung.cost / best, rung.tuning)
            first = first or objection
        return Choice(None, first)

    @property
    def _settles(self) -> bool:
        """Whether every fit says that the plant is stable with no law at all."""
        fits = self.knowledge.fits
        return fits.settles if fits else bool(self.problem.estimate.rates.real.max() < 0)

    def costed(self, law: Filter) -> Point:
        """Return a law with its cost from a start off the setpoint, as for a static gain."""
        loop = SampledLoop(self.problem.plant, law)
        return Point(Objective(loop, self.problem.weights), np.eye(len(law.D)))

    def cost(self) -> float:
        """Return that cost for the law that passes, or infinity if none does."""
        pieces = self.choice.pieces
        return self.costed(self._ladder.law(pieces)).cost if pieces else np.inf

    def dawdles_on(self, model: Model) -> bool:
        """Return whether the best law, with integral action, is very slow on another model."""
        pieces = self.choice.pieces
        if not pieces or self.choice.objection or not self._ladder.integrating.any():
            return False
        closed = self.problem.sampled(model).closed(self._ladder.law(pieces))
        return not is_stable(closed * np.exp(self._ladder.regulator.pace / DAWDLING))

    def learn(self) -> Gain:
        """Return the law, or raise a `Refusal`."""
        problem, choice = self.problem, self.choice
        if choice.pieces is None:
            if refusal := blame.cannot_hold(self.knowledge, problem):
                raise refusal
            if choice.objection:
                raise self.refusal(choice.objection)
            refusal = blame.no_law(problem, stabilizable=self._ladder.regulator.K is not None)
            raise blame.explain_failure(self.knowledge, problem, refusal)
        self._record(self._ladder.law(choice.pieces))
        trim, rest = self._rest.u[:, -1] * problem.u_scale, self._rest.x[:, -1] * problem.x_scale
        self.evidence.add_rest(problem, rest, trim)
        self.evidence.add_integrators(self._ladder.integrating)
        if choice.objection and choice.ratio > NOTICEABLE:
            self.note_back_off(choice.objection, choice.ratio)
        gain = Gain.from_memories(
            problem.fleet,
            self._memories(self._ladder, choice.pieces),
            trim=trim,
            method='robust',
            rate=problem.rate,
            delay=problem.delay,
        )
        return self.with_fallbacks(gain, self._fallbacks(choice.pieces))

    def check(self, gain: Gain) -> Gain:
        """Return someone's law if the data supports it, or raise a `Refusal`."""
        problem = self.problem
        if not np.isclose(gain.rate or 0.0, problem.rate, rtol=1e-3):
            raise InputError(
                f'control.rate: this law with memory runs at {gain.rate:g} Hz and at no other '
                f'rate, but the fleet file says {problem.rate:g} Hz. Learn again for that rate.'
            )
        law = law_of(problem.fleet, gain, 1 / problem.rate).rescaled(
            problem.x_scale, problem.u_scale
        )
        self.require_support(law, 'the law')
        self._record(law)
        return replace(gain, delay=problem.delay)

    def _record(self, law: Filter) -> None:
        point = self.costed(law)
        modes = Modes(point.objective.loop, point.K)
        self.record(point, law, modes)
        self.evidence.found['cannot_lose'] = indispensable(self.judge, modes, links=False)

    def _memories(self, ladder: Ladder, pieces: Sequence[Piece]) -> dict[str, Memory]:
        rest = self._rest.x[:, -1]
        return {self._name(p): memory_of(self.problem, ladder, p, rest) for p in pieces}

    def _name(self, piece: Piece) -> str:
        return self.problem.fleet.inputs[int(piece.inputs[0])].agent

    def _fallbacks(self, pieces: Sequence[Piece]) -> Mapping[str, Fallback]:
        """Return each agent's law on its own states alone, where the loop holds with it."""
        problem, fleet = self.problem, self.problem.fleet
        if not any(agent.hears and agent.inputs for agent in fleet.agents):
            return {}
        ladder = Ladder(problem, beside=self.choice.tuning)
        own = self._first_to_pass(ladder, FALLBACK_RUNGS).pieces
        if own is None:
            return {}
        index = {agent.name: k for k, agent in enumerate(fleet.agents)}

        def holds(silent: str, fallen: frozenset[str]) -> bool:
            patch = ladder.patch_of(index[silent])
            mixed = [b if self._name(a) in fallen else a for a, b in zip(pieces, own, strict=True)]
            law = patch.cut(ladder.law(mixed))
            plants = (
                problem.sampled(model, patch=patch) for model in (problem.model, *self.judge.rivals)
            )
            return all(is_stable(plant.closed(law)) for plant in plants)

        memories = self._memories(ladder, own)
        return {
            name: Fallback(None, silent, memories[name])
            for name, silent in covered_neighbours(fleet, holds).items()
        }
