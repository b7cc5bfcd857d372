"""Textbook laws with memory, built with SciPy alone, and the carts that they hold."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, expm, solve_discrete_are

from lqr_learning import Gain, parse_fleet
from lqr_learning.gain import Fallback, Memory

RATE = 50.0
SETPOINT = np.array([1.0, -0.5])
TRIM = np.array([0.2, -0.1])
# What may come between a command and the report of it.
ALTERATIONS = {
    'halved': lambda u: 0.5 * u,
    'scaled down': lambda u: 0.9 * u,
    'scaled up': lambda u: 1.3 * u,
    'slightly biased': lambda u: u + 0.02,
    'biased': lambda u: u + 0.1,
    'scaled and biased': lambda u: 0.8 * u - 0.5,
    'biased and rounded': lambda u: np.round(u + 0.13, 2),
    'dead band': lambda u: u * (np.abs(u) > 0.3),
    'less a dead band': lambda u: u - np.clip(u, -0.3, 0.3),
}


def carts(spring=1.0, count=2, rate=RATE):
    """Return F, G and H of unit masses joined by a spring, of which the positions are measured."""
    A = np.kron(np.eye(count), [[0, 1], [0, -0.5]])
    if count == 2:
        A += np.kron([[-1, 1], [1, -1]], [[0, 0], [spring, 0]])
    B, n = np.kron(np.eye(count), [[0], [1]]), 2 * count
    step = expm(np.block([[A, B], [np.zeros((count, n + count))]]) / rate)
    return step[:n, :n], step[:n, n:], np.kron(np.eye(count), [[1, 0]])


def observer_law(plant, reads, own, weight=30.0):
    """Return LQR on a Kalman filter that has a constant load on each input as further states."""
    F, G, H = plant
    n, m = G.shape
    P = solve_discrete_are(F, G, weight * H.T @ H, np.eye(m))
    K = np.linalg.solve(np.eye(m) + G.T @ P @ G, G.T @ P @ F)
    Fz, Gz = np.block([[F, G], [np.zeros((m, n)), np.eye(m)]]), np.vstack([G, np.zeros((m, m))])
    Hz, Kz, noise = np.hstack([H, np.zeros((m, m))]), np.hstack([K, np.eye(m)]), 1e-4 * np.eye(m)
    S = solve_discrete_are(Fz.T, Hz.T, block_diag(G @ G.T, 0.01 * np.eye(m)), noise)
    L = S @ Hz.T @ np.linalg.inv(Hz @ S @ Hz.T + noise)
    correct, others = np.eye(n + m) - L @ Hz, [i for i in range(m) if i != own]
    predict = Fz - Gz[:, others] @ np.hstack([K, np.zeros((m, m))])[others]
    steady = np.linalg.solve(
        np.block([[F - np.eye(n), G], [H, np.zeros((m, m))]]), np.eye(n + m)[:, n:]
    )
    return Memory(
        reads=tuple(reads),
        A=predict @ correct,
        B=predict @ L,
        E=Gz[:, [own]],
        C=Kz[[own]] @ correct,
        D=Kz[[own]] @ L,
        rest=np.zeros(m),
        feedforward=steady[[n + own]],
        shift=-Hz.T,
        start=Hz.T,
        keep=block_diag(np.zeros((n, n)), np.eye(m)),
        fade=0.9,
    )


def cart_fleet(state=(), command=(), rate=RATE, **sections):
    """Return the fleet of the two carts, with further keys for each state and each input."""
    agents = {
        name: {
            'states': [{'name': 'x', 'setpoint': float(setpoint), **dict(state)}],
            'inputs': [{'name': 'force', 'limits': [-4, 4], **dict(command)}],
        }
        for name, setpoint in zip('ab', SETPOINT, strict=True)
    }
    control = {'rate': rate, 'delay': 0}
    return parse_fleet(
        {'version': 1, 'agents': agents, 'edges': 'all', 'control': control, **sections}
    )


def cart_gain(fleet=None, weight=30.0, fallback='a'):
    """Return the carts' law with memory. The agents in `fallback` can do without the other."""
    fleet = fleet or cart_fleet()
    rate, reads = fleet.control.rate, [('a', 'x'), ('b', 'x')]
    laws = {name: observer_law(carts(rate=rate), reads, i, weight) for i, name in enumerate('ab')}
    gain = Gain.from_memories(fleet, laws, trim=TRIM)
    agents = dict(gain.agents)
    for name in fallback:
        alone = observer_law(carts(count=1, rate=rate), [(name, 'x')], 0, weight)
        silent = tuple({'a', 'b'} - {name})
        agents[name] = replace(agents[name], fallback=Fallback(None, silent, alone))
    return replace(gain, agents=agents)


class Carts:
    """The two carts at rest near their setpoints, where the trim would hold them but for a load."""

    def __init__(self, load=(0, 0), start=(0, 0), rate=RATE):
        self._F, self._G, self._H = carts(rate=rate)
        self._x, self._load = self._H.T @ start, np.array(load)

    @property
    def y(self):
        return SETPOINT + self._H @ self._x

    def push(self, u):
        """Hold the command for a period, and return it."""
        self._x = self._F @ self._x + self._G @ (u - TRIM + self._load)
        return u
