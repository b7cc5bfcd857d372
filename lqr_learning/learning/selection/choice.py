"""What the selection gives: a law that has passed, or why there is none."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from lqr_learning.errors import Refusal
from lqr_learning.gain import Fallback, Gain
from lqr_learning.learning.design.candidate import Candidate
from lqr_learning.learning.design.goals import with_goals
from lqr_learning.learning.validate.checks import Checks, Failure
from lqr_learning.learning.validate.graph import GraphFinding
from lqr_learning.learning.validate.modes import Modes


@dataclass(frozen=True, eq=False)
class Choice:
    """The `candidate` that passed the `checks`, or else a `refusal` and the best one that failed.

    `failure` is that of the best law for the user's weights, and `ratio` what the candidate costs
    over that law. `over_memory` is a static gain's cost over that of a law with memory. `modes`
    is the candidate's loop, where that is known already.
    """

    checks: Checks
    candidate: Candidate | None = None
    refusal: Refusal | None = None
    failure: Failure | None = None
    ratio: float = 1.0
    over_memory: float | None = None
    graph: GraphFinding = field(default_factory=GraphFinding)
    modes: Modes | None = None
    paper: Mapping[str, Any] = field(default_factory=dict)
    history: tuple[tuple[float, float], ...] = ()

    @property
    def gain(self) -> Gain | None:
        """The gain to hand out."""
        return None if self.refusal or self.candidate is None else self.candidate.gain

    def with_gain(self, **changes: Any) -> Choice:
        """Return the choice with changes to its gain that leave the loop as it is."""
        assert self.candidate
        gain = replace(self.candidate.gain, **changes)
        return replace(self, candidate=replace(self.candidate, gain=gain))

    def with_fallbacks(self, spare: Mapping[str, Fallback]) -> Choice:
        """Return the choice with these fallbacks in its gain."""
        if not spare or (law := self.candidate) is None:
            return self
        agents = {name: replace(a, fallback=spare.get(name)) for name, a in law.gain.agents.items()}
        gain = with_goals(law.problem, law.motions, replace(law.gain, agents=agents))
        return self.with_gain(id=gain.id, agents=gain.agents)
