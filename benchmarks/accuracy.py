"""The default method's cost over the best gain on the graph: `python -m benchmarks.accuracy`."""

import numpy as np
from support.learning import outcome_of
from support.plants import paper_plant, random_chain, record
from support.reference import TrueLoop, lqr
from threadpoolctl import threadpool_limits


def print_row(case, tried, excess):
    spread = [f'{100 * f(excess):.2f}%' if excess else '' for f in (np.median, np.max)]
    cells = case, f'{len(excess)} of {tried}', int(np.isinf(excess).sum()), *spread
    print('|', ' | '.join(map(str, cells)), '|', flush=True)


def sensor_noise():
    plant = paper_plant()
    loop = TrueLoop(plant.A, plant.B, 100, 0.01)
    best = loop.cost(loop.best(plant.mask(), lqr(plant.A, plant.B)[0]))
    for noise, probe in (0.01, 1), (0.01, 2), (0.1, 1), (0.1, 2), (0.2, 2):
        recordings = (record(plant, noise=noise, probe=probe, seed=k) for k in range(100, 200))
        gains = [outcome_of(plant.declare(), arrays).gain for arrays in recordings]
        excess = [loop.cost(gain.K) / best - 1 for gain in gains if gain]
        print_row(f"The paper's plant, σ = {noise}, probe {probe}", len(gains), excess)


def chains(linked):
    """Compare with the same search on noise-free data, which gives the exact plant."""
    tried, excess = 0, []
    for seed in range(100, 180):
        plant = random_chain(3 + seed % 8, seed)
        declared = plant.declare(edges=plant.edges if linked else [])
        exact, noisy = (
            outcome_of(declared, record(plant, episodes=40, noise=noise, seed=seed)).gain
            for noise in (0, 0.001)
        )
        loop, tried = TrueLoop(plant.A, plant.B, 100, 0.01), tried + bool(exact)
        if exact and noisy:
            excess.append(loop.cost(noisy.K) / loop.cost(exact.K) - 1)
    print_row(f'80 random chains, σ = 0.001, {"with" if linked else "no"} links', tried, excess)


if __name__ == '__main__':
    print('| Case | Accepted | Unstable | Median excess cost | Worst |\n|---|--:|--:|--:|--:|')
    with threadpool_limits(1):
        sensor_noise()
        chains(True)
        chains(False)
