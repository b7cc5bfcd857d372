"""The paper's example, its published answers, and exact recordings of any linear plant."""

import numpy as np
from scipy.linalg import expm

from lqr_learning.fleet import find_fleet_file, parse_fleet
from lqr_learning.fleet.document import read_document
from lqr_learning.recordings.recording import Recording, Stream

EXAMPLE = read_document(find_fleet_file('three_agents')).data
A, B = (np.array(EXAMPLE['simulation'][name], dtype=float) for name in 'AB')

# As printed in the paper.
K_STAR = np.array(
    [
        [3.51, 0.86, 3.82, 2.53, 0.62, 0.23],
        [4.36, 0.05, 5.59, 4.34, 1.63, 1.32],
        [1.75, -0.01, 3.17, 3.09, 2.45, 2.18],
    ]
)
# The optimum of the paper's semidefinite program on the true A and B.
K_D = np.array(
    [
        [158.54, 105.44, 111.13, 30.64, 0, 0],
        [171.83, -40.91, 202.18, 135.32, 12.23, -4.46],
        [0, 0, 72.95, 6.12, 164.84, 52.76],
    ]
)


def example_fleet(**changes):
    return parse_fleet({**EXAMPLE, **changes})


def white(rng, t, x, m):
    return rng.normal(size=m)


def episodes(A, B, rate=100, count=20, probe=white, drift=0.0, late=0, noise=0.0, seed=0):
    """Return t, x, u and episode for one-second episodes. Inputs act `late` samples late."""
    rng = np.random.default_rng(seed)
    n, m = B.shape
    system = np.zeros((n + m + 1,) * 2)
    system[:n] = np.column_stack([A, B, np.broadcast_to(drift, n)])
    step = expm(system / rate)[:n]
    rows = []
    for episode in range(count):
        x, queue = rng.normal(size=n), [rng.normal(size=m) for _ in range(late)]
        for k in range(rate + 1):
            queue.append(probe(rng, k / rate, x, m))
            rows.append((2 * episode + k / rate, x, queue[-1], episode))
            x = step @ np.concatenate([x, queue.pop(0), [1]])
    t, x, u, episode = map(np.array, zip(*rows, strict=True))
    return t, x + noise * rng.normal(size=x.shape), u, episode


def as_recording(t, x, u, episode):
    segments = [t[episode == label][[0, -1]] for label in np.unique(episode)]
    states, inputs = (Stream(np.arange(v.shape[1]), t, v) for v in (x, u))
    return Recording((states,), (inputs,), np.array(segments))


def record(A=A, B=B, **how):
    return as_recording(*episodes(A, B, **how))
