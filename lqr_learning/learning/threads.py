"""How many threads the linear algebra gets."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext

from lqr_learning.fleet import Fleet

WORTH_THREADS = 400  # Signals, from which the matrices are large enough to share out.


def few_threads(fleet: Fleet) -> AbstractContextManager[object]:
    """Keep a small fleet's work on one thread, since more only wait for each other on a busy host."""
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:  # A workspace that rosdep has set up need not have it.
        return nullcontext()
    return threadpool_limits(1, 'blas') if fleet.n + fleet.m < WORTH_THREADS else nullcontext()
