"""The table of laws with memory: one row for each model and tuning, rated by its rehearsal."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import numpy as np

from lqr_learning.fleet.chains import one_way_links
from lqr_learning.learning.design.candidate import Candidate
from lqr_learning.learning.design.dynamic import DynamicDesign, patch_for
from lqr_learning.learning.design.observer import Tuning
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.systems import is_stable
from lqr_learning.learning.validate.chains import amplification
from lqr_learning.learning.validate.checks import HEADROOM
from lqr_learning.learning.validate.rehearsal import Run
from lqr_learning.learning.validate.sensitivity import Sensitivity

LOAD = 1.2  # The usual wander of a load, beside the loop's pace.
NOISE_STEP, LOAD_STEP, EFFORT_STEP = 3.0**0.5, 4.0, 3.0
MOST_STEPS = 64  # Of the noise, which a search from afar takes two at a time.
# The steps of the noise, the load and the effort from a row to its neighbours.
MOVES = (-1, 0, 0), (1, 0, 0), (2, 1, 0), (-2, -1, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1)
MOST_SENSORS, MOST_NEAR = 12, 10  # Sensors that are tuned one by one, and rows tried as they are.
# The factor on the merit of a law that is designed on another model than the best. It counts
# twice for a model that the data does not find plausible.
SECOND = 1.25
PLAIN, SHARED, LED = range(3)  # What an agent takes those that it hears to do, as in `Tuning`.
STRING = 30  # The power of the amplification that is a factor on the merit, if it is forbidden.
WORTHWHILE = 0.99  # The search moves to a row whose merit is under this share of the last one's.


class Key(NamedTuple):
    """A row's model, by its place in the set, and its tuning, in steps from the first one tried."""

    model: int = 0
    kind: int = PLAIN
    noise: int = 0
    load: int = 0
    effort: int = 0
    sensors: tuple[int, ...] = ()


@dataclass(frozen=True, order=True)
class Row:
    """`merit` is the rehearsed cost on all the models, times the price of poor margins.

    `own` is the same on the row's own model, and `cost` that without the price. Each is infinite
    where the loop is unstable.
    """

    merit: float
    own: float
    key: Key
    cost: float = np.inf
    candidate: Candidate | None = field(default=None, compare=False)


class Table:
    """Rows are made as the search reaches them. A large fleet is rated on a typical patch.

    A law for one problem is rehearsed on its `peers` too, given by their places. If `alone`, no
    agent hears another.
    """

    def __init__(self, problems: Sequence[Problem], peers: Sequence[Sequence[int]]) -> None:
        patch = patch_for(problems[0])
        self.designs = [DynamicDesign(problem.part(patch)) for problem in problems]
        self.alone, first = False, self.designs[0].problem
        self._sensitivities: dict[int, Sensitivity] = {}
        self._peers, self.is_whole = peers, first is problems[0]
        self.rows: dict[Key, Row] = {}
        self._pace = self.designs[0].middle.regulator().pace
        # Well under the plant's response at high frequency, less noise changes nothing.
        response = np.abs(first.plant.response(np.array([1j]))[0, : first.fleet.n]).max()
        self._least_noise = float(response or 1.0) / NOISE_STEP**4

    def without_links(self) -> Table:
        """Return an empty table of the laws in which each agent is `alone`."""
        table = copy(self)
        table.alone, table.rows = True, {}
        return table

    def tuning(self, key: Key) -> Tuning:
        """Return a row's tuning."""
        noise, load = self._least_noise * NOISE_STEP**key.noise, LOAD * LOAD_STEP**key.load
        sensors, effort = tuple(NOISE_STEP ** np.array(key.sensors)), EFFORT_STEP**key.effort
        return Tuning(noise, load, key.kind == SHARED, effort, sensors, key.kind == LED)

    def row(self, key: Key) -> Row:
        """Return a row, which is designed and rehearsed the first time."""
        if key not in self.rows:
            self.rows[key] = self._rated(key)
        return self.rows[key]

    def _rated(self, key: Key) -> Row:
        design = self.designs[key.model]
        problem, candidate = design.problem, design.candidate(self.tuning(key), self.alone)
        if key.model not in self._sensitivities:
            self._sensitivities[key.model] = Sensitivity(problem, self._pace)
        if not candidate:
            return Row(np.inf, np.inf, key)
        late, name = candidate.late(), problem.fleet.control.string_stable
        price = max(self._sensitivities[key.model].price(each.law) for each in {candidate, late})
        if np.isinf(price):
            return Row(np.inf, np.inf, key)
        if name and (found := amplification(problem, late.law, name)):
            price *= min(max(found.size, 1), 1e6) ** STRING
        costs = []
        for k in key.model, *self._peers[key.model]:
            plant, factors = self.designs[k].problem.plant, () if k == key.model else (1, HEADROOM)
            holds = all(is_stable(plant.closed(late.law, factor)) for factor in factors)
            run = holds and Run(late, self.designs[k].problem.model, plant, self._pace)
            costs.append(run.result().cost if run else np.inf)
        merit, own = float(np.exp(np.mean(np.log(costs)))), costs[0]
        merit *= SECOND ** (bool(key.model) + (not problem.estimate.plausible))
        return Row(price * merit, price * own, key, own, candidate)

    def boldest(self, model: int) -> Row:
        """Return the best row so far for a model, if that model were the plant."""
        return min((r for r in self.rows.values() if r.key.model == model), key=lambda r: r.own)

    def climb(self, key: Key, patience: int = MOST_STEPS // 3) -> Row:
        """Raise the noise until the merit has stopped improving, and return the best row."""
        best = self.row(key)
        for step in range(2, MOST_STEPS, 2):
            row = self.row(key._replace(noise=key.noise + step))
            best = min(best, row)
            if row.key.noise - best.key.noise > (2 if np.isfinite(best.merit) else patience):
                break
        return best

    def search(self) -> Row:
        """Return a row whose merit none of its neighbours beats."""
        fleet = self.designs[0].problem.fleet
        hears = any(fleet.agent(j).inputs for a in fleet.agents if a.inputs for j in a.hears)
        led = one_way_links(fleet.agents) and self.designs[0].problem.model.is_local
        kinds, best = [PLAIN, *[SHARED] * hears, *[LED] * bool(led)], Row(np.inf, np.inf, Key())
        for effort, model in product((0, 2, 4), range(len(self.designs))):
            if np.isinf(best.merit):
                keys = (Key(model, kind, effort=effort) for kind in kinds)
                best = min(best, *map(self.climb, keys))
        moves = [move for move in MOVES if fleet.has_integral or not move[1]]
        efforts = range(-2 * bool(fleet.control.string_stable), 5)
        while True:
            model, kind, noise, load, effort, _ = best.key
            near = [best.key._replace(model=k) for k in range(len(self.designs))]
            near += [Key(model, kind, noise + a, load + b, effort + c) for a, b, c in moves]
            near += [best.key._replace(kind=other) for other in kinds]
            rows = (self.row(key) for key in near if abs(key.load) <= 3 and key.effort in efforts)
            if not (better := next((r for r in rows if r.merit < WORTHWHILE * best.merit), None)):
                return self._by_sensor(min(self.rows.values()))
            best = better

    def _by_sensor(self, best: Row) -> Row:
        """Trust each sensor more in turn, while that pays. The weakest loop has set the noise."""
        fleet = self.designs[0].problem.fleet
        sensed = [k for k, s in enumerate(fleet.states) if not (s.derivative_of or s.disturbance)]
        for k in sensed if self.is_whole and 1 < len(sensed) <= MOST_SENSORS else ():
            while True:
                sensors = list(best.key.sensors or [0] * fleet.n)
                sensors[k] -= 2
                row = self.row(best.key._replace(sensors=tuple(sensors)))
                if not row.merit < WORTHWHILE * best.merit:
                    break
                best = row
        return best

    def in_order(self) -> Iterator[Row]:
        """Yield the rows by merit. The best of each kind is followed by ever milder ones."""
        queue = sorted(row for row in self.rows.values() if np.isfinite(row.own))
        kinds = {(*r.key[:2], r.key.load, any(r.key.sensors)): r.key for r in queue[::-1]}
        followed = set(kinds.values())
        queue = [row for k, row in enumerate(queue) if k < MOST_NEAR or row.key in followed]
        while queue:
            row = heapq.heappop(queue)
            if np.isfinite(row.merit):
                yield row
            if row.key in followed and row.key.noise < MOST_STEPS:
                noise, effort = row.key.noise + 2, row.key.effort + row.key.noise // 2 % 2
                slower = self.row(row.key._replace(noise=noise, effort=effort))
                followed.add(slower.key)
                if np.isfinite(slower.own) and slower not in queue:
                    heapq.heappush(queue, slower)
