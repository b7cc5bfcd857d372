"""Small linear plants in and out of a loop, on an exact simulator of their own."""

import numpy as np

from support.plants import discretize

RATE = 20.0


def run(A, B, C, law, seconds, push=lambda t: 0.0, late=0, noise=0.0, seed=0):
    """Return t, y and u. `push(t)` adds to ẋ, and a command acts 1 + `late` periods on."""
    A, B, C = (np.atleast_2d(np.array(M, float)) for M in (A, B, C))
    (n, m), rng = B.shape, np.random.default_rng(seed)
    F, G = discretize(A, np.eye(n), 1 / RATE)
    t = np.arange(round(seconds * RATE)) / RATE
    x, y, u = np.zeros(n), np.zeros((len(t), len(C))), np.zeros((len(t) + 1, m))
    for k, now in enumerate(t):
        y[k] = C @ x + noise * rng.normal(size=len(C))
        acting = u[(k - np.zeros(m, int) - late).clip(0), range(m)]
        x, u[k + 1] = F @ x + G @ (B @ acting + push(now)), law(now, y[k])
    return t, y, u[:-1]


def probed(A, B, C, seconds=120, size=1.0, noise=1e-3, seed=0, **more):
    """Return a log under random steps of half a second."""
    levels = size * np.random.default_rng(seed + 1).uniform(-1, 1, (2 * seconds, np.shape(B)[1]))
    return run(A, B, C, lambda t, y: levels[int(2 * t)], seconds, noise=noise, seed=seed, **more)


def declare(agents, **sections):
    """`agents` maps each name to its states and inputs. A state's name with `!` has `integral`."""

    def state(name):
        return {'name': name.rstrip('!'), 'integral': '!' in name}

    listed = {
        name: {'states': [state(each) for each in states.split()], 'inputs': list(inputs)}
        for name, (states, inputs) in agents.items()
    }
    return {'version': 1, 'agents': listed, 'control': {'rate': RATE}, **sections}
