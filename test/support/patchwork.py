"""Large sparse fleets: a grid, and chains and rings that are built to defeat patchwork."""

import numpy as np
from scipy import sparse

from support.cases import RATE, Case
from support.field.experiments import between
from support.plants import Plant, pendulums, record


def grid(side, seed=0, spring=1.0):
    """Unlike inverted pendulums in a square, each tied to those beside it by springs."""
    plant, index = pendulums(side**2, seed, spring=0), np.arange(side**2).reshape(side, side)
    pairs = [(index[:, :-1], index[:, 1:]), (index[:-1], index[1:])]
    plant.links = [(int(i), int(j)) for a, b in pairs for i, j in zip(a.flat, b.flat, strict=True)]
    for link in plant.links:
        for i, j in link, link[::-1]:
            plant.A[2 * i + 1, [2 * i, 2 * j]] += spring * plant.B[2 * i + 1, i] * np.array([-1, 1])
    return plant


def ring(count, growth, forward, backward):
    """Tanks that pass their contents round a ring, which together grow at the rate `growth`.

    Any stretch of it is stable by itself, if the flows are large beside the growth.
    """
    eye = np.eye(count)
    A = growth * eye + forward * (np.roll(eye, 1, 0) - eye) + backward * (np.roll(eye, -1, 0) - eye)
    return Plant(A, eye, [(1, 1)] * count, [(i, (i + 1) % count) for i in range(count)])


def record_large(plant, episodes=20, noise=0.001, steps=101):
    """Return what `record` does by default, by a sparse series instead of a full exponential."""
    rng, A, B = np.random.default_rng(0), sparse.csr_matrix(plant.A), sparse.csr_matrix(plant.B)
    x = rng.normal(size=(B.shape[0], episodes))
    states, inputs = (np.empty((episodes, steps, size)) for size in B.shape)
    for k in range(steps):
        states[:, k] = (x + noise * rng.normal(size=x.shape)).T
        if k % 10 == 0:
            u = rng.normal(size=(B.shape[1], episodes))
        inputs[:, k], term = u.T, (A @ x + B @ u) / RATE
        for order in range(2, 9):
            x, term = x + term, A @ term / (RATE * order)
    episode = np.repeat(np.arange(episodes), steps)
    t = (np.tile(np.arange(steps), episodes) + 2 * steps * episode) / RATE
    return t, states.reshape(len(t), -1), inputs.reshape(len(t), -1), episode


def local(plant, **sections):
    """Return a plant's fleet file for the method `local`."""
    return plant.declare(couplings=plant.edges, learning={'method': 'local'}, **sections)


def _case(kind, plant, rng, R):
    arrays = record(plant, seed=rng.integers(2**31), rate=RATE, noise=between(rng, 1e-5, 1e-3))
    return Case(kind, local(plant, cost={'R': R}), arrays, plant, list(range(len(plant.A))))


def stiff_chain(rng):
    """The springs hold up any stretch whose ends are fixed, but the whole row falls together."""
    plant = pendulums(int(rng.integers(40, 80)), rng.integers(2**31), between(rng, 5, 60))
    return _case('stiff_chain', plant, rng, between(rng, 0.1, 10))


def diffusing_ring(rng):
    flow = between(rng, 5, 40)
    plant = ring(int(rng.integers(60, 200)), between(rng, 0.02, 0.3), flow, flow)
    return _case('diffusing_ring', plant, rng, between(rng, 1, 1000))


def flowing_ring(rng):
    plant = ring(int(rng.integers(60, 200)), between(rng, 0.02, 0.5), between(rng, 2, 30), 0)
    return _case('flowing_ring', plant, rng, between(rng, 1, 1000))


PATCHWORK = [stiff_chain, diffusing_ring, flowing_ring]


def draw(kind, seed):
    """Return one case of a kind."""
    return kind(np.random.default_rng([seed, PATCHWORK.index(kind)]))
