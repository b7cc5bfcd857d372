"""The `simulation` section: the true plant, which only simulators read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from lqr_learning.fleet.setting import COUNT, FLAG, MATRIX, NON_NEGATIVE, POSITIVE, SEED, setting


@dataclass(frozen=True)
class SimulationSettings:
    """The plant ẋ = Ax + Bu and the experiment to run on it."""

    A: Any = setting({'type': 'array'}, None, 'The n×n state matrix.')
    B: Any = setting({'type': 'array'}, None, 'The n×m input matrix.')
    noise: Any = setting(
        MATRIX, 0, 'Standard deviation of the sensor noise: a number, or one for each state.'
    )
    process_noise: Any = setting(
        MATRIX, 0, 'White noise on ẋ, as the spread it gives x in one second: a number or a list.'
    )
    saturation: Any = setting(
        MATRIX, None, 'The actuators deliver at most ± this: a number, or one for each input.'
    )
    delay: float = setting(NON_NEGATIVE, 0.0, 'From a command to its effect on the plant.', 's')
    initial: Any = setting(
        MATRIX,
        None,
        'An episode starts within ± this of the setpoint: a number or a list. '
        'Default: 1, or a quarter of the way to the nearer of the `bounds`.',
    )
    episodes: int | None = setting(
        COUNT, None, 'How many episodes `simulate` records. Default: from the size of the fleet.'
    )
    duration: float | None = setting(
        POSITIVE,
        None,
        'Length of an episode. Default: 100 periods or a second, whichever is longer, cut short '
        'before an unstable plant grows 20-fold.',
        's',
    )
    resets: bool = setting(
        FLAG, True, '`run` collects in episodes. If false it collects in one unbroken run.'
    )
    setpoints: Any = setting(
        {'type': 'object', 'additionalProperties': {'type': 'array'}},
        None,
        'What `setpoint_topic` carries after deployment, as `{state: [[time, value], ...]}` with '
        'straight lines between the points.',
    )
    seed: int = setting(SEED, 0, 'Seed of the initial states and the noise.')
