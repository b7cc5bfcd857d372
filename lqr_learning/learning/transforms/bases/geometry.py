"""Whether a recording bears out what `base` says of a robot.

Odometry takes the geometry for granted. With a wrong heading it still looks linear over a narrow
range of headings, and a law that is learned on it drives away at the others.
"""

from __future__ import annotations

import numpy as np

from lqr_learning.errors import Cause, Refusal, listing
from lqr_learning.learning.transforms.bases.odometry import Odometry
from lqr_learning.learning.transforms.bases.strides import Lever

_SCALED = 'It must be the yaw in radians, and not a part of a quaternion or in degrees.'
# How far the course may turn for each unit of the heading, other than by one, and what that means.
MISREADINGS = {
    -1.0: 'It seems to count clockwise. It must rise as the robot turns from x towards y.',
    0.0: 'It must be the yaw in radians. A robot that is commanded in the fixed frame needs no '
    '`base`.',
    **dict.fromkeys((np.pi / 180, 2.0, 3.0, 5.0, 10.0), _SCALED),
}
CLEARLY = 0.5  # A misreading is believed if it leaves under this share of the unexplained motion.
# A point is on the axle if it is nearer than this share of `point`, by this many standard errors.
ON_THE_AXLE, SURE = 0.15, 3.0


def require_geometry(odometry: Odometry) -> dict[str, Lever]:
    """Return each differential drive's lever, as recorded or else as declared.

    Refuse a base whose heading is not that of its motion, or whose point cannot go sideways.
    """
    levers = {}
    for name, base in odometry.bases.items():
        strides, heading = odometry.strides[name], f'{name}.{base.pose[2]}'
        if not np.ptp(strides.path.heading):
            raise Refusal(
                Cause.NOT_EXCITED,
                f'{heading} never changed. Check the sensor, or record a run in which it turns.',
            )
        if strides.enough:
            left, factor = min((strides.unexplained(k), k) for k in MISREADINGS)
            if left < CLEARLY * strides.unexplained():
                raise Refusal(
                    Cause.NONLINEAR,
                    f'the course of {name} does not turn with {heading}. {MISREADINGS[factor]}',
                )
        if not base.holonomic:
            levers[name] = lever = strides.lever(base.point)
            if abs(lever.length) + SURE * lever.error < ON_THE_AXLE * base.point:
                raise Refusal(
                    Cause.NOT_STABILIZABLE,
                    f'the `point` of {name} is in line with its axle, so no command moves it '
                    'sideways. Take the pose of a frame that is on the axle and faces forward, '
                    'such as base_link.',
                )
    return levers


def about_turning(odometry: Odometry) -> list[str]:
    """Return a warning if a differential drive turned only as a car does."""
    drives = (name for name, base in odometry.bases.items() if not base.holonomic)
    cars = listing(name for name in drives if odometry.strides[name].as_a_car() < CLEARLY)
    return [
        f'{cars} turned only while driving, as a car does. The law of a `base` needs to turn on '
        'the spot, so it may stall when its goal is beside or behind it.'
    ] * bool(cars)
