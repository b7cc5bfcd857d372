"""True plants, and an exact simulator for them that shares no code with the package."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm


@dataclass
class Plant:
    """ẋ = Ax + Bu, split into agents of `sizes` (states, inputs) with undirected `links`."""

    A: np.ndarray
    B: np.ndarray
    sizes: list
    links: list

    def declare(self, **sections):
        """Return the plant's fleet file as a mapping. `sections` add to it or replace."""
        agents = {
            f'a{i + 1}': {
                'states': [f'x{k + 1}' for k in range(n)],
                'inputs': [f'u{k + 1}' for k in range(m)],
            }
            for i, (n, m) in enumerate(self.sizes)
        }
        return {'version': 1, 'agents': agents, 'edges': self.edges, **sections}

    @property
    def edges(self):
        return [[f'a{i + 1}', f'a{j + 1}'] for i, j in self.links]

    def mask(self, links=None):
        linked = np.eye(len(self.sizes), dtype=bool)
        for i, j in self.links if links is None else links:
            linked[i, j] = linked[j, i] = True
        states, inputs = zip(*self.sizes, strict=True)
        return np.repeat(np.repeat(linked, inputs, axis=0), states, axis=1)


def _chain(A, B):
    count = B.shape[1]
    return Plant(A, B, [(2, 1)] * count, [(i, i + 1) for i in range(count - 1)])


def whole(A, B):
    """One agent with all the states and inputs."""
    A, B = np.array(A, float), np.array(B, float)
    return Plant(A, B, [B.shape], [])


def paper_plant():
    A = [
        [0.48, 0.23, 0.89, 0.86, 0, 0],
        [0.12, 0.07, 0.16, 0.73, 0, 0],
        [0.64, 0.03, 0.57, 0.71, 0.65, 0.30],
        [0.47, 0.16, 0.62, 0.25, 0.13, 0.67],
        [0, 0, 0.40, 0.95, 0.11, 0.63],
        [0, 0, 0.14, 0.69, 0.90, 0.08],
    ]
    B = np.zeros((6, 3))
    B[range(6), [0, 0, 1, 1, 2, 2]] = [0.37, 0.92, 0.09, 0.52, 0.91, 0.31]
    return _chain(np.array(A), B)


def random_chain(count, seed):
    """Like the paper's plant: entries uniform in [0, 1] wherever neighbours couple."""
    rng = np.random.default_rng(seed)
    agent = np.repeat(np.arange(count), 2)
    A = rng.uniform(size=(2 * count,) * 2) * (abs(agent[:, None] - agent) <= 1)
    B = rng.uniform(size=(2 * count, count)) * (agent[:, None] == np.arange(count))
    return _chain(A, B)


def _second_order(stiffness, friction, force):
    count = len(stiffness)
    A, B = np.zeros((2 * count,) * 2), np.zeros((2 * count, count))
    A[::2, 1::2] = np.eye(count)
    A[1::2, ::2] = stiffness
    A[1::2, 1::2] = -np.diag(friction)
    B[1::2] = np.diag(force)
    return _chain(A, B)


def pendulums(count, seed=0, spring=2.0):
    """Unlike inverted pendulums in a row, each tied to the next by a spring."""
    rng = np.random.default_rng(seed)
    length, mass = rng.uniform(0.8, 1.2, (2, count))
    inertia = mass * length**2
    next_to = np.eye(count, k=1) + np.eye(count, k=-1)
    springs = spring * (next_to - np.diag(next_to.sum(1))) / inertia[:, None]
    return _second_order(np.diag(9.81 / length) + springs, 0.1 / inertia, 1 / inertia)


def masses(count):
    """Unit masses between two walls, joined by unit springs."""
    T = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    return _second_order(T, np.zeros(count), np.ones(count))


def discretize(A, B, h):
    n, m = B.shape
    E = expm(np.block([[A, B], [np.zeros((m, n + m))]]) * h)
    return E[:n, :n], E[:n, n:]


def record(
    plant,
    *,
    episodes=20,
    seconds=1.0,
    rate=100.0,
    noise=0.0,
    process=0.0,
    probe=1.0,
    hold=10,
    start=1.0,
    feedback=None,
    drift=0.0,
    lag=0.0,
    extra=None,
    seed=0,
):
    """Return t, x, u and episode for ẋ = Ax + Bu(t − lag) + drift + extra(x) + white noise.

    `probe` is the size of a random input redrawn every `hold` samples, or a function of time.
    `feedback` is a gain on the noisy measurement. `process` is the noise per √s.
    """
    rng = np.random.default_rng(seed)
    (n, m), h, steps = plant.B.shape, 1 / rate, round(seconds * rate) + 1
    late, part = divmod(lag * rate + 1e-9, 1)
    Ad, Gd = discretize(plant.A, np.eye(n), h)
    B_new = discretize(plant.A, plant.B, h * (1 - (part if part > 1e-6 else 0)))[1]
    B_old = Gd @ plant.B - B_new
    x = start * rng.normal(size=(episodes, n))
    states, inputs = np.empty((steps, episodes, n)), np.empty((steps, episodes, m))
    for k in range(steps):
        states[k] = x + noise * rng.normal(size=x.shape)
        if callable(probe):
            push = probe(k * h + np.arange(episodes)[:, None] * seconds)
        elif k % hold == 0:
            push = probe * rng.normal(size=(episodes, m))
        inputs[k] = push if feedback is None else push - states[k] @ feedback.T
        force = drift + np.zeros_like(x) + (extra(x) if extra else 0)
        if np.any(process):
            force += process * rng.normal(size=x.shape) / np.sqrt(h)
        x = x @ Ad.T + force @ Gd.T
        for age, matrix in (int(late), B_new), (int(late) + 1, B_old):
            if k >= age:
                x += inputs[k - age] @ matrix.T
    episode = np.repeat(np.arange(episodes), steps)
    t = np.tile(np.arange(steps) * h, episodes) + episode * 2 * steps * h
    return t, states.swapaxes(0, 1).reshape(-1, n), inputs.swapaxes(0, 1).reshape(-1, m), episode
