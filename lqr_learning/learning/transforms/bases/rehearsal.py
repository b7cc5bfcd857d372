"""A law's run on the fitted bases, with their real geometry and their limits.

The linear loop leaves out a differential drive's heading, which follows its point as a trailer
follows a car. That is a loop too, whose gain grows with the speed. With a slow turn the base
weaves, however well it holds its place at rest.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lqr_learning.arrays import Array, Mask
from lqr_learning.errors import Cause, Refusal, listing
from lqr_learning.fleet import Agent
from lqr_learning.gain import AgentGain, Gain
from lqr_learning.gain.planes import planes_read
from lqr_learning.gain.signals import ends
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.transforms.bases.strides import Lever
from lqr_learning.units import number

STARTS, FAR = 12, 15.0  # So many runs start this many times the longest `point` from the places.
SECONDS = 45.0
# A base weaves if it turns to and fro by this many radians in the last third of a run, or spins.
WEAVING = 1.0
SPEEDS = np.arange(1, 9) / 10  # Of a goal, beside the slowest base's top speed.


@np.errstate(all='ignore')
def rehearse(
    problem: Problem, gain: Gain, levers: Mapping[str, Lever], given: bool
) -> tuple[Gain, list[str]]:
    """Return the law that brings the bases in from afar, with any warnings, or refuse it.

    One that is not `given` and fails gets a `pursuit` of half the longest that it survives.
    """
    bases = [agent.base for agent in problem.fleet.agents if agent.base]
    pursuit = far = FAR * max(base.reach for base in bases)
    bearings = np.exp(2j * np.pi * np.random.default_rng(0).random((len(bases), STARTS)))
    bearings[0] = np.exp(2j * np.pi * (np.arange(STARTS) + 0.5) / STARTS)
    while True:
        run = _Run(problem, gain, levers, far * bearings, np.zeros(STARTS))
        if not (weaving := [name for name, runs in run.weaving().items() if runs.any()]):
            break
        if given or problem.neutral or (pursuit := pursuit / 2) < far / FAR:
            raise Refusal(
                Cause.UNSTABLE,
                f'the law holds near the places, but from {number(far)} m away {listing(weaving)} '
                'would weave or fall, and not arrive. Weigh the turn more in `cost.R`, or narrow '
                'the `limits` of the drive.',
            )
        gain = gain.pursuing(pursuit)
    gain = gain if pursuit == far else gain.pursuing(pursuit / 2)
    speeds = SPEEDS * min(run.fastest[name] for name in levers)
    starts = np.full((len(bases), len(speeds)), 1j * far / FAR)
    found = _Run(problem, gain, levers, starts, speeds).weaving()
    if not (weaving := [name for name, runs in found.items() if runs.any()]):
        return gain, []
    least = speeds[np.any(list(found.values()), axis=0)].min()
    return gain, [
        f'{listing(weaving)} may weave behind a goal that moves at about {number(least, 2)} m/s or '
        'more. Lead well below that, or learn with a longer `point`.'
    ]


class _Run:
    """Several runs at once, one in each column. Every base starts facing along x.

    `points` has each base's error in the fixed frame, and the goal goes along x at `speeds`.
    """

    def __init__(
        self, problem: Problem, gain: Gain, levers: Mapping[str, Lever], points: Any, speeds: Array
    ) -> None:
        self._problem, self._levers, self.speeds = problem, levers, speeds
        self.fleet = fleet = problem.fleet
        self.bases = {agent.name: agent.base for agent in fleet.agents if agent.base}
        self.place = {(state.agent, state.name): k for k, state in enumerate(fleet.states)}
        self.points = dict(zip(self.bases, points, strict=True))
        self.steps = {name: 0 * point for name, point in self.points.items()}
        self.headings = {agent.name: 0 * speeds for agent in fleet.agents}
        self.turns = dict(self.headings)
        self.fastest = dict.fromkeys(self.bases, 0.0)
        self._s: Array = np.zeros((problem.plant.size, len(speeds)))
        self._laws = [_Law(self, a, gain.agents[a.name]) for a in fleet.agents if a.inputs]

    def weaving(self) -> dict[str, Mask]:
        """Return in which runs each differential drive does not settle on a course."""
        turns = []
        for _ in range(round(SECONDS * self._problem.rate)):
            self._advance()
            turns.append([self.turns[name] for name in self._levers])
        late = np.array(turns[2 * len(turns) // 3 :])
        net = np.abs(late.sum(axis=0))
        settled = (np.abs(late).sum(axis=0) - net < WEAVING) & (net < 2 * np.pi)
        return dict(zip(self._levers, ~settled, strict=True))

    def _advance(self) -> None:
        problem, n = self._problem, self.fleet.n
        x = self._s[:n] * problem.x_scale[:, None]
        u = np.vstack([law.command(x, 1 / problem.rate) for law in self._laws])
        self._s = problem.plant.F @ self._s + problem.plant.G @ (u / problem.u_scale[:, None])
        after = self._s[:n] * problem.x_scale[:, None]
        for name, base in self.bases.items():
            forward, left = (self.place[name, state] for state in base.pose[:2])
            # Nothing depends on where a base is, so its odometry starts anew in each period.
            step, self._s[[forward, left]] = after[forward] + 1j * after[left], 0.0
            if base.holonomic:
                turn = (after - x)[self.place[name, base.pose[2]]]
            else:
                turn = self._levers[name].turn(step)
            self.steps[name] = step * np.exp(1j * (self.headings[name] + turn / 2))
            self.points[name] = self.points[name] + self.steps[name] - self.speeds / problem.rate
            self.turns[name], self.headings[name] = turn, self.headings[name] + turn
            self.fastest[name] = max(self.fastest[name], np.abs(step.real).max() * problem.rate)


class _Law:
    """One agent's law in a run. It mirrors own_frame.py and regulator.py in control/."""

    def __init__(self, run: _Run, agent: Agent, entry: AgentGain) -> None:
        assert entry.memory
        self._run, self._name, self._memory = run, agent.name, entry.memory
        reads, self._pursuit = entry.memory.reads, entry.pursuit or np.inf
        self._reads = [run.place[pair] for pair in reads]
        self._planes = planes_read(agent.name, reads, run.bases)
        self._ahead = entry.goals.over(reads)[1] if entry.goals else 0 * entry.memory.D
        drive = [bool(agent.base and s.name in agent.base.drive) for s in agent.inputs]
        self._drive = np.array(drive)[:, None]
        limits = [ends(s.limits if d else None) for s, d in zip(agent.inputs, drive, strict=True)]
        self._low, self._high = np.hsplit(np.array(limits), 2)
        self._slew = np.array([[signal.rate_limit or np.inf] for signal in agent.inputs])
        self._u: Array = np.zeros((len(agent.inputs), len(run.speeds)))
        self._before: tuple[Array, Array] | None = None

    def command(self, x: Array, period: float) -> Array:
        """Return the command less its trim, given the states that are not positions of bases."""
        run, memory, e = self._run, self._memory, x[self._reads]
        rates, moved = np.zeros((2, *e.shape))
        back = np.exp(-1j * run.headings[self._name])
        halfway = back * np.exp(0.5j * run.turns[self._name])
        for other, i, j in self._planes:
            own = run.points.get(other, e[i] + 1j * e[j]) * back
            own = own / np.maximum(np.abs(own) / self._pursuit, 1)
            e[i], e[j] = own.real, own.imag
            if other in run.bases:
                rates[i], rates[j] = run.speeds * back.real, run.speeds * back.imag
                if self._before:
                    was = self._before[1]
                    shift = run.steps[other] * halfway - own + was[i] + 1j * was[j]
                    moved[i], moved[j] = shift.real, shift.imag
        z = self._before[0] + memory.shift @ moved if self._before else memory.start @ e
        u = self._limited(self._ahead @ rates - memory.C @ z - memory.D @ e, period)
        self._u, self._before = u, (memory.A @ z + memory.B @ e + memory.E @ u, e)
        return u

    def _limited(self, u: Array, period: float) -> Array:
        limit = np.where(u > 0, self._high, self._low)
        excess = (u / np.where(limit == 0, np.inf, limit)).max(axis=0).clip(1)
        change = np.where(self._drive, u / excess, u).clip(self._low, self._high) - self._u
        excess = (self._drive * np.abs(change) / (self._slew * period)).max(axis=0).clip(1)
        return np.asarray(self._u + np.where(self._drive, change / excess, change))
