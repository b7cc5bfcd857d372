"""Stretches in which an agent did not get the logged commands, as when a joystick took over.

No signal shows that by itself. A small regression predicts each of the agent's states from its last
two and from the commands. It is fitted to the blocks of time that agree with each other. Where it
misses by far, and a fit of that stretch alone finds no effect of the commands, they were not
applied. A push or a nonlinearity also makes it miss, but the commands still act there.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.recordings.faults.trace import Command, runs

# The samples to a step of the regression. A longer step sees through more noise and dead time.
STRIDES = 2, 5, 12, 30
# The rows of the regression to a block, and the fewest blocks that tell what is usual.
BLOCK, FEWEST_BLOCKS = 10, 12
# A block is amiss at this many times the median block's squared error.
AMISS = 6.0
# The fit is telling if the squared error is this many times larger without the commands.
TELLING = 4.0
# Commands are unheard if they show less than this share of the power that they have elsewhere.
UNHEARD = 0.25
# Commands mislead if the error is below this share of what it was, once they are left out.
MISLEADING = 0.7
# Commands stand still if they mostly stay within this share of their usual spread. That is
# weak evidence, so it must last for so many blocks.
STILL, STILL_BLOCKS = 0.1, 3
# An effect is beyond doubt at this many times the variance of one row's error.
CERTAIN = 16.0
# Past this share of the blocks, what is amiss may as well be the rule.
MOST_AMISS = 0.4
# A state within this share of its range from either end may be at a limit.
RIM = 0.05
# At least this share of what is amiss must be explained by unheard commands.
EXPLAINED = 1 / 3
# Each command enters with this many past steps.
LAGS = 3

# Rows of all agents together, beyond which the shortest steps are passed over.
MOST_ROWS = 250_000

_RIDGE, _TINY = 1e-10, 1e-150


@dataclass(frozen=True, eq=False)
class _Rows:
    """A row for each step from `start` to `end`: 1, two past states, commands, the next states."""

    start: Array
    end: Array
    data: Array
    n: int

    @property
    def past(self) -> int:
        """The number of columns before the commands."""
        return 1 + 2 * self.n

    @property
    def commands(self) -> slice:
        """The columns of the commands."""
        return slice(self.past, -self.n)


def find_overrides(
    t: Array, x: Array, segment: Indices, commands: Sequence[Command], angles: Mask, agents: int = 1
) -> list[tuple[float, float]]:
    """Return the stretches (start, end) in which the states x did not answer the commands.

    `segment` numbers the segment of each sample, with −1 outside of all. `agents` is how many
    share the time for the search.
    """
    for stride in STRIDES:
        if stride < STRIDES[-2] and agents > 1 and agents * len(t) > stride * MOST_ROWS:
            continue
        if len(t) < stride * BLOCK * FEWEST_BLOCKS:
            break
        rows = _rows(t[::stride], x[::stride], segment[::stride], commands)
        if len(rows.data) < BLOCK * FEWEST_BLOCKS:
            break
        found, clean = _search(rows, angles)
        if found or clean:
            return found
    return []


def _rows(t: Array, x: Array, segment: Indices, commands: Sequence[Command]) -> _Rows:
    n, count = x.shape[1], len(t) - LAGS
    data = np.empty((count, 1 + 3 * n + LAGS * len(commands)))
    change = x[1:] - x[:-1]
    data[:, 0], data[:, 1 : 1 + n] = 1, x[LAGS - 1 : -1] - x[0]
    data[:, 1 + n : 1 + 2 * n], data[:, -n:] = change[LAGS - 2 : -1], change[LAGS - 1 :]
    for k, (times, u) in enumerate(commands):
        integral = np.zeros(len(times))
        np.cumsum((u[:-1] - u[-1]) * (times[1:] - times[:-1]), out=integral[1:])
        # The last command is the origin, so it adds nothing however long it is held.
        integral = np.interp(t, times, integral)
        means = (integral[1:] - integral[:-1]) / (t[1:] - t[:-1])
        for lag in range(LAGS):
            data[:, 1 + 2 * n + LAGS * k + lag] = means[LAGS - 1 - lag : len(means) - lag]
    whole = (segment[LAGS:] == segment[:count]) & (segment[LAGS:] >= 0)
    return _Rows(t[LAGS - 1 : -1][whole], t[LAGS:][whole], data.compress(whole, axis=0), n)


def _solve(gram: Array, causes: int, n: int) -> Array:
    """Return the matrix that turns a row into its errors, fitted on its first `causes` columns."""
    square = gram[:causes, :causes].copy()
    square.flat[:: causes + 1] = square.diagonal() * (1 + _RIDGE) + _TINY
    errors = np.eye(len(gram), n, n - len(gram))
    errors[:causes] = np.linalg.solve(square, -gram[:causes, -n:])
    return errors


def _power(gram: Array, errors: Array) -> Array:
    return np.asarray(((gram @ errors) * errors).sum(axis=0))


def _search(rows: _Rows, angles: Mask) -> tuple[list[tuple[float, float]], bool]:
    """Return the overrides, and whether this step shows that there are none."""
    n, width = rows.n, rows.data.shape[1]
    used = len(rows.data) // BLOCK * BLOCK
    blocks = rows.data[:used].reshape(-1, BLOCK, width)
    gram = rows.data.T @ rows.data
    # A block at rest fits any model, so it does not say what error is usual.
    commands = blocks[:, :, rows.commands]
    active = (commands[:, 0] != commands[:, -1]).any(axis=1)
    if active.sum() < FEWEST_BLOCKS / 2 or not np.isfinite(gram).all():
        return [], False
    # Rounding errors are no measure of what is usual.
    floor = 1e-6 * gram.diagonal()[-n:] / len(blocks) + _TINY
    middle = active.sum() // 2

    def fit(gram: Array) -> tuple[Array, Array]:
        errors = _solve(gram, width - n, n)
        misses = (errors.T @ rows.data[:used].T).reshape(n, -1, BLOCK)
        power = np.einsum('ijk,ijk->ij', misses, misses)
        usual = np.partition(power.compress(active, axis=1), middle)[:, middle]
        return errors, power.T / np.maximum(usual, floor)

    errors, excess = fit(gram)
    # What is amiss spoils the first fit, so half of it counts, and the refits start from the best.
    suspect = np.minimum(excess[1:], excess[:-1]).max() > AMISS / 2
    for limit in (AMISS / 3, AMISS, AMISS) if suspect else ():
        kept = blocks.compress(reduce(np.maximum, excess.T) < limit, axis=0).reshape(-1, width)
        gram = kept.T @ kept
        errors, excess = fit(gram)
    telling = _power(gram, _solve(gram, rows.past, n)) > TELLING * _power(gram, errors)
    if not suspect:
        # Under commands that seldom change, an override shows only in lone blocks at this step.
        return [], bool(telling.any() and excess.max() < 2 * AMISS)
    amiss = np.asarray((excess[:, telling] > AMISS).any(axis=1))
    # Two blocks that fit by chance do not end a stretch.
    amiss[1:-1] |= amiss[:-2] & amiss[2:]
    between = amiss[:-3] & amiss[3:]
    amiss[1:-2] |= between
    amiss[2:-1] |= between
    if not 0 < amiss.mean() < MOST_AMISS:
        return [], bool(telling.any() and not amiss.any())
    return _confirm(rows, amiss, np.where(telling, excess, 0), errors, angles), False


def _confirm(
    rows: _Rows, amiss: Mask, excess: Array, errors: Array, angles: Mask
) -> list[tuple[float, float]]:
    """Return those stretches of blocks amiss in which the commands were not applied."""
    obeyed = rows.data.compress(np.repeat(~amiss, BLOCK), axis=0)
    found, unheard_blocks = [], 0
    for first, last in runs(amiss) * BLOCK:
        # The blocks at the ends are only partly inside.
        inside = rows.data[first + BLOCK // 2 : last - BLOCK // 2]
        if len(inside) <= inside.shape[1] + BLOCK // 2:
            continue
        unheard = np.median(excess[first // BLOCK : last // BLOCK], axis=0) > AMISS
        if unheard.any():
            unheard &= _is_unheard(rows, inside, obeyed, errors)
        if not unheard.any():
            continue
        unheard_blocks += (last - first) // BLOCK
        if (unheard & _could_answer(rows, inside, obeyed, errors, angles)).any():
            start, end = rows.start[max(first - BLOCK // 2, 0)], rows.end[: last + BLOCK // 2][-1]
            found.append((float(start), float(end)))
    # A plant that the fit often misses for other reasons, such as friction, proves nothing.
    return found if unheard_blocks >= EXPLAINED * amiss.sum() else []


def _could_answer(rows: _Rows, inside: Array, obeyed: Array, errors: Array, angles: Mask) -> Mask:
    """Tell which states the plant itself gives no reason to ignore the commands."""
    n, states, commands = rows.n, slice(1, 1 + rows.n), rows.commands
    low, high = np.sort(obeyed, axis=0)[[len(obeyed) // 100, -1 - len(obeyed) // 100]]
    within = ((low <= inside) & (inside <= high)).mean(axis=0) > 0.5
    place = ((np.median(inside, axis=0) - low) / (high - low))[states]
    moves = np.median(np.abs(inside[:, -n:]), axis=0) > np.abs(obeyed[:, -n:]).mean(axis=0) / 4
    # A saturated actuator gives its utmost, where an overridden one gives anything.
    utmost, anything = inside.copy(), inside.copy()
    utmost[:, commands] = inside.clip(low, high)[:, commands]
    anything[:, commands] = obeyed[:, commands].mean(axis=0)
    clipped, other = (((guess @ errors) ** 2).sum(axis=0) for guess in (utmost, anything))
    unsaturated = within[commands].all() | (other < clipped)
    # A vehicle at a new heading answers in another direction.
    same_heading = within[states][angles].all()
    off_limits = ((place > RIM) & (place < 1 - RIM)).all()
    return np.asarray(unsaturated & (angles | same_heading) & (moves | off_limits))


def _is_unheard(rows: _Rows, inside: Array, obeyed: Array, errors: Array) -> Mask:
    """Tell which states show no effect of the commands in a stretch, and miss by as much."""
    sent, usual = inside[:, rows.commands], obeyed[:, rows.commands]
    effect, misses = sent @ errors[rows.commands], inside @ errors
    (heard, variance), (elsewhere, _) = _heard(rows, inside), _heard(rows, obeyed)
    strength = effect.var(axis=0) / (usual @ errors[rows.commands]).var(axis=0)
    expected = elsewhere * np.minimum(strength, 1)
    certain = expected * len(inside) > CERTAIN * variance
    # A smooth command adds little to the past states in any fit, but it can make this one worse.
    misleading = (misses - effect).var(axis=0) < MISLEADING * misses.var(axis=0)
    # A command that stands still cannot show its effect at all.
    spread = np.quantile(np.abs(sent - np.median(sent, axis=0)), 0.75, axis=0)
    still = (spread <= STILL * usual.std(axis=0)).all() and len(inside) >= STILL_BLOCKS * BLOCK
    # Friction swallows weak commands, but then the fit misses by little.
    driven = (misses**2).mean(axis=0) > UNHEARD * elsewhere
    return np.asarray(driven & np.where(certain, heard < UNHEARD * expected, misleading | still))


def _heard(rows: _Rows, data: Array) -> tuple[Array, Array]:
    """Return by how much the commands lower a row's squared error, and what is left of it."""
    gram, causes = data.T @ data, data.shape[1] - rows.n
    error, deaf = (
        _power(gram, _solve(gram, count, rows.n)) / (len(data) - count)
        for count in (causes, rows.past)
    )
    return deaf - error, error
