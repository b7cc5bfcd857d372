import numpy as np
import pytest

from lqr_learning.fleet import parse_fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.model import Model
from lqr_learning.prediction import ClosedLoop
from lqr_learning.report.frequency_plots import Loci, loop_panels
from lqr_learning.report.response_plots import responses, until_settled


def loop_of(A, B, K, delay, rate=100):
    A, B, K = (np.array(matrix, dtype=float) for matrix in (A, B, K))
    states, inputs = [f'x{k}' for k in range(len(A))], [f'u{k}' for k in range(len(K))]
    fleet = parse_fleet({'version': 1, 'agents': {'a': {'states': states, 'inputs': inputs}}})
    model = Model(A, B, np.zeros(len(A)), np.zeros(B.shape[1]), np.zeros(len(A)))
    gain = Gain.from_matrix(fleet, K, rate=rate, delay=delay)
    return fleet, model, gain, ClosedLoop(fleet, model, gain)


def test_margins_of_delayed_integrators_are_those_of_the_faster_one():
    _, model, _, loop = loop_of(np.zeros((2, 2)), np.eye(2), np.diag([1, 4]), delay=0.1)
    loci, late = Loci.of(loop, model), 0.1 + 0.005  # The hold adds half a period.
    assert loci.phase_margin().hertz == pytest.approx(4 / (2 * np.pi), rel=0.01)
    assert loci.phase_margin().margin == pytest.approx(90 - np.degrees(4 * late), abs=0.2)
    (upper,) = loci.gain_margins()
    assert upper.margin == pytest.approx(np.pi / (2 * late) / 4, rel=0.01)


def test_unstable_plant_has_a_gain_margin_downwards_too():
    # The loop is s² + (2k − 1)·s + 5k, which is stable for factors k above a half.
    _, model, _, loop = loop_of([[0, 1], [0, 1]], [[0], [1]], [[5, 2]], delay=0, rate=5000)
    assert Loci.of(loop, model).gain_margins()[0].margin == pytest.approx(0.5, rel=0.01)


def test_gain_of_zero_has_no_loop_to_plot():
    _, model, _, loop = loop_of([[-1]], [[1]], [[0]], delay=0)
    assert loop_panels(loop, model) == []


def test_horizon_passes_over_a_slow_mode_that_is_nearly_cancelled():
    *_, loop = loop_of([[-1, 0], [0, -1e-4]], [[1], [1e-7]], [[1, 0]], delay=0)

    def loaded(seconds):
        return loop.response(seconds, load=np.ones(1))

    t, x, _ = until_settled(loaded, 6 * loop.settling, loop.period, np.ones(2))
    assert 2 < t[-1] < 4  # The visible mode has a time constant of half a second.
    assert t[1] == pytest.approx(0.01)
    assert x[-1, 0] == pytest.approx(0.5, rel=0.02)


def test_step_is_in_the_position_and_not_in_a_speed_that_cannot_rest_elsewhere():
    trials = responses(*loop_of([[0, 0], [1, 0]], [[1], [0]], [[2, 1]], delay=0), None)
    assert trials[-1].title == 'A step of 1 in the setpoint of a.x1'
    assert 'settles at 100%' in trials[-1].panels[0].note
