"""Whatever the data, the answer is a gain or a refusal: never a crash, a warning or a NaN."""

import json
import warnings

import numpy as np
import pytest
from support.learning import outcome_of
from support.plants import Plant, record

from lqr_learning import Law, Refusal
from lqr_learning.gain import dump_gain


def odd_case(seed):
    """A small random fleet, recorded in an odd way, with random sections in its fleet file."""
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    sizes = [(pick(1, 2), pick(1, 1, 2) if k == 0 else pick(0, 1)) for k in range(pick(1, 2, 3))]
    n, m = np.sum(sizes, axis=0)
    A = rng.normal(size=(n, n)) * pick(0, 0.1, 1, 1) * (rng.random((n, n)) < pick(0.5, 1))
    B = rng.normal(size=(n, m)) * (rng.random((n, m)) < pick(0.5, 1))
    plant = Plant(A - pick(0, 0, 1, 300) * np.eye(n), B, sizes, [])
    t, x, u, episode = record(
        plant,
        episodes=pick(1, 3, 30),
        seconds=pick(0.01, 0.02, 0.05, 0.3, 1, 3),
        noise=pick(0, 1e-6, 1e-3, 1),
        process=pick(0, 0, 0.1),
        hold=pick(1, 10, 200),
        start=pick(0, 1),
        lag=pick(0, 0, 0.035),
        seed=seed,
    )
    x = pick(x, x, np.round(x, 1), 1e6 + x, x * 1e-9, x * 1e9)
    u = pick(u, u, np.sign(u), u * 1e6)
    declared = plant.declare(
        edges=pick('all', 'none'),
        couplings=pick(None, 'all', 'none'),
        cost={'Q': pick(1, 1e6, np.eye(n)[0]), 'disturbance': pick(1, np.eye(n)[-1])},
        control={'rate': pick(None, 3, 250), 'delay': pick(None, 0, 0.033)},
        learning={'window': pick(None, None, None, 0.001, 0.2), 'lag': pick(None, None, 0.1)},
    )
    if sizes[0][0] == 2 and pick(False, True):
        declared['agents']['a1']['states'][1] = {'name': 'x2', 'derivative_of': 'x1'}
    return declared, (t, x, u, episode)


@pytest.mark.slow
@pytest.mark.parametrize('seed', range(50, 110))
def test_odd_data_gives_a_finite_gain_or_a_refusal_in_words(seed):
    declared, arrays = odd_case(seed)
    with warnings.catch_warnings():
        warnings.simplefilter('error')
        try:
            outcome = outcome_of(declared, arrays)
        except Refusal:  # The reader found no usable stretch.
            return
    json.dumps(outcome.evidence, allow_nan=False)
    if outcome.gain is None:
        assert 'nan' not in str(outcome.refusal).split()
    else:
        assert 'NaN' not in dump_gain(outcome.gain)
        assert np.isfinite(Law(outcome.gain).step(np.zeros(len(Law(outcome.gain).measured)))).all()
