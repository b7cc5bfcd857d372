"""Learn a formation of four drones in RotorPy, on this host, and follow a goal with it."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from examples.formation.launching import describe


def generate_launch_description():
    return describe('rotorpy')
