"""What a user would write instead: one-step least squares, then a Riccati solver.

As a program: `python benchmarks/peer.py scipy|control|paper RECORDING.npz GAIN.npy`. It imports
only what its own route needs, since the whole process is timed.
"""

import sys

import numpy as np


def least_squares(t, x, u, episode):
    """Return A and B from the differences of consecutive samples, by the trapezoid rule."""
    k = np.flatnonzero(episode[1:] == episode[:-1])
    regressors = np.hstack([(x[k] + x[k + 1]) / 2, u[k]])
    rates = (x[k + 1] - x[k]) / (t[k + 1] - t[k])[:, None]
    return np.hsplit(np.linalg.lstsq(regressors, rates, rcond=None)[0].T, [x.shape[1]])


def gain(solver, t, x, u, episode):
    """Return the dense continuous-time gain for Q = I and R = I."""
    A, B = least_squares(t, x, u, episode)
    Q, R = np.eye(x.shape[1]), np.eye(u.shape[1])
    if solver == 'paper':
        from transcription import learn

        # The fit only supplies the α₀ that the paper takes as given.
        alpha0 = round(np.linalg.eigvals(A).real.max() + 0.1, 3)
        return learn(t, x, u, episode, Q, R, alpha0, 0.001, 100, 0.1).K
    if solver == 'scipy':
        from scipy.linalg import solve_continuous_are

        return B.T @ solve_continuous_are(A, B, Q, R)
    import control

    return control.lqr(A, B, Q, R, method='slycot')[0]


if __name__ == '__main__':
    solver, recording, out = sys.argv[1:]
    with np.load(recording) as data:
        np.save(out, gain(solver, *(data[key] for key in ('t', 'x', 'u', 'episode'))))
