"""Short ways to run the learner on arrays."""

from lqr_learning.fleet import parse_fleet
from lqr_learning.learning.pipeline import learn_gain
from lqr_learning.recordings.from_arrays import recording_from_arrays


def outcome_of(declared, arrays, method=None):
    fleet = parse_fleet(declared)
    return learn_gain(fleet, recording_from_arrays(fleet, *arrays), method)


def gain_of(declared, arrays, method=None):
    return outcome_of(declared, arrays, method).require_gain()
