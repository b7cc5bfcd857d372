"""An ordinary duty for a law, and what it needs, from the truth and the recording alone.

It has three equal parts: switching on at rest at the setpoints, a lasting load on the inputs, and
a step of the setpoints on top of that. Signals are laid out as the measured states, then commands.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_discrete_are

from support.plants import discretize

PARTS = 'at switch-on', 'under a load', 'after a setpoint step'
PERIODS, PERIODS_OF_LARGE, LARGE = 400, 100, 10  # in a part; a large fleet has more inputs
MODEST = 1 / 4  # of its recorded range: the most that the load or the step shifts any signal
HEADROOM = 1 / 3  # of the way to its nearer limit: the most that either shifts a command
MILD = 100  # the factor on R of a mild law


@dataclass
class Duty:
    """`ranges` has each signal's recorded range, and `limits` the commands' lows and highs.

    `needs` has a row for each part: how far each signal goes from rest under the optimal state
    feedback for the true plant and the fleet file's weights.
    """

    periods: int
    load: np.ndarray
    step: np.ndarray
    ranges: np.ndarray
    limits: np.ndarray
    needs: np.ndarray


def plan_duty(rig, declared, arrays, period):
    """Size the load and the step, for a plant that some law can hold."""
    p, m = len(rig.y), len(rig.u)
    recorded = np.vstack([np.hstack(arrays[1:3]), np.r_[rig.y, rig.u]])
    ranges, limits = np.ptp(recorded, axis=0), _limits(declared)
    room = MODEST * ranges
    room[p:] = np.minimum(room[p:], HEADROOM * np.abs(limits - rig.u).min(axis=0))
    periods = PERIODS if m <= LARGE else PERIODS_OF_LARGE

    # From here on each signal is in units of its room.
    F, G = discretize(rig.truth.A, rig.truth.B * room[p:], period)
    C, weights = rig.truth.C / room[:p, None], _weights(declared) * room**2
    Q, R = C.T * weights[:p] @ C, np.diag(weights[p:])
    optimal = _regulator(F, G, Q, R)
    mild = 0 * optimal if rig.truth.is_stable else _regulator(F, G, Q, MILD * R)

    def peaks(K, push, load):
        """The largest size of each signal under u = push − Kx."""
        x, signals = np.zeros(len(F)), []
        for _ in range(2 * periods):
            u = push - K @ x
            signals.append(np.concatenate([C @ x, u]))
            x = F @ x + G @ (u + load)
        return np.abs(signals).max(axis=0)

    load = _uneven(m) / max(1, peaks(mild, 0, _uneven(m))[:p].max())
    x, u = _steady_step(F, G, C)
    needs = [np.zeros(p + m), peaks(optimal, 0, load), peaks(optimal, u + optimal @ x, 0)]
    needs = np.cumsum(needs, axis=0) * room
    return Duty(periods, load * room[p:], C @ x * room[:p], ranges, limits, needs)


def _uneven(count):
    """Return sizes up to one of either sign, so that signals move both together and apart."""
    return np.cos(2.0 * np.arange(count))


def _steady_step(F, G, C):
    """Return the state and command of an equilibrium at which no signal has moved more than one."""
    n = len(F)
    equilibria = np.linalg.svd(np.hstack([F - np.eye(n), G]))[2][n:].T
    nearest = equilibria @ np.linalg.lstsq(C @ equilibria[:n], _uneven(len(C)), rcond=None)[0]
    return np.split(nearest / np.abs(np.r_[C @ nearest[:n], nearest[n:]]).max(), [n])


def _regulator(F, G, Q, R):
    try:
        P = solve_discrete_are(F, G, (Q + Q.T) / 2, R)
    except ValueError:  # Balancing can leave a pencil that SciPy cannot reorder.
        P = solve_discrete_are(F, G, (Q + Q.T) / 2, R, balanced=False)
    return np.linalg.solve(R + G.T @ P @ G, G.T @ P @ F)


def _signals(declared, kind):
    listed = (signal for agent in declared['agents'].values() for signal in agent[kind])
    return [{} if isinstance(signal, str) else signal for signal in listed]


def _limits(declared):
    inputs = _signals(declared, 'inputs')
    return np.transpose([signal.get('limits', [-np.inf, np.inf]) for signal in inputs])


def _weights(declared):
    """Return the diagonal weights of the measured states and the commands."""
    cost, states = declared.get('cost', {}), _signals(declared, 'states')
    Q = np.broadcast_to(cost.get('Q', 1.0), len(states))
    R = np.broadcast_to(cost.get('R', 1.0), len(_signals(declared, 'inputs')))
    return np.r_[Q[['derivative_of' not in state for state in states]], R]
