"""One try at learning from the data so far: the slow work, which touches no shared state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import Cause, InputError, Refusal
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.pipeline import check_gain, learn_gain
from lqr_learning.recordings.collector import Collector
from lqr_learning.recordings.recording import Recording

# How many samples at each end of the data show how far the fleet has run away.
ENDS = 20


@dataclass(frozen=True, eq=False)
class Result:
    """What an attempt found.

    `typical` is each state's usual distance from its setpoint in the data, and `rival_wins` says
    that the gain to beat passes the evidence check on this data and costs at most `live.tolerance`
    more. After a refusal, `pole` is the fit's fastest rate of growth and `growth` how many times
    the error has grown.
    """

    outcome: Outcome
    recording: Recording | None = None
    typical: Array | None = None
    rival_wins: bool = False
    pole: float = 0.0
    growth: float = 1.0

    @property
    def spread(self) -> float:
        """How much more the gain may cost than predicted, as a fraction."""
        spread = self.outcome.evidence.get('resampling', {}).get('cost_spread')
        return math.inf if spread is None else float(spread)


@dataclass(frozen=True, eq=False)
class Attempt:
    """A snapshot of the data, with the gain that a new one has to beat.

    An `early` attempt only looks for a gain to hold the fleet with. After the `last` one, probing
    ends whatever it finds. `errors` has samples of each state's distance from its moving setpoint.
    """

    fleet: Fleet
    data: Collector
    method: str | None
    rival: Gain | None = None
    early: bool = False
    last: bool = False
    errors: Sequence[Sequence[float]] = ()

    def run(self) -> Result:
        """Learn, and compare with the rival."""
        try:
            recording = self.data.recording()
        except Refusal as refusal:
            return Result(Outcome(None, refusal))
        except InputError as error:
            return Result(Outcome(None, Refusal(Cause.TOO_SHORT, str(error))))
        method = self.method or self.fleet.learning.method
        slow = self.early and method == 'paper'
        outcome = learn_gain(self.fleet, recording, 'robust' if slow else method)
        if outcome.gain is None:
            return Result(
                outcome, recording, pole=_pole(outcome), growth=_growth(self.fleet, recording)
            )
        rival_wins = False
        if self.rival is not None and _does_what_is_asked(self.fleet, self.rival):
            other = check_gain(self.fleet, self.rival, recording)
            bar = (1 + self.fleet.live.tolerance) * _cost(outcome)
            rival_wins = other.refusal is None and _cost(other) <= bar
        return Result(outcome, recording, _typical(self.fleet, recording, self.errors), rival_wins)


def _does_what_is_asked(fleet: Fleet, gain: Gain) -> bool:
    """Tell whether a gain has what the cost does not measure: integral action and feed-forward."""
    if fleet.has_integral and not gain.has_memory:
        return False
    moving = any(state.setpoint_topic for state in fleet.states)
    return not moving or any(agent.goals for agent in gain.agents.values())


def _cost(outcome: Outcome) -> float:
    return float(outcome.evidence['cost']['learned'])


def _pole(outcome: Outcome) -> float:
    if outcome.model is None or not np.isfinite(outcome.model.A).all():
        return float(outcome.evidence.get('growth') or 0.0)
    return float(np.linalg.eigvals(outcome.model.A).real.max())


def _growth(fleet: Fleet, recording: Recording) -> float:
    """Return how many times the errors have grown. A base that drives off is not running away."""
    growths = []
    counts = np.array([fleet.agent(state.agent).base is None for state in fleet.states])
    for stream in recording.states:
        errors = np.abs(stream.values - fleet.setpoint[stream.columns])
        first, last = errors[:ENDS].max(axis=0), errors[-ENDS:].max(axis=0)
        known = (first > 0) & counts[stream.columns]
        growths += (last[known] / first[known]).tolist()
    return float(np.median(growths or 1.0))


def _typical(fleet: Fleet, recording: Recording, live: Sequence[Sequence[float]]) -> Array:
    """Return a standard deviation about the setpoint that one large excursion does not sway.

    A base may be probed anywhere, and a goal may not have been heard. Such states count from their
    own median.
    """
    typical = np.empty(fleet.n)
    for stream in recording.states:
        for k, values in zip(stream.columns, stream.values.T, strict=True):
            state, errors = fleet.states[k], values - fleet.setpoint[k]
            heard = np.array([row[k] for row in live if state.setpoint_topic])
            heard = heard[np.isfinite(heard)]
            base = fleet.agent(state.agent).base
            is_place = base is not None and state.name in base.pose[:2]
            if heard.any():
                errors = heard
            if is_place or (state.setpoint_topic and not heard.any()):
                errors = errors - np.median(errors)
            errors = np.abs((errors + np.pi) % math.tau - np.pi if state.angle else errors)
            typical[k] = 1.48 * np.median(errors) or errors.max()
    return np.where(typical > 0, typical, 1.0)
