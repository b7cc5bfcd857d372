"""True robots that are commanded in the fixed frame, and hand-written laws with guards for them."""

from dataclasses import dataclass, replace

import numpy as np

from lqr_learning import Gain, parse_fleet
from lqr_learning.gain.guard import checked_guard

RATE, DISTANCE = 20, 0.4


def closest(places):
    """Return the least distance between any two robots, given time × robots × axes."""
    i, j = np.triu_indices(places.shape[1], 1)
    return np.linalg.norm(places[:, i] - places[:, j], axis=-1).min()


def circle(count, radius=1.5):
    angles = np.arange(count) * 2 * np.pi / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


@dataclass
class Masses:
    """Their velocity or acceleration follows the command with a `lag`, and one period late."""

    places: np.ndarray
    command: str = 'velocity'
    lag: float = 0.15
    noise: float = 0.002
    wind: float = 0.0

    @property
    def accelerates(self):
        return self.command == 'acceleration'

    def fleet(self, inputs=(), **sections):
        axes, most = 'xyz'[: self.places.shape[1]], 3.0 if self.accelerates else 0.5
        rates = [{'name': f'v{axis}', 'derivative_of': axis, 'filter': 0.05} for axis in axes]
        agents = {
            f'r{k}': {
                'states': [
                    *({'name': a, 'setpoint': float(p)} for a, p in zip(axes, place, strict=True)),
                    *(rates if self.accelerates else ()),
                ],
                'inputs': [
                    {'name': f'u{a}', 'limits': [-most, most], **dict(inputs)} for a in axes
                ],
            }
            for k, place in enumerate(self.places)
        }
        return {
            'version': 1,
            'agents': agents,
            'couplings': 'none',
            'control': {'rate': RATE},
            'separation': {'distance': DISTANCE, 'among': 'all'},
            **sections,
        }

    def gain(self, declared=None):
        """Return P or PD control of each robot alone, with a guard if the fleet asks for one."""
        fleet, (count, axes) = parse_fleet(declared or self.fleet()), self.places.shape
        own = np.kron([[2.0, 2.5]] if self.accelerates else [[1.0]], np.eye(axes))
        gain = Gain.from_matrix(fleet, np.kron(np.eye(count), own))
        written = {'command': self.command, 'response': np.eye(axes), 'noise': self.noise}
        written |= {'lag': self.lag + 1.5 / RATE, 'braking': 2.0 if self.accelerates else None}
        guard = checked_guard(written, axes, 'guard') if fleet.separation else None
        return replace(gain, agents={j: replace(a, guard=guard) for j, a in gain.agents.items()})

    def run(self, law, start, seconds):
        """Return the true and the measured places, and the commands that `law(t, y)` gives."""
        random, step, log = np.random.default_rng(0), 1 / RATE / 5, []
        p = np.array(start, dtype=float)
        v, effect, acting = np.zeros((3, *p.shape))
        for k in range(round(seconds * RATE)):
            y = p + random.normal(0, self.noise, p.shape)
            u = np.reshape(law(k / RATE, y), p.shape)
            log.append((p, y, u))
            for _ in range(5):
                effect = effect - (acting - effect) * np.expm1(-step / self.lag)
                v = v + step * (effect + self.wind * np.sign(-p)) if self.accelerates else effect
                p = p + step * v
            acting = u
        return tuple(np.array(part) for part in zip(*log, strict=True))


def stepping(law):
    return lambda t, y: law.step(y.ravel())
