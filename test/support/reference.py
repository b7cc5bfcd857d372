"""Costs and best gains on a true plant, from SciPy alone."""

import numpy as np
from scipy.linalg import (
    expm,
    solve_continuous_are,
    solve_continuous_lyapunov,
    solve_discrete_lyapunov,
)
from scipy.optimize import minimize


def _weights(A, B, Q, R, W):
    n, m = B.shape
    sized = zip((Q, R, W), (n, m, n), strict=True)
    return [np.asarray(M, float) if np.ndim(M) == 2 else np.eye(k) * M for M, k in sized]


def lqr(A, B, Q=1, R=1, W=1):
    """Return the centralized continuous-time gain and its cost trace(PW)."""
    Q, R, W = _weights(A, B, Q, R, W)
    P = solve_continuous_are(A, B, Q, R)
    return np.linalg.solve(R, B.T @ P), np.trace(P @ W)


def continuous_cost(A, B, K, Q=1, R=1, W=1):
    """Return trace(PW) of u = −Kx, or infinity if the loop is unstable."""
    Q, R, W = _weights(A, B, Q, R, W)
    if np.linalg.eigvals(A - B @ K).real.max() >= 0:
        return np.inf
    return np.trace(solve_continuous_lyapunov((A - B @ K).T, -Q - K.T @ R @ K) @ W)


class TrueLoop:
    """u = −Kx sampled at `rate`, acting `delay` later and held; the cost is the exact integral."""

    def __init__(self, A, B, rate, delay=0.0, Q=1, R=1, W=1):
        Q, R, self.W = _weights(A, B, Q, R, W)
        (n, m), h = B.shape, 1 / rate
        self.n, self.m, self.h = n, m, h
        whole, part = divmod(delay * rate + 1e-9, 1)
        whole, part = int(whole), part * h
        # The vector is [x, the last whole + 1 commands, the new command].
        size = n + m * (whole + 2)
        eye = np.eye(size)
        past = [eye[n + m * k : n + m * (k + 1)] for k in range(whole + 1)]
        commands = [eye[-m:], *past]
        F = np.block([[A, B], [np.zeros((m, n + m))]])
        G = np.block([[Q, np.zeros((n, m))], [np.zeros((m, n)), R]])
        x, self.weight = eye[:n], np.zeros((size, size))
        for span, command in (part, commands[whole + 1]), (h - part, commands[whole]):
            E = expm(np.block([[-F.T, G], [np.zeros_like(F), F]]) * span)
            step, both = E[n + m :, n + m :], np.vstack([x, command])
            self.weight += both.T @ step.T @ E[: n + m, n + m :] @ both
            x = step[:n] @ both
        self.step = np.vstack([x, *commands[:-1]])

    def _closing(self, K):
        size = len(self.step)
        return np.vstack([np.eye(size), -K @ np.eye(self.n, size)])

    def radius(self, K):
        return abs(np.linalg.eigvals(self.step @ self._closing(K))).max()

    def cost(self, K):
        return self._cost_and_gradient(K)[0]

    def _cost_and_gradient(self, K, radius=1.0):
        if self.radius(K) >= radius:
            return np.inf, np.zeros_like(K)
        T, step, n = self._closing(K), self.step / radius, self.n
        W = np.zeros((len(step),) * 2)
        W[:n, :n] = self.W
        P = solve_discrete_lyapunov((step @ T).T, T.T @ self.weight @ T, method='bilinear')
        L = solve_discrete_lyapunov(step @ T, W, method='bilinear')
        gradient = -2 * ((self.weight + step.T @ P @ step) @ T @ L)[-self.m :, :n]
        return np.trace(P @ W), gradient

    def best(self, mask, start=None):
        """Return a locally best gain within `mask`, by SciPy's BFGS, or None if none is found."""
        K = np.zeros(mask.shape) if start is None else start * mask
        radius = self.radius(K) * np.exp(self.h)
        for _ in range(150):
            if self.radius(K) < 1 - 1e-9:
                return self._descend(K, mask, 1.0, 2000)
            K = self._descend(K, mask, radius, 40)
            radius = self.radius(K) + 0.3 * (radius - self.radius(K))
            if radius - self.radius(K) < 1e-7 * self.h:
                break
        return None

    def _descend(self, K, mask, radius, iterations):
        def log_cost(entries):
            K[mask] = entries
            cost, gradient = self._cost_and_gradient(K, radius)
            if not 0 < cost < np.inf:
                return 1e3, np.zeros_like(entries)
            return np.log(cost), gradient[mask] / cost

        K = K.copy()
        options = {'maxiter': iterations, 'gtol': 1e-8}
        K[mask] = minimize(log_cost, K[mask], jac=True, method='BFGS', options=options).x
        return K
