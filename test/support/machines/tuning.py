"""The yardstick: the best PID that a search finds on the true machine, in the trial itself."""

import numpy as np

from support.machines.cache import cached
from support.machines.pid import Pid, Term

POPULATION = 192
MOST_GENERATIONS = 150
PATIENCE = 15  # generations over which the cost must still fall by `PROGRESS`
PROGRESS = 0.002
UNSETTLED = 2  # the least factor on the cost of a PID that does not settle


def tuned_pid(machine):
    """Return the terms of the cheapest PID that settles, over all the machine's pairings."""

    def search_all():
        found = [search(machine, terms) for terms in machine.pairings]
        return [min(found, key=lambda result: result[0])[1]]

    return [Term(*row) for row in cached(machine, 'pid', search_all, __file__)[0]]


def search(machine, terms, seed=0):
    """Return the least cost and its terms, by an evolution strategy that adapts its covariance.

    It varies the logarithm of every gain and filter time, so each keeps the sign it starts with.
    """
    rng, rough = np.random.default_rng(seed), np.array(terms, dtype=float)
    free = rough[:, 2:].T != 0
    size, parents = free.sum(), POPULATION // 4
    weights = np.log(parents + 0.5) - np.log(np.arange(1, parents + 1))
    weights /= weights.sum()
    mean, covariance = np.zeros(size), 0.5**2 * np.eye(size)
    best, history = (np.inf, rough), []
    for _ in range(MOST_GENERATIONS):
        steps = np.linalg.cholesky(covariance) @ rng.normal(size=(size, POPULATION))
        tunings = np.repeat(rough[:, 2:].T[:, :, None], POPULATION, axis=2)
        tunings[free] *= np.exp(mean[:, None] + steps)
        trials = machine.trials(Pid(machine, terms, tunings).step_all, POPULATION)
        scores = np.array([_score(machine, trial) for trial in trials])
        order = np.argsort(scores)[:parents]
        if scores[order[0]] < best[0]:
            best = scores[order[0]], np.hstack([rough[:, :2], tunings[..., order[0]].T])
        mean = mean + steps[:, order] @ weights
        covariance = 0.7 * covariance + 0.3 * (weights * steps[:, order]) @ steps[:, order].T
        history.append(best[0])
        if len(history) > PATIENCE and history[-1] > (1 - PROGRESS) * history[-1 - PATIENCE]:
            break
    return best


def _score(machine, trial):
    if trial.settled:
        return trial.cost
    return trial.cost * (UNSETTLED + np.log1p(trial.steady_error / machine.tolerance))
