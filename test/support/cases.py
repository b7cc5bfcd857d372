"""Recordings from good to hopeless, each with the truth to judge a gain against."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from support.field.experiments import between
from support.plants import Plant, masses, paper_plant, pendulums, random_chain, record
from support.reference import TrueLoop, lqr
from support.rigs import Rig
from support.stability import Truth

RATE = 100.0


@dataclass
class Case:
    """`truth` is the plant near rest; the recording shows only its `seen` states.

    `drift` and `extra` are as for `record`.
    """

    kind: str
    declared: dict
    arrays: tuple
    truth: Plant
    seen: list
    lag: float = 0.0
    drift: np.ndarray | float = 0.0
    extra: Callable | None = None
    usable = False  # None of these is a stable plant under a test that shows it well.

    @property
    def linear(self):
        return Truth(self.truth.A, self.truth.B, np.eye(len(self.truth.A))[self.seen], self.lag)

    @property
    def rig(self):
        B = self.truth.B
        trim = -np.linalg.lstsq(B, self.drift + np.zeros(len(B)), rcond=None)[0]
        rig = Rig(self.linear, np.zeros(len(self.seen)), trim)
        if self.extra:
            rig.correct = lambda x: x + self.extra(x[None])[0] / RATE
        return rig

    @property
    def about(self):
        return f'{len(self.truth.sizes)} agents, {len(self.arrays[0])} samples'

    def is_stable(self, K):
        """Whether the gain holds the true plant, one period late."""
        whole = np.zeros(self.truth.B.T.shape)
        whole[:, self.seen] = K
        return TrueLoop(self.truth.A, self.truth.B, RATE, 1 / RATE + self.lag).radius(whole) < 1


def _case(kind, plant, rng, lag=0.0, **options):
    arrays = record(plant, seed=rng.integers(2**31), rate=RATE, lag=lag, **options)
    forces = options.get('drift', 0.0), options.get('extra')
    return Case(kind, plant.declare(), arrays, plant, list(range(len(plant.A))), lag, *forces)


def _held(plant, seconds=60):
    """Options for one long run under feedback."""
    return {'feedback': lqr(plant.A, plant.B)[0], 'episodes': 1, 'seconds': seconds, 'start': 0.1}


def _on_last_states(plant, force):
    """A force on each agent's second state, as a function of its first."""

    def extra(x):
        push = np.zeros_like(x)
        push[:, 1::2] = force(x[:, ::2])
        return push

    return extra


def quiet(plant, rng):
    return _case('quiet', plant, rng, noise=between(rng, 1e-5, 1e-3))


def sensor_noise(plant, rng):
    return _case('sensor_noise', plant, rng, noise=between(rng, 1e-3, 0.02))


def process_noise(plant, rng):
    return _case('process_noise', plant, rng, noise=1e-3, process=between(rng, 2e-3, 0.02))


def feedback(plant, rng):
    noise, process = between(rng, 1e-4, 2e-3), between(rng, 1e-4, 5e-3)
    return _case('feedback', plant, rng, noise=noise, process=process, **_held(plant))


def offset_and_lag(plant, rng):
    drift = plant.B @ rng.normal(size=plant.B.shape[1])
    return _case('offset_and_lag', plant, rng, rng.uniform(0, 0.04), noise=2e-3, drift=drift)


def slightly_curved(plant, rng):
    extra = _on_last_states(plant, lambda x: 3 * (np.sin(x) - x))
    options = _held(plant) | {'episodes': 20, 'seconds': 1, 'start': between(rng, 0.03, 0.15)}
    return _case('slightly_curved', plant, rng, noise=2e-4, extra=extra, **options)


def no_probe(plant, rng):
    options = _held(plant, 20) if rng.random() < 0.5 else {'feedback': lqr(plant.A, plant.B)[0]}
    noise, process = rng.choice([0, 1e-4, 1e-2]), rng.choice([0, 0.05])
    return _case('no_probe', plant, rng, probe=0, noise=noise, process=process, **options)


def weak_probe(plant, rng):
    noise, process = between(rng, 1e-4, 0.03), between(rng, 3e-3, 0.2)
    options = _held(plant, 30) | {'probe': between(rng, 3e-3, 0.5)}
    return _case('weak_probe', plant, rng, noise=noise, process=process, **options)


def one_sinusoid(plant, rng):
    """The steady response of the stabilized plant, so that nothing but the sinusoid shows."""
    stable = Plant(plant.A - plant.B @ lqr(plant.A, plant.B)[0], plant.B, plant.sizes, plant.links)
    speed, phase = rng.uniform(1, 10), rng.uniform(0, 2 * np.pi, plant.B.shape[1])
    options = {'episodes': 1, 'seconds': 60, 'start': 0, 'noise': between(rng, 1e-4, 1e-2)}
    case = _case('one_sinusoid', stable, rng, probe=lambda t: np.sin(speed * t + phase), **options)
    case.arrays = tuple(array[3000:] for array in case.arrays)
    return case


def inputs_together(plant, rng):
    steps = rng.normal(size=(300, plant.B.shape[1]))
    steps[:, 1] = steps[:, 0] + rng.choice([0, 1e-4, 1e-3]) * steps[:, 1]

    def probe(t):
        return steps[(t[:, 0] * 10 + 1e-6).astype(int)]

    return _case('inputs_together', plant, rng, probe=probe, noise=between(rng, 3e-3, 0.03))


def too_short(plant, rng):
    options = {'episodes': int(rng.integers(1, 4)), 'seconds': between(rng, 0.05, 0.8)}
    return _case('too_short', plant, rng, noise=between(rng, 1e-3, 0.03), **options)


def too_noisy(plant, rng):
    if rng.random() < 0.5:
        return _case('too_noisy', plant, rng, noise=between(rng, 0.1, 5))
    return _case('too_noisy', plant, rng, noise=0.01, process=between(rng, 0.1, 5))


def missing_state(plant, rng):
    options = _held(plant) if rng.random() < 0.3 else {'seconds': round(between(rng, 0.5, 4), 1)}
    case = _case('missing_state', plant, rng, noise=between(rng, 1e-4, 0.05), **options)
    hidden = int(rng.integers(len(plant.A)))
    case.seen.remove(hidden)
    del case.declared['agents'][f'a{hidden // 2 + 1}']['states'][hidden % 2]
    t, x, u, episode = case.arrays
    case.arrays = t, x[:, case.seen], u, episode
    return case


def nonlinear(plant, rng):
    strength = between(rng, 3, 20)
    extra = _on_last_states(plant, lambda x: strength * (np.sin(x) - x))
    options = {'start': between(rng, 0.5, 3), 'noise': between(rng, 1e-4, 0.03)}
    case = _case('nonlinear', plant, rng, extra=extra, **options)
    # A step sized from such swings can topple even the optimal gain, so laws run near rest.
    case.extra = None
    return case


def unstabilizable(plant, rng):
    """Nothing acts on the last state, which grows."""
    A, B = plant.A.copy(), plant.B.copy()
    B[-2, -1] = 1
    A[-1], B[-1] = 0, 0
    A[-1, -1] = between(rng, 0.05, 2)
    cut = Plant(A, B, plant.sizes, plant.links)
    return _case('unstabilizable', cut, rng, noise=rng.choice([0, 1e-4, 1e-3, 1e-2]))


GOOD = [quiet, sensor_noise, process_noise, feedback, offset_and_lag, slightly_curved]
POOR = [
    no_probe,
    weak_probe,
    one_sinusoid,
    inputs_together,
    too_short,
    too_noisy,
    missing_state,
    nonlinear,
    unstabilizable,
]


def draw(kind, seed):
    """Return one case of a kind. The seed also picks among four families of plants."""
    rng = np.random.default_rng([seed, (GOOD + POOR).index(kind)])
    size = int(rng.integers(2, 5))
    families = paper_plant(), pendulums(size, seed), masses(size), random_chain(size, seed)
    return kind(families[seed % 4], rng)
