"""The watch over bases that drive to their places at their top speed."""

import numpy as np
import pytest
from support.wheeled import Robots, away_from

from lqr_learning import Law, parse_fleet
from lqr_learning.control.sensors import Sensors
from lqr_learning.learning.pipeline import learn_gain
from lqr_learning.recordings.from_arrays import recording_from_arrays
from lqr_learning.supervision.watch import Watch

PLACE = np.array([1 + 1j])
ROBOT = Robots(np.array([[0.8, -1.2]]), np.full((1, 2), 0.2))


@pytest.fixture(scope='module')
def learned():
    fleet = parse_fleet(ROBOT.fleet(PLACE, cost={'Q': 4}))
    return fleet, learn_gain(fleet, recording_from_arrays(fleet, *ROBOT.probed(30)))


def watched(learned, robot, seed):
    """Return the first complaint, if any, and whether the watch ended."""
    fleet, outcome = learned
    law, sensors = Law(outcome.gain), Sensors(fleet.agents, 20, 1.0, screened=False)
    watches, complaints = [], []

    def step(t, poses):
        sensors.update(sensors.sources[0], poses[0].tolist(), 0, t)
        if not watches:
            watches.append(Watch(fleet, outcome.model, outcome.gain, np.full(3, 0.03), sensors, t))
        complaints.append(watches[0].complaint(t))
        return law.step(poses.ravel())

    robot.run(step, away_from(PLACE, 3, seed), 45)
    return next(filter(None, complaints), None), watches[0].is_over


@pytest.mark.parametrize('seed', range(4))
def test_a_long_drive_at_top_speed_passes(learned, seed):
    assert watched(learned, ROBOT, seed) == (None, True)


def test_a_base_that_drives_the_wrong_way_does_not(learned):
    complaint, _ = watched(learned, Robots(-ROBOT.scale, ROBOT.lag), 0)
    assert 'from its setpoint' in complaint
