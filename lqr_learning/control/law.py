"""One agent's part of a gain, laid out over the states that its `Sensors` hold."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.control.feedback import Feedback, Observer, Term
from lqr_learning.control.own_frame import OwnFrame
from lqr_learning.control.sensors import Sensors
from lqr_learning.fleet.live_settings import LiveSettings
from lqr_learning.gain import Gain, Memory
from lqr_learning.gain.goals import Goals
from lqr_learning.gain.planes import planes_read


class AgentLaw:
    """The `main` feedback of one agent, and the `spare` one on its own states, if it has one.

    `setpoints` supplies those of the neighbours that the gain leaves out. `needs` lists the other
    agents whose states count. If it `coasts`, it goes on for `grace` seconds without a sample, and
    keeps its memory through the silence of a neighbour.
    """

    def __init__(
        self,
        gain: Gain,
        agent: str,
        sensors: Sensors,
        setpoints: Mapping[str, Array],
        live: LiveSettings | None = None,
    ) -> None:
        entry = gain.agents[agent]
        self.id, self.rate, self.delay_margin = gain.id, gain.rate, gain.delay_margin
        self.delay, self.guard = gain.delay, entry.guard
        self.has_memory, self.has_goals = entry.memory is not None, entry.goals is not None
        self.coasts, self.grace = gain.coast is not None, gain.grace(live or LiveSettings())
        self.setpoints = {
            **setpoints,
            **gain.neighbours,
            **{name: other.setpoint for name, other in gain.agents.items()},
        }
        self.needs = [j for j in entry.needs if j != agent]
        self._agent, self._sensors, self._trim = agent, sensors, entry.trim
        self._pursuit = entry.pursuit
        self.trim: list[float] = entry.trim.tolist()
        # A law that was made without `base` runs as it was made, in the fixed frame.
        turns = entry.base or agent not in sensors.poses
        self._bases = {name: pose.base for name, pose in sensors.poses.items() if turns}
        if entry.memory:
            self.main: Feedback = self._observer(entry.memory, entry.goals)
        else:
            own = entry.blocks.get(agent, np.zeros((len(entry.inputs), len(entry.states))))
            blocks = [own, *(entry.blocks[j] for j in self.needs)]
            self.main = self._static([agent, *self.needs], np.hstack(blocks), entry.goals)
        self.spare: Feedback | None = None
        self._covered = set(entry.fallback.silent if entry.fallback else ())
        if entry.fallback and entry.fallback.memory:
            self.spare = self._observer(entry.fallback.memory, entry.fallback.goals)
        elif entry.fallback and entry.fallback.block is not None:
            self.spare = self._static([agent], entry.fallback.block, entry.fallback.goals)

    def feedback_without(self, silent: Collection[str]) -> Feedback | None:
        """Return the feedback that was checked for when these neighbours are silent, if any."""
        if not silent:
            return self.main
        return self.spare if self._covered.issuperset(silent) else None

    def _terms(self, agent: str) -> dict[str, Term]:
        states = self._sensors.states
        return {
            states[k].name: (k, float(setpoint), states[k].angle)
            for k, setpoint in zip(self._sensors.places[agent], self.setpoints[agent], strict=True)
        }

    def _static(self, agents: Sequence[str], K: Array, goals: Goals | None) -> Feedback:
        terms = {(j, name): term for j in agents for name, term in self._terms(j).items()}
        feedback = Feedback(self._sensors, list(terms.values()), self._trim, K)
        if goals:
            feedback.feed_forward(goals, list(terms))
        return feedback

    def _observer(self, memory: Memory, goals: Goals | None) -> Observer:
        terms = [self._terms(agent)[state] for agent, state in memory.reads]
        observer: Observer
        if planes := planes_read(self._agent, memory.reads, self._bases):
            own = self._agent, planes, self._pursuit
            observer = OwnFrame(self._sensors, terms, self._trim, memory, *own)
        else:
            observer = Observer(self._sensors, terms, self._trim, memory)
        if goals:
            observer.feed_forward(goals, memory.reads)
        return observer
