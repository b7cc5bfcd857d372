"""The Python API: the command line's jobs as functions, and plain arrays in and out."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.errors import InputError
from lqr_learning.fleet import Fleet, load_fleet, parse_fleet
from lqr_learning.gain import Gain, load_gain
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.pipeline import check_gain, learn_gain
from lqr_learning.recordings.from_arrays import recording_from_arrays
from lqr_learning.recordings.read import read_recordings
from lqr_learning.recordings.recording import Recording

if TYPE_CHECKING:
    from control import StateSpace
    from pandas import DataFrame

    from lqr_learning.recordings.inventory.inventory import Inventory

PathLike: TypeAlias = 'str | os.PathLike[str]'
FleetLike: TypeAlias = 'Fleet | Mapping[str, Any] | PathLike'
RecordingLike: TypeAlias = 'Recording | PathLike | DataFrame | Sequence[PathLike | DataFrame]'


def learn(
    fleet: FleetLike,
    recording: RecordingLike,
    *,
    method: str | None = None,
    report: PathLike | None = None,
) -> Gain:
    """Learn u = trim − K(x − setpoint), with K on the fleet's graph and the least LQR cost found.

    Raises `Refusal` if the data supports no gain, after writing the `report` if one is asked for.
    """
    declared = _fleet(fleet)
    data = _recording(declared, recording)
    return _conclude(declared, data, learn_gain(declared, data, method), report)


def check(
    fleet: FleetLike,
    gain: Gain | Array | Sequence[Sequence[float]] | PathLike,
    recording: RecordingLike,
    *,
    report: PathLike | None = None,
) -> Gain:
    """Judge a gain, a gain file or the K of u = −K(x − setpoint) against a recording.

    Returns the gain with this recording's evidence, or raises `Refusal`.
    """
    declared = _fleet(fleet)
    if isinstance(gain, str | os.PathLike):
        gain = load_gain(gain)
    elif not isinstance(gain, Gain):
        gain = Gain.from_matrix(declared, gain)
    data = _recording(declared, recording)
    return _conclude(declared, data, check_gain(declared, gain, data), report)


def simulate(fleet: PathLike, out: PathLike | None = None, **settings: Any) -> Recording:
    """Record a fleet file's simulated plant, and write that to `out` if it is given.

    `settings`, such as `seed` or `noise`, replace those in the file's `simulation` section.
    """
    from lqr_learning.recordings.write import write_arrays
    from lqr_learning.simulation.plant import load_plant
    from lqr_learning.simulation.record import record

    plant = load_plant(fleet, **settings)
    samples = record(plant)
    arrays = samples.t, samples.x, samples.u, samples.episode
    if out is not None:
        write_arrays(plant.fleet, Path(out), *arrays)
    return recording_from_arrays(plant.fleet, *arrays)


def inspect(recording: PathLike | DataFrame, *, report: PathLike | None = None) -> Inventory:
    """Return a recording's topics or columns, with their counts, rates and gaps.

    `report` is an HTML page to write, which plots the signals.
    """
    from lqr_learning.recordings.inventory.take import take_inventory

    inventory = take_inventory(recording, for_plots=report is not None)
    if report is not None:
        from lqr_learning.report.inventory_page import write_inventory_page

        write_inventory_page(report, inventory)
    return inventory


def init(recording: PathLike | DataFrame) -> str:
    """Return the text of a starter fleet file for a recording."""
    from lqr_learning.recordings.draft.starter import starter_fleet

    return starter_fleet(inspect(recording))


def plant_system(fleet: FleetLike, recording: RecordingLike) -> StateSpace:
    """Return the plant that `learn` fits, from the inputs to the measured states.

    It is returned even where no law is found for it. Raises `Refusal` if nothing can be fitted.
    """
    from lqr_learning import systems

    systems.python_control()
    declared = _fleet(fleet)
    outcome = learn_gain(declared, _recording(declared, recording))
    if outcome.model is None:
        outcome.require_gain()
    assert outcome.model is not None
    return systems.plant_of(declared, outcome.model)


def law_system(gain: Gain | PathLike) -> StateSpace:
    """Return the law u = law(y), from the measured states to the commands, in discrete time."""
    from lqr_learning import systems

    return systems.law_of(gain if isinstance(gain, Gain) else load_gain(gain))


@dataclass(frozen=True, eq=False)
class LqrResult:
    """The gain K of u = trim − Kx, the continuous-time optimum, and the fit ẋ = Ax + Bu.

    Where the data shows hidden states, the last three cover those too, after the measured ones.
    """

    K: Array
    trim: Array
    centralized: Array
    A: Array
    B: Array
    evidence: Mapping[str, Any]


def learn_lqr(
    t: Any,
    x: Any,
    u: Any,
    Q: Any = 1,
    R: Any = 1,
    *,
    episode: Any = None,
    rate: float | None = None,
    delay: float | None = None,
    method: str = 'robust',
) -> LqrResult:
    """Learn u = −Kx that minimizes ∫(xᵀQx + uᵀRu)dt, from t (T), x (T×n) and u (T×m).

    `centralized` is what `control.lqr` would give on the plant. K is the gain for a loop that runs
    at `rate` with `delay`; these default to the data's rate and one period.
    """
    n, m = (_width(array, name) for array, name in ((x, 'x'), (u, 'u')))
    agent = {'states': [f'x{k + 1}' for k in range(n)], 'inputs': [f'u{k + 1}' for k in range(m)]}
    sections = {
        'cost': {'Q': Q, 'R': R},
        'control': {'rate': rate, 'delay': delay, 'law': 'static'},
    }
    fleet = parse_fleet({'version': 1, 'agents': {'plant': agent}, **sections}, 'learn_lqr')
    outcome = learn_gain(fleet, recording_from_arrays(fleet, t, x, u, episode), method)
    gain, model = outcome.require_gain(), outcome.model
    assert model is not None
    optimum = outcome.centralized if gain.centralized is None else gain.centralized
    assert optimum is not None
    return LqrResult(gain.K, gain.trim, optimum, model.A, model.B, gain.evidence)


def _width(array: Any, name: str) -> int:
    try:
        shape = np.shape(array)
    except ValueError:
        raise InputError(f'{name}: the rows differ in length.') from None
    if len(shape) == 2 and shape[1] > shape[0]:
        raise InputError(f'{name}: expected a row for each time, found {shape[0]}×{shape[1]}.')
    return shape[1] if len(shape) > 1 else 1


def _fleet(fleet: FleetLike) -> Fleet:
    if isinstance(fleet, Fleet):
        return fleet
    return parse_fleet(fleet) if isinstance(fleet, Mapping) else load_fleet(fleet)


def _recording(fleet: Fleet, recording: RecordingLike) -> Recording:
    if not isinstance(recording, Recording):
        return read_recordings(fleet, recording)
    if (recording.n, recording.m) != (fleet.n, fleet.m):
        raise InputError(
            f'The recording has {recording.n} states and {recording.m} inputs, and the fleet '
            f'{fleet.n} and {fleet.m}.'
        )
    return recording


def _conclude(fleet: Fleet, data: Recording, outcome: Outcome, report: PathLike | None) -> Gain:
    if report is not None:
        from lqr_learning.report.page import write_report

        write_report(Path(report), fleet, data, outcome)
    return outcome.require_gain()
