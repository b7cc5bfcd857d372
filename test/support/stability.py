"""Whether a law holds the true plant, from the law's documented equations and SciPy alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from support.plants import discretize

WIDEST_MARGIN = 16.0
# Gain margins are looked for in this many even steps of the logarithm, and then bisected.
MARGIN_STEPS, BISECTIONS = 24, 6


class LinearLaw(NamedTuple):
    """u = C·z + D·y and then z ← A·z + B·y, once a `period`. The command is sent `delay` later."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray
    period: float
    delay: float


def linear_law(gain, declared):
    """Return a gain, static or with memory, as it acts within its limits on the measured states."""
    period = 1 / gain.rate
    states = {
        (name, state['name']): state
        for name, agent in declared['agents'].items()
        for state in ({'name': s} if isinstance(s, str) else s for s in agent['states'])
        if 'sum_of' not in state
    }
    measured = [key for key, state in states.items() if 'derivative_of' not in state]
    derived = [key for key in states if key not in measured]
    memories = [agent.memory for agent in gain.agents.values() if agent.memory is not None]
    # Each signal is a row over [z, y], and `updates` gathers the rows of the next z.
    size = 2 * len(derived) + sum(len(memory.A) for memory in memories)
    rows = iter(np.eye(size + len(measured)))
    z = [next(rows) for _ in range(size)]
    value, updates, commands = dict(zip(measured, rows, strict=True)), [], []
    for name, state in derived:
        source = value[name, states[name, state]['derivative_of']]
        last, rate = z[len(updates) : len(updates) + 2]
        lag = states[name, state].get('filter', 0.0)
        value[name, state] = (lag * rate + source - last) / (lag + period)
        updates += [source, value[name, state]]

    def stacked(some):
        return np.reshape(some, (-1, size + len(measured)))

    for agent in gain.agents.values():
        if (memory := agent.memory) is not None:
            e = stacked([value[tuple(key)] for key in memory.reads])
            own = stacked(z[len(updates) : len(updates) + len(memory.A)])
            u = -memory.C @ own - memory.D @ e
            updates.extend(memory.A @ own + memory.B @ e + memory.E @ u)
        else:
            u = np.zeros((len(agent.inputs), size + len(measured)))
            for j, block in agent.blocks.items():
                u -= block @ stacked([value[j, state] for state in gain.agents[j].states])
        commands.extend(u)
    parts = *np.hsplit(stacked(updates), [size]), *np.hsplit(stacked(commands), [size])
    return LinearLaw(*parts, period, period if gain.delay is None else gain.delay)


@dataclass
class Truth:
    """ẋ = Ax + Bu(t − lag) and y = Cx: a plant near its setpoint."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    lag: float = 0.0

    @property
    def is_stable(self):
        poles = np.linalg.eigvals(self.A)
        return bool(poles.real.max() < -1e-9 * np.abs(poles).max())

    def sampled(self, period, delay=0.0):
        """Return F, G, H and d in x[k+1] = F·x[k] + G·u[k−d] + H·u[k−d−1]."""
        whole, part = divmod(round((delay + self.lag) / period, 9), 1)
        F, both = discretize(self.A, self.B, period)
        G = discretize(self.A, self.B, (1 - part) * period)[1]
        return F, G, both - G, int(whole)

    def settling(self, period):
        """Return the periods after which every step response stays within a tenth of its peak."""
        span = 8 / -np.linalg.eigvals(self.A).real.max()
        times = np.linspace(0, span, 2000)
        F, final = discretize(self.A, self.B, times[1])[0], -np.linalg.solve(self.A, self.B)
        to_go = [final]
        for _ in times[1:]:
            to_go.append(F @ to_go[-1])
        to_go = self.C @ np.array(to_go)
        peak = np.abs(to_go[0] - to_go).max(axis=(0, 1))
        unsettled = (np.abs(to_go) > 0.1 * peak).any(axis=(1, 2))
        return (times[unsettled].max() + self.lag) / period

    def radius(self, law, factor=1.0):
        """Return the loop's spectral radius, with a factor on the commands that reach the plant."""
        F, G, H, whole = self.sampled(law.period, law.delay)
        (n, m), k = G.shape, len(law.A)
        x, z, past = np.vsplit(np.eye(n + k + m * (whole + 1)), [n, n + k])
        y = self.C @ x
        sent = [law.C @ z + law.D @ y, *np.vsplit(past, whole + 1)]
        moved = F @ x + factor * (G @ sent[whole] + H @ sent[whole + 1])
        return np.abs(
            np.linalg.eigvals(np.vstack([moved, law.A @ z + law.B @ y, *sent[:-1]]))
        ).max()

    def holds(self, law, factor=1.0):
        return bool(self.radius(law, factor) < 1)

    def gain_margin(self, law):
        """Return the factor up to which a loop that holds stays stable, or `WIDEST_MARGIN`."""
        good = 1.0
        for bad in np.geomspace(1, WIDEST_MARGIN, MARGIN_STEPS + 1)[1:]:
            if not self.holds(law, bad):
                break
            good = bad
        else:
            return WIDEST_MARGIN
        for _ in range(BISECTIONS):
            middle = np.sqrt(good * bad)
            good, bad = (middle, bad) if self.holds(law, middle) else (good, middle)
        return float(good)
