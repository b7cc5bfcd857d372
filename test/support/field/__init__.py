"""Recordings as people take them in the field, of plants unlike the learner's own model.

A family is a kind of plant. The seed draws the plant, the test, the noise and the weights.
"""

import zlib

import numpy as np

from support.field import coupled, loads, processes
from support.field.loops import KINDS, loop_case
from support.field.on_machines import machine_case
from support.machines import MACHINES

LOOPS = {kind.__name__: kind for kind in KINDS}
PROCESSES = {kind.__name__: kind for kind in processes.KINDS}
LOADS = {kind.__name__: kind for kind in loads.KINDS}
COUPLED = {kind.__name__: kind for kind in coupled.KINDS}
FAMILIES = [*LOOPS, *MACHINES, *PROCESSES, *LOADS, *COUPLED]


def draw(family, seed):
    """Return one case of a family. Ten seeds in a row take each test, with `integral` or not."""
    rng = np.random.default_rng([seed, zlib.crc32(family.encode())])
    if family in LOOPS:
        return loop_case(LOOPS[family], seed, rng)
    if family in MACHINES:
        return machine_case(MACHINES[family], seed, rng)
    return processes.process_case((PROCESSES | LOADS | COUPLED)[family], seed, rng)
