"""Plants of three to five coupled loops with slow hidden states. Each loop is an agent.

Half of the tests that could be in open loop are under slack PI loops instead.
"""

from itertools import combinations, pairwise

import numpy as np

from support.field.experiments import between
from support.field.processes import Process
from support.stability import Truth


def _plant(rng, A, slow, links):
    """The state is what is measured, then the actuators, and then the slow states.

    Each loop is given a steady gain of one from its own input.
    """
    count = len(A) // 3
    own = slice(count, 2 * count)
    B, C = np.zeros((len(A), count)), np.eye(count, len(A))
    B[own] = -A[own, own]
    B /= np.diag(-C @ np.linalg.solve(A, B))
    truth = Truth(A, B, C, rng.uniform(0, 2))
    return Process(truth, slow, limited=rng.random() < 0.75, links=list(links), slack=True)


def heated_zones(rng):
    """Zones in a row that warm each other. Each has a heater's lag, and a mass that soaks heat."""
    count, quick = int(rng.integers(3, 6)), between(rng, 5, 20)
    zone, heater, mass = quick * rng.uniform(0.7, 1.4, (3, count, 1))
    heater, mass = heater * between(rng, 0.1, 0.5), mass * between(rng, 4, 15)
    eye, across = np.eye(count), np.diff(np.eye(count), axis=0)
    walls = across.T @ (between(rng, 0.1, 0.6) * rng.uniform(0.7, 1.4, (count - 1, 1)) * across)
    soak = rng.uniform(0.2, 0.7)
    rows = [[-eye - walls, eye, soak * eye], [0 * eye, -eye, 0 * eye], [eye, 0 * eye, -eye]]
    A = np.block(rows) / np.vstack([zone, heater, mass])
    return _plant(rng, A, quick + soak * mass.mean(), pairwise(range(count)))


def recycle(rng):
    """Units in series, each of which feeds the next. All return a share slowly to the first."""
    count, quick = int(rng.integers(3, 6)), between(rng, 5, 20)
    unit, valve, tank = quick * 2 ** rng.uniform(-1, 1, (3, count, 1))
    valve, tank = valve * between(rng, 0.1, 0.5), tank * between(rng, 4, 15)
    eye, feeds = np.eye(count), np.diag(rng.uniform(0.3, 0.9, count - 1), k=-1)
    # Of a steady change in the first unit, this share comes back to it.
    share, passed_on = rng.uniform(0.2, 0.6), np.linalg.inv(eye - feeds)[:, 0]
    back = np.outer(eye[0], np.full(count, share / passed_on.sum()))
    rows = [[feeds - eye, eye, back], [0 * eye, -eye, 0 * eye], [eye, 0 * eye, -eye]]
    A = np.block(rows) / np.vstack([unit, valve, tank])
    links = pairwise(range(count)) if rng.random() < 0.5 else combinations(range(count), 2)
    return _plant(rng, A, quick + share * tank.mean(), links)


KINDS = heated_zones, recycle
