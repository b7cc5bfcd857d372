"""A whole simulated run of robots that are to keep apart, over late links."""

import numpy as np
import pytest
from support.crossing import DISTANCE, RATE, Masses, circle, closest
from support.live import Notes, as_plant

from lqr_learning.control.history import History
from lqr_learning.simulation.rehearsal import Rehearsal
from lqr_learning.supervision.phases import Phase


def places_in_a_run(folder, **sections):
    masses, control = Masses(circle(4, 0.5)), {'rate': RATE, 'link_delay': 0.1}
    declared = masses.fleet({'probe': 0.4}, edges='all', control=control, **sections)
    declared['simulation'] = {
        'A': np.zeros((8, 8)).tolist(),
        'B': np.eye(8).tolist(),
        'noise': 0.001,
    }
    run, heard = Rehearsal(as_plant(declared), History(folder), Notes()), [[], [], [], []]
    for k, places in enumerate(heard):
        run.listen(f'/r{k}/state', lambda message, places=places: places.append(message.position))
    assert run.run().phase is Phase.DEPLOYED
    return np.transpose(heard, (1, 0, 2))


@pytest.mark.slow
def test_robots_start_apart_and_stay_apart_from_the_first_probe_to_the_end(tmp_path):
    assert closest(places_in_a_run(tmp_path / 'plain', separation=None)) < DISTANCE
    assert closest(places_in_a_run(tmp_path / 'apart')) >= DISTANCE
