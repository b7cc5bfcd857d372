"""The search for a stabilizing gain on a loop with a long delay."""

import numpy as np
import pytest
from support.plants import pendulums, whole
from support.reference import TrueLoop, lqr

from lqr_learning import parse_fleet
from lqr_learning.learning.design import structured
from lqr_learning.learning.systems.controller import differences
from lqr_learning.learning.systems.loop import Objective, SampledLoop
from lqr_learning.learning.systems.plant import SampledPlant, Timing, Weights


@pytest.mark.parametrize(
    ('plant', 'delay', 'can_be_held'),
    [
        (pendulums(2), 0.6, False),
        (whole([[1]], [[1]]), 0.9, True),
        (whole([[1]], [[1]]), 1.1, False),
    ],
)
def test_a_long_delay_is_searched_on_a_small_loop(plant, delay, can_be_held, monkeypatch):
    """A gain holds ẋ = x + u only if the delay is under 1 s, and a pendulum under √(2l/g)."""
    (n, m), sizes, descend = plant.B.shape, set(), structured.descend

    def counted(point, *arguments):
        sizes.add(point.objective.loop.size)
        return descend(point, *arguments)

    monkeypatch.setattr(structured, 'descend', counted)
    seen = differences(parse_fleet(plant.declare()), 0.01, np.ones(n))
    loop = SampledLoop(SampledPlant(plant.A, plant.B, Timing(0.01, delay)), seen)
    objective = Objective(loop, Weights(np.eye(n), np.eye(m), np.eye(n)))
    point = structured.stabilize(objective, plant.mask(), lqr(plant.A, plant.B)[0])
    assert (point.alpha == 0) == can_be_held
    assert (TrueLoop(plant.A, plant.B, 100, delay).radius(point.K) < 1) == can_be_held
    assert max(sizes) < loop.size / 5
