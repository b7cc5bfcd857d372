"""The `simulation` section: the true plant, which only simulators read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from lqr_learning.fleet.setting import (
    COUNT,
    FLAG,
    MATRIX,
    NON_NEGATIVE,
    POSITIVE,
    SEED,
    TEXT,
    setting,
)


@dataclass(frozen=True)
class SimulationSettings:
    """The plant ẋ = Ax + Bu + load and the experiment to run on it."""

    A: Any = setting({'type': 'array'}, None, 'The n×n state matrix, with any `hidden` states.')
    B: Any = setting({'type': 'array'}, None, 'The n×m input matrix.')
    hidden: Any = setting(
        {'type': 'object', 'additionalProperties': {'type': 'array', 'items': TEXT}},
        None,
        'States that no sensor shows, as `{agent: [name, ...]}`. In x they follow the declared '
        'states of their agent.',
    )
    load: Any = setting(
        {'type': 'object', 'additionalProperties': {'type': 'number'}},
        None,
        'A steady push, as `{state: value}`. The value is added to the rate of that state.',
    )
    load_time: float | None = setting(
        NON_NEGATIVE,
        None,
        'The load arrives this long after deployment, or into each episode of `simulate`. '
        'Default: it is always there.',
        's',
    )
    noise: Any = setting(
        MATRIX,
        0,
        'Standard deviation of the sensor noise: a number, or one for each declared state.',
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
        'Default: 1, or a quarter of the way to the nearer of the `bounds`; 0 if it is hidden.',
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
