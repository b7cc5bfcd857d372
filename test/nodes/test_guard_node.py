"""Real controller nodes whose robots must cross."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.crossing import DISTANCE, RATE, Masses, circle, closest
from support.stepper import Stepper

from lqr_learning import save_gain


@pytest.mark.slow
def test_nodes_with_no_edges_keep_their_robots_apart_and_bring_them_across(bench):
    masses = Masses(circle(3, 0.8))
    gain = masses.gain()
    save_gain(gain, bench.folder / 'gain.json')
    names = list(gain.agents)
    bench.start(
        'controller', gain=bench.folder / 'gain.json', agent=','.join(names), use_sim_time=True
    )

    def samples(places):
        pairs = zip(names, places, strict=True)
        return {f'/{name}/state': ({'x': x, 'y': y}, 0) for name, (x, y) in pairs}

    def in_control():
        return all(bench.value(f'{name}_controller', 'mode') == 'control' for name in names)

    plant = Stepper(bench, names, RATE)
    plant.hold(samples(-masses.places), in_control)
    path = masses.run(lambda t, y: np.array(plant.step(samples(y))), -masses.places, 16)[0]
    assert closest(path) >= DISTANCE
    assert_allclose(path[-1], masses.places, atol=0.03)
