"""One plant, one controller, and the loop that they close."""

from lqr_learning.learning.systems.controller import (
    Controller,
    Deployed,
    agents_of_states,
    deployed,
    differences,
    resolvent,
)
from lqr_learning.learning.systems.loop import Objective, SampledLoop
from lqr_learning.learning.systems.lyapunov import (
    accumulate,
    decaying_powers,
    is_stable,
    solve_riccati,
)
from lqr_learning.learning.systems.patch import Patch
from lqr_learning.learning.systems.plant import SampledPlant, Timing, Weights

__all__ = [
    'Controller', 'Deployed', 'Objective', 'Patch', 'SampledLoop', 'SampledPlant', 'Timing',
    'Weights', 'accumulate', 'agents_of_states', 'decaying_powers', 'deployed', 'differences',
    'is_stable', 'resolvent', 'solve_riccati',
]  # fmt: skip
