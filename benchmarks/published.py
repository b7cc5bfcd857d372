"""Published process plants that the learner was not developed on, against tuned PID loops.

`python -m benchmarks.published [NAME...] [--seeds N] [--yardsticks | --tune]`. The logs, the trial
and the score are those of ../shared/proving, and a plant of its `process.py` may be named too.
The dynamics are the published ones. The limits, weights, noise, probes and loads are ours.
"""

import argparse
import importlib
import sys

import numpy as np
from scipy.optimize import fsolve, minimize
from support.data import DATA

PROVING = DATA.parent / 'proving'
if not PROVING.is_dir():
    print('The published plants are left out: ../shared/proving is absent.')
    sys.exit()
sys.path.append(str(PROVING))
process, scoring = map(importlib.import_module, ('process', 'score'))

TRIALS_PER_GAIN = 40


def _loops(*names):
    """Return one agent for each (agent, output, input)."""
    return {agent: ([output], [command]) for agent, output, command in names}


class TransferMatrix(process.Lags):
    """`terms` has a row of (gain, time constant, dead time) for each output, in minutes.

    A second-order element is a sum of two lags, so further rows add to the outputs in `adds_to`.
    An unmeasured load wanders and steps on each input. Signals are zero at the design point.
    """

    setpoint, trim, adds_to = 0.0, 0.0, ()

    def __init__(self, **changes):
        super().__init__(**changes)
        self.K, self.T, self.L = np.tile(np.moveaxis(np.array(self.terms, float), 2, 0), 2)
        self.held = self.pairing = tuple(range(self.n))
        self.upset = np.pad(self.upset, (0, len(self.adds_to)))
        self.step = np.array(self.step)

    def output(self):
        return np.bincount([*range(self.n), *self.adds_to], self.x.sum(axis=1))


NO_TERM = 0, 1, 0


class OgunnaikeRay(TransferMatrix):
    """Ogunnaike, Lemaire, Morari and Ray's ethanol and water column with a side stream (1983).

    The last element is 0.87 (11.61 s + 1) / ((3.89 s + 1)(18.8 s + 1)).
    """

    agents = _loops(
        ('top', 'ethanol', 'reflux'), ('side', 'ethanol', 'draw'), ('tray', 'temperature', 'steam')
    )
    fast = 0.87 * (11.61 - 3.89) / (18.8 - 3.89)
    terms = (
        ((0.66, 6.7, 2.6), (-0.61, 8.64, 3.5), (-0.0049, 9.06, 1)),
        ((1.11, 3.25, 6.5), (-2.36, 5, 3), (-0.012, 7.09, 1.2)),
        ((-34.68, 8.15, 9.2), (46.2, 10.9, 9.4), (fast, 3.89, 1)),
        (NO_TERM, NO_TERM, (0.87 - fast, 18.8, 1)),
    )
    adds_to, sign = (2,), np.array([1, -1, 1])
    period, samples, part, hold = 60, 1440, 200, 12
    low, high, effort = (-0.15, -0.06, -10), (0.15, 0.06, 10), (0.04, 0.02, 3)
    probe, noise, wander = (0.02, 0.01, 2), (3e-4, 6e-4, 0.03), np.array([1e-3, 5e-4, 0.1])
    accept, tolerance = (0.01, 0.02, 1), (0.001, 0.002, 0.1)
    upset, step, change = (0.015, -0.02, 1), (0.02, -0.005, 1), (0.01, 0, 0)
    tuned = (1.36, 0.267, 0.203), (0.239, 0.0578, 0.191), (6.96, 0.444, 0.466)


class VinanteLuyben(TransferMatrix):
    """Vinante and Luyben's methanol and water column (1972): two tray temperatures."""

    agents = _loops(('top', 'temperature', 'reflux'), ('bottom', 'temperature', 'steam'))
    terms = ((-2.2, 7, 1), (1.3, 7, 0.3)), ((-2.8, 9.5, 1.8), (4.3, 9.2, 0.35))
    period, samples, part, hold, sign = 20, 1440, 200, 12, np.array([-1, 1])
    low, high, effort, probe, noise, wander = -3.0, 3.0, 1.0, 0.5, 0.02, 0.03
    accept, tolerance, upset, step, change = 0.5, 0.05, (1, -0.8), (0.5, -0.2), (0.75, 0)
    tuned = (1.09, 1.2), (0.046, 0.0628), (2.13, 1.17)


class WardleWood(TransferMatrix):
    """Wardle and Wood's column (1969). The upper right term is -0.101 / ((48 s + 1)(45 s + 1))."""

    agents = _loops(('top', 'composition', 'reflux'), ('bottom', 'composition', 'steam'))
    terms = (
        ((0.126, 60, 6), (-0.101 * 48 / 3, 48, 12)),
        ((0.094, 38, 8), (-0.12, 35, 8)),
        (NO_TERM, (0.101 * 45 / 3, 45, 12)),
    )
    adds_to, sign = (0,), np.array([1, -1])
    period, samples, part, hold = 180, 1440, 250, 12
    low, high, effort, probe, noise, wander = -40.0, 40.0, 15.0, 8.0, 0.01, 0.4
    accept, tolerance, upset, step, change = 0.3, 0.03, (0.6, -0.4), (5, -2), (0.4, 0)
    tuned = (17.2, 22.9), (1.67, 1.55), (38.5, 17.3)


class Polymerization(TransferMatrix):
    """Chien, Huang and Yang's industrial polymerization reactor (1999). Its times are in hours."""

    agents = _loops(('first', 'condition', 'feed'), ('second', 'condition', 'feed'))
    terms = np.multiply(
        [[(22.89, 4.572, 0.2), (-11.64, 1.807, 0.4)], [(4.689, 2.174, 0.2), (5.8, 1.801, 0.4)]],
        (1, 60, 60),
    )
    period, samples, part, hold = 360, 1440, 200, 12
    low, high, effort, probe, noise, wander = -0.6, 0.6, 0.2, 0.1, 0.02, 0.005
    accept, tolerance, upset, step, change = 0.5, 0.05, (1, -0.6), (0.08, -0.05), (0, 0.75)
    tuned = (0.203, 0.181), (0.0102, 0.00674), (1.6, 0.502)


class AirConditioning(TransferMatrix):
    """Shen, Cai and Li's four rooms with variable air volume (2010). Its times are in seconds."""

    agents = _loops(*((f'room{k}', 'temperature', 'damper') for k in range(1, 5)))
    terms = np.divide(
        [
            [(-0.098, 122, 17), (-0.036, 149, 27), (-0.014, 158, 32), (-0.017, 155, 30)],
            [(-0.043, 147, 25), (-0.092, 130, 16), (-0.011, 156, 33), (-0.012, 157, 34)],
            [(-0.012, 153, 31), (-0.016, 151, 34), (-0.102, 118, 16), (-0.033, 146, 26)],
            [(-0.013, 156, 32), (-0.015, 159, 31), (-0.029, 144, 25), (-0.108, 128, 18)],
        ],
        (1, 60, 60),
    )
    period, samples, part, hold, sign = 8, 1800, 200, 12, -1
    low, high, effort, probe, noise, wander = -50.0, 50.0, 20.0, 15.0, 0.02, 0.8
    accept, tolerance = 0.5, 0.05
    upset, step, change = (1, 0, -0.8, 0.5), (-10, 0, -8, 4), (0, 1, 0, 0)
    tuned = (23.7, 23.8, 24.9, 20.9), (1.15, 1.52, 1.48, 1.11), (51.8, 0.0614, 29.9, 22.5)


class Balances(process.Plant):
    """Nonlinear balances `rates(x, u, d)`, per `unit` seconds, under one unmeasured load d."""

    def start(self, seed):
        self.x, self.d = self.rest() + self.on_trial * np.array(self.upset), 0.0

    def advance(self, u):
        self.d += -self.d / 60 + self.wander * np.sqrt(2 / 60) * self.rng.normal()
        d, h = self.d + self.load * self.step, self.period / self.unit
        a = self.rates(self.x, u, d)
        b = self.rates(self.x + h / 2 * a, u, d)
        c = self.rates(self.x + h / 2 * b, u, d)
        self.x = self.x + h / 6 * (a + 2 * b + 2 * c + self.rates(self.x + h * c, u, d))


class Evaporator(Balances):
    """Newell and Lee's forced-circulation evaporator (1989), in m, %, kPa and kg/min.

    The level does not settle, so it is logged under a slack loop. The load is the feed's flow.
    """

    agents = _loops(
        ('separator', 'level', 'product'),
        ('evaporator', 'composition', 'steam'),
        ('condenser', 'pressure', 'water'),
    )
    period, unit, samples, part, hold = 60, 60, 1440, 300, 12
    setpoint, trim, low, high = (1, 25, 50.5), (2, 194.7, 208), (0, 100, 50), (4, 400, 400)
    probe, noise, wander = (0.15, 15, 40), (0.005, 0.05, 0.1), 0.03
    accept, tolerance, effort = (0.2, 1, 2), (0.02, 0.1, 0.2), (0.5, 40, 80)
    held, pairing, sign = (0, 1, 2), (0, 1, 2), np.array([-1, 1, -1])
    upset, step, change = (0.2, -2, 3), 0.3, (0, 1.5, 0)
    tuned = (0.908, 9.28, 38.4), (0.0299, 0.628, 0.493), (15.9, 0.00478, 0.0188)

    def rest(self):
        return self.setpoint

    def rates(self, x, u, d):
        (_, X2, P2), (F2, P100, F200), F1 = x, u, 10 + d
        T2, T3, T100 = 0.5616 * P2 + 0.3126 * X2 + 48.43, 0.507 * P2 + 55, 0.1538 * P100 + 90
        F4 = (0.16 * (F1 + 50) * (T100 - T2) - 0.07 * F1 * (T2 - 40)) / 38.5
        F5 = 6.84 * (T3 - 25) / (1 + 6.84 / (2 * 0.07 * F200)) / 38.5
        return np.array([(F1 - F2 - F4) / 20, (5 * F1 - F2 * X2) / 20, (F4 - F5) / 4])

    def output(self):
        return self.x

    def rough(self):
        return self.pi([0.5, 0, 0], 0)


class KlattEngell(Balances):
    """Klatt and Engell's van de Vusse reactor (1998), in mol/l, °C, 1/h and kJ/h.

    The reactant and the jacket's temperature are not measured. The load is the feed's strength.
    """

    agents = _loops(('feed', 'product', 'flow'), ('jacket', 'temperature', 'heat'))
    period, unit, samples, part, hold = 20, 3600, 1440, 200, 12
    setpoint, trim, low, high = (0.9, 134.14), (18.83, -4495.7), (5, -8500), (35, 0)
    probe, noise, wander = (2.5, 1200), (0.002, 0.05), 0.02
    accept, tolerance, effort = (0.02, 1), (0.003, 0.1), (4, 2000)
    held, pairing = (0, 1), (0, 1)
    upset, step, change = (0.2, -0.05, 2, 2), -0.2, (0.03, 0)
    tuned = (35.2, 1480.0), (8.2, 21.7), (0.00277, 1880.0)

    def rest(self):
        return fsolve(self.rates, [1.235, 0.9, 134.14, 128.95], (self.trim, 0.0))

    def rates(self, x, u, d):
        (a, b, T, jacket), (flow, heat) = x, u
        k1, k3 = np.exp(np.array([-9758.3, -8560]) / (T + 273.15)) * (1.287e12, 9.043e9)
        released = -4.2 * k1 * a + 11 * k1 * b + 41.85 * k3 * a**2
        exchanged = 4032 * 0.215 * (jacket - T)
        return np.array(
            [
                flow * (5.1 + d - a) - k1 * a - k3 * a**2,
                k1 * (a - b) - flow * b,
                flow * (130 - T) + (released + exchanged / 10.01) / (0.9342 * 3.01),
                (heat - exchanged) / (5 * 2.0),
            ]
        )

    def output(self):
        return self.x[1:3]


PLANTS = {
    kind.__name__: kind for kind in (*TransferMatrix.__subclasses__(), *Balances.__subclasses__())
}


def tune(plant):
    """Return the P, I and D that cost least and settle, by a search from the stored ones."""

    def merit(logs):
        cost, left = plant.trial(plant.pi(*np.exp(logs).reshape(3, -1)))
        return min(cost * max(left / 0.8, 1), 1e9)

    start = np.log(np.maximum(plant.tuned, 1e-9)).ravel()
    simplex = np.vstack([start, start + 0.7 * np.eye(len(start))])
    options = {'maxfev': TRIALS_PER_GAIN * len(start), 'initial_simplex': simplex}
    found = np.exp(minimize(merit, start, method='Nelder-Mead', options=options).x)
    return tuple(tuple(float(f'{k:.3g}') for k in row) for row in found.reshape(3, -1))


def print_row(*cells):
    print(f'| {" | ".join(cells)} |', flush=True)


def print_yardsticks(plants):
    print('| Plant | Cost of the PID | Steady error | Cost with 1.5 times the gain |')
    print('|---|--:|--:|--:|')
    for name, kind in plants.items():
        plant, stronger = kind(), kind(gain=1.5)
        figures = *plant.trial(plant.yardstick()), stronger.trial(stronger.yardstick())[0]
        print_row(f'`{name}`', *(f'{figure:.3g}' for figure in figures))


def print_scores(plants, seeds):
    print("The cost is over the tuned PID's. A law settles if its steady error is at most 1.\n")
    print('| Plant | Log | Cost | Steady error | Processor time, or refusal |')
    print('|---|--:|--:|--:|---|')
    scores = []
    for name, kind in plants.items():
        for seed in seeds:
            *figures, remark = scoring.score(kind(), seed)
            scores.append(figures)
            cells = ('no law' if np.isnan(figure) else f'{figure:.2f}' for figure in figures)
            print_row(f'`{name}`', str(seed), *cells, remark.strip())
    costs, left = np.transpose(scores)
    print(
        f'\nOf {len(costs)} logs, {np.isnan(costs).sum()} got no law, {np.isinf(costs).sum()} one '
        f'that wrecks the plant, and {(left <= 1).sum()} one that settles.'
    )
    if (held := costs[np.isfinite(costs)]).size:
        print(f'Geometric mean of the {held.size} finite costs: {np.exp(np.log(held).mean()):.2f}.')


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('names', nargs='*', metavar='NAME', help=f'default: {" ".join(PLANTS)}')
    parser.add_argument('--seeds', type=int, default=3, help='logs of each plant')
    parser.add_argument('--first', type=int, default=0, help='the first seed')
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument('--yardsticks', action='store_true', help='try the PID loops alone')
    mode.add_argument('--tune', action='store_true', help='search for better PID loops')
    arguments = parser.parse_args()
    known = PLANTS | {name: getattr(process, name) for name in scoring.PROCESS}
    if unknown := [name for name in arguments.names if name not in known]:
        parser.error(f'there is no plant {unknown[0]!r}. They are: {", ".join(known)}')
    if arguments.seeds < 1:
        parser.error('--seeds must be at least 1.')
    plants = {name: known[name] for name in arguments.names or PLANTS}
    if arguments.tune:
        if others := [name for name in plants if name not in PLANTS]:
            parser.error(f'{others[0]} has its PID from ../shared/proving.')
        for name, kind in plants.items():
            print(f'{name}: tuned = {tune(kind())}', flush=True)
    elif arguments.yardsticks:
        print_yardsticks(plants)
    else:
        print_scores(plants, range(arguments.first, arguments.first + arguments.seeds))


if __name__ == '__main__':
    main()
