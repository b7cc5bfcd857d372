"""Choose a law with memory: the row of the table with the best merit that passes the checks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cache

from lqr_learning.learning.design.candidate import Candidate
from lqr_learning.learning.design.dynamic import DynamicDesign
from lqr_learning.learning.design.integrators import require_inputs_to_spare
from lqr_learning.learning.design.problem import Problem
from lqr_learning.learning.identify.model_set import ModelSet
from lqr_learning.learning.selection.choice import Choice
from lqr_learning.learning.selection.table import PLAIN, Row, Table
from lqr_learning.learning.validate.checks import Check, Checks, Failure
from lqr_learning.learning.validate.diagnosis import diagnose
from lqr_learning.learning.validate.losses import dynamic_fallbacks

MOST_CHECKED, MOST_FALLBACKS = 70, 8  # Rows that are put to the checks.
# Only a plant that is shown to be stable gets a law with over this many times the best one's cost.
# A low-gain law depends on the slow dynamics, which data from a closed loop identifies poorly.
FEEBLE = 10.0
NOTICEABLE = 1.02  # Times the best law's cost, from which the user is told of backing off.


class DynamicSelection:
    """The search for one model set. `choice` has no fallbacks and no diagnosis yet."""

    def __init__(self, models: ModelSet, delay: float) -> None:
        require_inputs_to_spare(models.fleet)
        self._models, self._stable = models, bool(models.fits and models.fits.is_stable)
        problems = [Problem.of(models, estimate, delay) for estimate in models.estimates]
        peers = [list(map(models.estimates.index, models.peers(e))) for e in models.estimates]
        self._table = table = Table(problems, peers)
        self._checks = cache(lambda k: Checks(models, problems[k]))
        self._design = cache(lambda k: DynamicDesign(problems[k]))
        self._amplifying: Failure | None = None
        table.search()
        self._row, self.candidate = self._first_to_pass(table, table.in_order(), MOST_CHECKED)

    def finish(self) -> Choice:
        """Return the law with its fallbacks and what it gave up, or a refusal."""
        row, model = self._row, self._row.key.model if self._row else 0
        checks = self._checks(model)
        choice = Choice(checks, self.candidate)
        best = self._table.boldest(model)
        if row is None or row.cost > NOTICEABLE * best.cost:
            boldest = self._whole(self._table, best)
            failure = checks.verdict(boldest, searched=True) if boldest else None
            if row is None:
                failure = self._amplifying or failure
                refusal = diagnose(self._models, checks.problem, failure)
                return replace(choice, candidate=boldest, failure=failure, refusal=refusal)
            choice = replace(choice, failure=failure, ratio=row.cost / best.cost)
        return self._with_fallbacks(choice, row)

    def _whole(self, table: Table, row: Row) -> Candidate | None:
        """Return the whole fleet's law for a row."""
        if row.candidate is None or table.is_whole:
            return row.candidate
        return self._design(row.key.model).candidate(table.tuning(row.key), table.alone)

    def _first_to_pass(
        self, table: Table, rows: Iterable[Row], most: int
    ) -> tuple[Row | None, Candidate | None]:
        for tried, row in zip(range(most), rows, strict=False):
            checks = self._checks(row.key.model)
            if tried and self._models.poor_test:
                break
            if not (candidate := self._whole(table, row)):
                continue
            if row.cost > FEEBLE * table.boldest(row.key.model).cost and not self._stable:
                break
            if tried and not checks.helps(candidate.law):
                break
            # A fallback that amplifies is still far better than none.
            failure = checks.verdict(candidate, searched=True)
            if failure is None or (table.alone and failure.check is Check.STRING):
                return row, candidate
            if failure.check is Check.STRING:  # The last check, so nothing else is in the way.
                self._amplifying = self._amplifying or failure
        return None, None

    def _with_fallbacks(self, choice: Choice, row: Row) -> Choice:
        if not choice.candidate or not any(a.hears and a.inputs for a in self._models.fleet.agents):
            return choice
        table = self._table.without_links()
        table.climb(row.key._replace(kind=PLAIN, noise=row.key.noise - 2), 2 * MOST_FALLBACKS)
        if not (alone := self._first_to_pass(table, table.in_order(), MOST_FALLBACKS)[1]):
            return choice
        spare = dynamic_fallbacks(choice.checks, choice.candidate, alone)
        return choice.with_fallbacks(spare)
