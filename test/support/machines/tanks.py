"""Johansson's quadruple-tank process (IEEE Trans. Control Systems Technology 8(3), 2000)."""

import numpy as np

from support.machines.machine import Machine
from support.machines.pid import Term

AREA = np.array([[28.0], [32.0], [28.0], [32.0]])  # cm²
OUTLET = np.array([[0.071], [0.057], [0.071], [0.057]])  # cm²
GRAVITY = 981.0  # cm/s²
# Each tank loses its outflow, and the upper two drain into the lower two.
DRAINS = -np.eye(4) + np.eye(4, k=2)


class Tanks(Machine):
    """Two pumps fill four tanks, and only the lower two levels are measured.

    The load is a tap that runs into the first tank, in cm³/s.
    """

    unit = 'cm'
    seen = (0, 1)
    offset = (-2.0, 1.5, 0.0, 0.0)
    load = (1.0,)
    noise = 0.03
    tolerance = 0.05
    probe, probe_hold = 0.6, 10
    log_samples, trial_samples = 2400, 1500

    def __init__(self, minimum_phase):
        if minimum_phase:
            self.name, self.guess = 'tanks', (12.4, 12.7, 1.8, 1.4)
            (k1, k2), (split1, split2) = (3.33, 3.35), (0.70, 0.60)
        else:
            self.name, self.guess = 'tanks_nmp', (12.6, 13.0, 4.8, 4.9)
            (k1, k2), (split1, split2) = (3.14, 3.29), (0.43, 0.34)
        shares = [[split1, 0], [0, split2], [0, 1 - split2], [1 - split1, 0]]
        self.pumps = np.array(shares) * [k1, k2]
        self.fleet = {
            'version': 1,
            'agents': {
                name: {
                    'states': [{'name': 'level', 'setpoint': level, 'integral': True}],
                    'inputs': [{'name': 'pump', 'limits': [0, 10]}],
                }
                for name, level in zip(('left', 'right'), self.guess, strict=False)
            },
            'edges': [['left', 'right']],
            'cost': {'Q': [1, 1], 'R': [1, 1]},
            'control': {'rate': 1 / 3},
        }
        if minimum_phase:
            straight = [Term(i, i, 0.5, 0.005, 1.0, 6.0) for i in range(2)]
            self.pairings = [straight, [Term(i, 1 - i, 0.2, 0.001, 1.0, 6.0) for i in range(2)]]
        else:
            # Paired straight, the steady gain's determinant is negative: one loop must reverse.
            crossed = [Term(i, 1 - i, 0.2, 0.001, 1.0, 6.0) for i in range(2)]
            straight = [Term(0, 0, 0.75, 0.007, 1.0, 6.0), Term(1, 1, -0.06, -0.0003, -1.0, 6.0)]
            self.pairings = [crossed, straight]

    def rates(self, x, u, load):
        flow = DRAINS @ (OUTLET * np.sqrt(2 * GRAVITY * np.maximum(x, 0))) + self.pumps @ u
        flow[0] += load[0]
        return flow / AREA
