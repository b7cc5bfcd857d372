"""From a recording to a checked law. Every law, however it was made, passes the same checks."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

from lqr_learning.errors import InputError, listing
from lqr_learning.fleet import Fleet
from lqr_learning.fleet.design_settings import METHODS
from lqr_learning.gain import Gain
from lqr_learning.gain.coasting import with_coasting
from lqr_learning.gain.guarding import with_guards
from lqr_learning.learning.identify.model_set import about_mean_disturbances
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.steps import Request, run_steps
from lqr_learning.learning.transforms.patches.scope import is_patchwork, with_suggestion
from lqr_learning.learning.transforms.sums import Method, on_sums, with_headway
from lqr_learning.recordings.recording import Recording

WORTH_THREADS = 200  # Signals, from which the matrices are large enough to share out.


def learn_gain(fleet: Fleet, recording: Recording, method: str | None = None) -> Outcome:
    """Learn a law on the fleet's graph, or say why the data gives none."""
    method = (method or fleet.learning.method).lower()
    if method not in METHODS:
        raise InputError(f'There is no method {method!r}. The methods are {listing(METHODS)}.')
    if method == 'paper' and fleet.wants_memory:
        raise InputError(
            "The paper's method gives a static gain, which `integral` and `control.law: dynamic` "
            'rule out. Use the method `robust`.'
        )
    request = Request(fleet.control.rate, fleet.control.delay)
    if method == 'paper':
        from lqr_learning.learning.paper.choice import select_paper

        request = replace(request, choose=select_paper, blind=False)
    how: Method = _whole
    if method == 'local':
        from lqr_learning.learning.transforms.patches.method import learn_local as how
    with _few_threads(fleet):
        outcome = on_sums(how, fleet, recording, request)
        outcome = with_headway(outcome, lambda each: on_sums(how, each, recording, request), fleet)
        outcome = outcome if method == 'local' else with_suggestion(fleet, outcome)
        gain = outcome.gain and with_coasting(fleet, outcome.model, outcome.gain)
        return with_guards(fleet, replace(outcome, gain=gain))


def check_gain(fleet: Fleet, gain: Gain, recording: Recording) -> Outcome:
    """Judge an existing law, at the fleet's rate and delay or else at its own."""
    gain.require_fit(fleet, whole=True)
    gain = replace(gain, agents={agent.name: gain.agents[agent.name] for agent in fleet.agents})
    control = fleet.control
    delay = gain.delay if control.delay is None else control.delay
    request = Request(control.rate or gain.rate, delay, gain)
    how: Method = _whole
    if is_patchwork(fleet, gain):
        from lqr_learning.learning.transforms.patches.method import in_patches as how
    with _few_threads(fleet):
        return on_sums(how, fleet, recording, request)


def _few_threads(fleet: Fleet) -> AbstractContextManager[object]:
    """Keep a small fleet's algebra on one thread. On a busy host more only wait for each other."""
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:  # A workspace that rosdep has set up need not have it.
        return nullcontext()
    return threadpool_limits(1, 'blas') if fleet.n + fleet.m < WORTH_THREADS else nullcontext()


def _whole(fleet: Fleet, recording: Recording, request: Request) -> Outcome:
    if any(agent.base for agent in fleet.agents):
        from lqr_learning.learning.transforms.bases.method import on_odometry

        return on_odometry(fleet, recording, request)
    return run_steps(about_mean_disturbances(fleet, recording), recording, request)[0]
