"""The fitted predictor: its states, from which the hidden coordinates come, and its order."""

from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from lqr_learning.fleet import parse_fleet
from lqr_learning.learning.identify.hidden.blocks import blocks_of
from lqr_learning.learning.identify.hidden.grid import Grid
from lqr_learning.learning.identify.hidden.predictor import Predictor
from lqr_learning.learning.identify.hidden.search import Sampled, fit_any_order
from lqr_learning.learning.identify.windowed.identify import fit_windows
from lqr_learning.recordings.from_arrays import recording_from_arrays


@pytest.mark.parametrize('pole', [0.9, 0.9995])
def test_the_states_are_the_plants_however_slowly_the_predictor_forgets_its_start(pole):
    u = np.repeat(np.random.default_rng(0).normal(size=100), 10)
    x = lfilter([0, 0.1], [1, -pole], u) + 3 * pole ** np.arange(len(u))
    fleet = parse_fleet({'version': 1, 'agents': {'a': {'states': ['x'], 'inputs': ['u']}}})
    plant = fit_windows(fleet, recording_from_arrays(fleet, np.arange(len(u)) / 50, x, u))
    grid, one = Grid(plant.survey, 1, plant.fit.windows.length, 1 / 50), np.ones((1, 1))
    drift = (pole - 1) * grid.centre[0] + 0.1 * grid.centre[1]
    B = np.array([[0.1 * grid.scale[1], drift]]) / grid.scale[0]
    fit = Predictor(grid, blocks_of(plant)[0], pole * one, B, one, 0 * one, np.zeros(1), one)
    assert fit.states[0] * grid.scale[0] + grid.centre[0] == pytest.approx(
        x[: len(grid.t)], abs=1e-3
    )


def test_a_drone_is_fitted_with_no_spring():
    """Nothing pulls a drone back to a place, and its drag takes over two seconds to act.

    The log is of `cf4` of the RotorPy example, probed for a minute at 25 Hz on its rough gain.
    """
    states = [*'xyz', *({'name': f'v{axis}', 'derivative_of': axis} for axis in 'xyz')]
    agents = {'cf4': {'states': states, 'inputs': ['ax', 'ay', 'az']}}
    fleet = parse_fleet({'version': 1, 'agents': agents, 'learning': {'lag': 0.04}})
    with np.load(Path(__file__).with_name('drone.npz')) as log:
        recording = recording_from_arrays(fleet, np.arange(1500) / 25, log['x'], log['u'])
    rates = fit_any_order(Sampled(fit_windows(fleet, recording), 1 / 25)).estimates[0].rates
    assert np.sort(np.abs(rates))[:6].max() < 0.5
