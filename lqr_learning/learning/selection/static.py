"""Choose a static gain: the best on the graph, or the boldest milder one that passes."""

from __future__ import annotations

from dataclasses import replace

from lqr_learning.learning.design.descent import Point
from lqr_learning.learning.design.static import StaticDesign
from lqr_learning.learning.selection.choice import Choice
from lqr_learning.learning.validate.checks import Check, Checks
from lqr_learning.learning.validate.diagnosis import diagnose
from lqr_learning.learning.validate.graph import judge_graph
from lqr_learning.learning.validate.losses import static_fallbacks
from lqr_learning.learning.validate.modes import Modes


def best_static(checks: Checks, design: StaticDesign) -> tuple[Choice, Point | None]:
    """Return the best gain for the user's weights with any failure, and its point in the search."""
    choice, point = Choice(checks), None
    for point in design.best():
        candidate = design.candidate(point.K)
        choice = replace(choice, candidate=candidate, failure=checks.verdict(candidate))
        if choice.failure is None or choice.failure.check is not Check.BOOTSTRAP:
            break
    return choice, point


def finish_static(design: StaticDesign, best: Choice, point: Point | None) -> Choice:
    """Back off from the best gain if it failed. Return the law with its fallbacks, or a refusal."""
    checks, failure = best.checks, best.failure
    # After a common bias, a milder gain would only settle more slowly still.
    curable = failure and failure.check is not Check.BIAS and not checks.models.poor_test
    for each in design.milder(point) if point and curable else ():
        if not checks.helps((milder := design.candidate(each.K)).law):
            break
        if best.candidate and checks.verdict(milder, searched=True) is None:
            ratio = milder.point.cost / best.candidate.point.cost
            return with_static_fallbacks(replace(best, candidate=milder, ratio=ratio), each)
    choice = replace(best, graph=judge_graph(design, checks, passed=bool(point and not failure)))
    if point and not failure:
        return with_static_fallbacks(choice, point)
    refusal = diagnose(checks.models, checks.problem, failure, choice.graph.refusal)
    return replace(choice, refusal=refusal)


def with_static_fallbacks(choice: Choice, start: Point) -> Choice:
    """Add the fallbacks, which are searched from `start`, and the centralized gain."""
    assert choice.candidate
    problem, optimum = choice.checks.problem, choice.checks.centralized.K
    modes = Modes(problem.loop, choice.candidate.point.K)
    if optimum is not None and not problem.model.hidden:
        choice = choice.with_gain(centralized=problem.user_gain(optimum))
    spare = static_fallbacks(choice.checks, start.objective, modes, start.K)
    return replace(choice, modes=modes).with_fallbacks(spare)
