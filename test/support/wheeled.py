"""True mobile bases, and the textbook law for them. Nothing here comes from the package."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

RATE, SUBSTEPS, POINT = 20.0, 5, 0.1
TURTLEBOT = np.array([0.22, 2.84])
HOLONOMIC = np.array([0.5, 0.5, 1.5])


@dataclass
class Robots:
    """Bases whose speeds follow `scale` times their commands, with a `lag` and one period late.

    Both are robots × commands: forward and turn, or forward, left and turn.
    """

    scale: np.ndarray
    lag: np.ndarray
    noise: tuple = (0.002, 0.002, 0.005)

    @property
    def holonomic(self):
        return self.scale.shape[1] == 3

    @property
    def limits(self):
        return HOLONOMIC if self.holonomic else TURTLEBOT

    def points(self, poses):
        reach = 0 if self.holonomic else POINT
        return poses[..., 0] + 1j * poses[..., 1] + reach * np.exp(1j * poses[..., 2])

    def run(self, law, start, seconds, seed=0):
        """Return the true and the measured poses, and the commands that `law(t, poses)` gives."""
        random, step = np.random.default_rng(seed), 1 / RATE / SUBSTEPS
        pose, log = np.array(start, dtype=float), []
        speed, acting = np.zeros(self.scale.shape), np.zeros(self.scale.shape)
        for k in range(round(seconds * RATE)):
            seen = pose + random.normal(size=pose.shape) * self.noise
            seen[:, 2] = np.angle(np.exp(1j * seen[:, 2]))
            u = np.reshape(law(k / RATE, seen), self.scale.shape)
            log.append((pose.copy(), seen, u))
            for _ in range(SUBSTEPS):
                before = speed
                speed = speed + (self.scale * acting - speed) * -np.expm1(-step / self.lag)
                mean = (before + speed) / 2
                own = mean[:, 0] + (1j * mean[:, 1] if self.holonomic else 0)
                moved = step * own * np.exp(1j * (pose[:, 2] + step * mean[:, -1] / 2))
                pose += np.column_stack([moved.real, moved.imag, step * mean[:, -1]])
            acting = u
        return tuple(np.array(part) for part in zip(*log, strict=True))

    def probed(self, seconds=60, seed=0, share=0.4, start=None):
        """Return t, x and u under random levels of up to `share` of the limits."""
        random, steps = np.random.default_rng([seed, 1]), round(seconds * RATE)
        levels = sum(
            random.uniform(-0.5, 0.5, (steps, *self.scale.shape)).repeat(hold, axis=0)[:steps]
            for hold in (4, 24)
        )
        if start is None:
            start = random.uniform(-3, 3, (len(self.scale), 3))
        commands = iter(levels * share * self.limits)
        _, seen, u = self.run(lambda t, poses: next(commands), start, seconds, seed)
        # A command is logged when it is sent, a period after the sample that it answers.
        acting = np.concatenate([0 * u[:1], u[:-1]])
        return np.arange(steps) / RATE, seen.reshape(steps, -1), acting.reshape(steps, -1)

    def fleet(self, places, **sections):
        """Return a fleet file with the robots in a chain."""
        drive = ['vx', 'vy', 'w'] if self.holonomic else ['v', 'w']
        agents = {
            f'r{k + 1}': {
                'states': [
                    {'name': 'x', 'setpoint': float(place.real)},
                    {'name': 'y', 'setpoint': float(place.imag)},
                    {'name': 'yaw', 'angle': True},
                ],
                'inputs': [
                    {'name': name, 'limits': [-float(most), float(most)]}
                    for name, most in zip(drive, self.limits, strict=True)
                ],
                'base': {'pose': ['x', 'y', 'yaw'], 'drive': drive, 'point': POINT},
            }
            for k, place in enumerate(places)
        }
        names = list(agents)
        edges = [list(pair) for pair in pairwise(names)] or 'none'
        return {
            'version': 1,
            'agents': agents,
            'edges': edges,
            'control': {'rate': RATE},
        } | sections

    def look_ahead(self, places, forward, sideways, neighbours=0.0):
        """Return the textbook law, which knows each robot's true scale and sign."""
        chain = np.diff(np.eye(len(places)), axis=0)
        mix = np.eye(len(places)) + neighbours * chain.T @ chain

        def law(t, poses):
            error = mix @ (self.points(poses) - places) * np.exp(-1j * poses[:, 2])
            u = -np.column_stack([forward * error.real, sideways * error.imag / POINT]) / self.scale
            return u / np.abs(u / self.limits).max(axis=1, keepdims=True).clip(1)

        return law


def unlike_three(reversed_turn=False):
    """Return three differential drives with lags of 0.1 to 0.3 s and wheels up to 20% off."""
    scale = np.array([[0.8, 1.2], [1.2, -0.8 if reversed_turn else 0.8], [1.0, 1.1]])
    return Robots(scale, np.array([[0.1, 0.15], [0.3, 0.3], [0.2, 0.1]]))


def away_from(places, distance, seed):
    """Return poses at a distance from their places, in any direction and with any heading."""
    bearing, heading = np.random.default_rng([seed, 2]).uniform(-np.pi, np.pi, (2, len(places)))
    start = places + distance * np.exp(1j * bearing)
    return np.column_stack([start.real, start.imag, heading])


def cost(errors, u, q, r, differences=0.0):
    """Return ∫ q·|e|² + differences·|eᵢ − eⱼ|² + uᵀ·diag(r)·u dt, for complex errors in a chain."""
    apart = np.square(np.abs(np.diff(errors, axis=1))).sum()
    return (q * np.square(np.abs(errors)).sum() + differences * apart + (r * u**2).sum()) / RATE
