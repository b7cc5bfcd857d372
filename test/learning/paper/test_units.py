"""States in very unlike units."""

import numpy as np
import pytest
from support.learning import outcome_of
from support.plants import paper_plant, record

from lqr_learning.errors import Cause


@pytest.mark.parametrize('unit', [[1, 1e6] * 3, [1, 1, 1e-6, 1, 1, 1], [1, 1, 1e6, 1e6, 1, 1]])
@pytest.mark.parametrize('weights_follow', [True, False])
def test_the_units_are_named_and_the_graph_is_not_blamed(unit, weights_follow):
    plant, unit = paper_plant(), np.array(unit, dtype=float)
    t, x, u, episode = record(plant, episodes=60)
    declared = plant.declare(cost={'Q': unit**-2 if weights_follow else 1})
    refusal = outcome_of(declared, (t, x * unit, u, episode), 'paper').refusal
    assert refusal.cause is Cause.METHOD_FAILED
    assert 'units are too far apart' in str(refusal)
