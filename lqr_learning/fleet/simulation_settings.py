"""The `simulation` section: the true plant, which only simulators read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from lqr_learning.fleet.setting import setting


@dataclass(frozen=True)
class SimulationSettings:
    """The plant ẋ = Ax + Bu and the experiment to run on it."""

    A: Any = setting({'type': 'array'}, None, 'The n×n state matrix.')
    B: Any = setting({'type': 'array'}, None, 'The n×m input matrix.')
