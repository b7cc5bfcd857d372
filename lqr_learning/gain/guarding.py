"""Give each robot's law a guard, from the step response of its place on the model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeVar

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, Refusal
from lqr_learning.fleet import Agent, Fleet, State
from lqr_learning.gain.coasting import WHOLE, Model
from lqr_learning.gain.gain import Gain, law_id
from lqr_learning.gain.guard import COMMANDS, Guard, drive_of, ramp_lag, stopping_time
from lqr_learning.gain.signals import ends
from lqr_learning.matrices import hold

# A step response is followed for a second or ten periods, in so many steps. If that shows nothing,
# it is followed for twice as long, so many times.
SHORTEST, PERIODS, STEPS, DOUBLINGS = 1.0, 10, 50, 6
# It has settled if it stays this close to its mean for the second half of that time.
SETTLED = 0.1
# The weakest direction must answer the commands by this share of the strongest.
WEAKEST = 0.02
# The others' commands may move a robot by this share of what its own do.
DRAGGED = 0.3
# This share of the hardest braking is counted on. The rest is for loads and for the model's error.
BRAKING = 0.7

Result = TypeVar('Result', bound='Outcome')


class Outcome(Protocol):
    """What is needed of `learning.outcome.Outcome`."""

    @property
    def gain(self) -> Gain | None: ...
    @property
    def model(self) -> Model | None: ...
    @property
    def evidence(self) -> Mapping[str, Any]: ...
    def overruled(self: Result, refusal: Refusal) -> Result: ...
    def warned(self: Result, warnings: Sequence[str]) -> Result: ...


def with_guards(fleet: Fleet, outcome: Result) -> Result:
    """Return the outcome with the guards that `separation` asks for, or refuse if one has none."""
    separation, gain, model = fleet.separation, outcome.gain, outcome.model
    if separation is None or gain is None:
        return outcome
    assert model is not None and gain.rate  # noqa: PT018
    robots = [agent for agent in fleet.agents if agent.inputs]
    try:
        alone = {a.name: _guard(fleet, model, gain, a, separation.places[a.name]) for a in robots}
    except Refusal as refusal:
        return outcome.overruled(refusal.with_traceback(None))
    index = {state.label: k for k, state in enumerate(fleet.states)}
    noise = {
        name: float(model.noise[[index[state.label] for state in place]].max())
        for name, place in separation.places.items()
    }
    agents, guards = dict(gain.agents), []
    for agent in robots:
        near = agent.name, *separation.watched_by(agent)
        guards.append(
            replace(
                alone[agent.name],
                stopping=max(alone[j].stopping for j in near if j in alone),
                braking=min(alone[j].braking for j in near if j in alone),
                noise=max(noise[j] for j in near),
            )
        )
        agents[agent.name] = replace(agents[agent.name], guard=guards[-1])
    watched = {(a.name, j) for a in robots for j in separation.watched_by(a)}
    found = {
        'distance': separation.distance,
        'margin': max(guard.margin(separation.distance) for guard in guards),
        'lag': max(guard.lag for guard in guards),
        'unwatched': len(robots) * (len(fleet.agents) - 1) - len(watched),
    }
    changes: Any = {
        'gain': replace(gain, id=law_id(agents), agents=agents),
        'evidence': {**outcome.evidence, 'separation': found},
    }
    guarded: Result = replace(outcome, **changes)  # type: ignore[type-var]
    return guarded.warned(list(_crowding(fleet, separation.distance + found['margin'])))


def _guard(fleet: Fleet, model: Model, gain: Gain, agent: Agent, place: Sequence[State]) -> Guard:
    """Return the guard for the first derivative of the place that settles after a step."""
    period = 1 / (gain.rate or 1.0)
    own = np.array([signal.agent == agent.name for signal in fleet.inputs])
    driven = np.isin(np.arange(fleet.m) - agent.u.start, drive_of(agent))
    sizes = np.array([signal.amplitude or 1.0 for signal in fleet.inputs])
    commands = COMMANDS[:1] if agent.base and not agent.base.holonomic else COMMANDS
    A, B, rows = _surroundings(fleet, model, agent, place)
    for doubling in range(DOUBLINGS):
        step = max(SHORTEST, PERIODS * period) * 2**doubling / STEPS
        velocities = _velocities(A, B, step)
        for command, effects in zip(commands, (velocities, A @ velocities), strict=False):
            effect = effects[:, rows] * sizes
            if (lag := _lag(effect[..., driven])) is None:
                continue
            steady = effect[STEPS // 2 :].mean(axis=0)
            if np.linalg.norm(steady[:, ~own]) > DRAGGED * np.linalg.norm(steady[:, driven]):
                raise _refusal(agent, "the others' commands move its place too")
            response = np.where(driven, steady / sizes, 0.0)[:, own]
            lag = lag * step + max(model.lags[driven].max(), 0.0)
            lag += period / 2 + (period if gain.delay is None else gain.delay)
            lag = float(lag + ramp_lag(agent))
            guard = Guard(command, response, lag, stopping_time(command, lag))
            return replace(guard, braking=_braking(agent, guard, gain.agents[agent.name].trim))
    wanted = ' or '.join(commands)
    raise _refusal(agent, f'on the model its commands do not set its {wanted} along every axis')


def _surroundings(
    fleet: Fleet, model: Model, agent: Agent, place: Sequence[State]
) -> tuple[Array, Array, list[int]]:
    """Return A and B of the agent with those that act on it, and the rows of its place."""
    is_whole = not model.is_local or fleet.n + len(model.owners) <= WHOLE
    near = {agent.name, *(agent.affected_by or ())}
    members = [k for k, other in enumerate(fleet.agents) if is_whole or other.name in near]
    states = [k for member in members for k in range(fleet.n)[fleet.agents[member].x]]
    rows = [*states, *(fleet.n + np.flatnonzero(np.isin(model.owners, members) | is_whole))]
    entries = model.entries
    both = entries[rows][:, [*rows, *range(entries.shape[0], entries.shape[0] + fleet.m)]]
    A, B = np.hsplit(both if isinstance(both, np.ndarray) else both.toarray(), [len(rows)])
    return A, B, [states.index(agent.x.start + agent.states.index(state)) for state in place]


def _velocities(A: Array, B: Array, step: float) -> Array:
    """Return ẋ in the middle of each step after a step of each input, as time × states × inputs."""
    half = hold(A, B[:, :0], step / 2)
    found = [half @ B]
    with np.errstate(all='ignore'):
        for _ in range(STEPS - 1):
            found.append(half @ (half @ found[-1]))
    return np.nan_to_num(found).clip(-1e100, 1e100)


def _lag(effect: Array) -> float | None:
    """Return by how many steps a response trails its steady value, or None if it has none.

    A response that first goes the wrong way, as a balancing robot's does, has none either.
    """
    steady = effect[STEPS // 2 :].mean(axis=0)
    strengths = np.linalg.svd(steady, compute_uv=False)
    if len(strengths) < len(steady) or not strengths[-1] > WEAKEST * strengths[0]:
        return None
    shares = effect @ np.linalg.pinv(steady)
    least = np.linalg.eigvalsh(shares + shares.transpose(0, 2, 1))[:, 0] / 2
    off = np.abs(shares[STEPS // 2 :] - np.eye(len(steady))).max()
    return float((1 - least).clip(0).sum()) if off < SETTLED and least.min() > -0.5 else None


def _braking(agent: Agent, guard: Guard, trim: Array) -> float:
    """Return the deceleration that the limits allow in every direction."""
    if not guard.accelerates:
        return math.inf
    low, high = np.array([ends(signal.limits) for signal in agent.inputs]).T
    room, needed = np.minimum(high - trim, trim - low), np.linalg.norm(guard.inverse, axis=1)
    used = guard.response.any(axis=0)
    if not (braking := float((room[used] / needed[used]).min())) > 0:
        raise _refusal(agent, 'its `limits` do not let it brake in every direction')
    return BRAKING * braking


def _refusal(agent: Agent, why: str) -> Refusal:
    return Refusal(
        Cause.UNGUARDED,
        f'`separation` cannot be kept for {agent.name}: {why}. A guard needs a robot that is '
        'commanded by velocity or by acceleration, with its place in a fixed frame. Put a speed '
        'loop under it, or remove `separation` and keep the robots apart by other means.',
    )


def _crowding(fleet: Fleet, apart: float) -> Iterator[str]:
    """Warn of places at which the guards may not let two robots rest."""
    assert fleet.separation
    reach = max(agent.base.reach if agent.base else 0.0 for agent in fleet.agents)
    if (closest := fleet.separation.closest_places()) and closest[0] < apart + 2 * reach:
        behind = f', and each centre is {reach:.3g} m from its point' if reach else ''
        yield (
            f'The places of {closest[1]} and {closest[2]} are {closest[0]:.3g} m apart. The guards '
            f'keep {apart:.3g} m with their margin{behind}, so they may stop short of their places.'
        )
