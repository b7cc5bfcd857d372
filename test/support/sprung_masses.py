"""A chain of lightly damped masses, each on its own spring and tied to the next."""

import numpy as np

from support.plants import masses, record

RATE, SECONDS = 20, 150
SPRING, LINK = 4.0, 1.0  # N/m, to the ground and between neighbours
DAMPING_RATIO = 0.05  # of a mass on its own spring


def sprung_masses(count):
    """The masses are unlike, and a longer chain begins with those of a shorter one."""
    mass, spring = (np.random.default_rng(0).uniform(0.8, 1.2, (count, 2)) * [1, SPRING]).T
    plant, across = masses(count), np.diff(np.eye(count), axis=0)
    plant.A[1::2, ::2] = -(np.diag(spring) + LINK * across.T @ across) / mass[:, None]
    plant.A[1::2, 1::2] = -np.diag(2 * DAMPING_RATIO * np.sqrt(spring / mass))
    plant.B /= mass
    return plant


def seen_by_position(count):
    """Return a fleet file for `local` with `integral`, and t, y and u under random forces."""
    plant = sprung_masses(count)
    t, x, u, _ = record(plant, episodes=1, seconds=SECONDS, rate=RATE, noise=1e-3, start=0)
    declared = plant.declare(
        couplings=plant.edges, learning={'method': 'local'}, control={'rate': RATE}
    )
    for agent in declared['agents'].values():
        agent['states'] = [{'name': 'position', 'integral': True}]
    return declared, (t, x[:, ::2], u)
