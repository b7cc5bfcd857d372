"""Work on the patches, on all cores."""

from __future__ import annotations

import warnings
from collections.abc import Generator, Iterable
from contextlib import closing

from lqr_learning.learning.local.cutting import Cut
from lqr_learning.learning.local.patch import Share, work_on
from lqr_learning.learning.outcome import Outcome
from lqr_learning.progress import progress

PATCHES_PER_WORKER = 2  # With fewer, a worker takes longer to start than it saves.
IDLE_SECONDS = 30  # Workers wait this long for more, such as the live learner's next attempt.


def work_on_all(
    cuts: Iterable[Cut], count: int, rate: float, delay: float
) -> list[Share] | Outcome:
    """Return the shares of `count` patches in order, or the first refusal."""
    shares: list[Share] = []
    with progress('Learning on patches', count) as advance, warnings.catch_warnings():
        warnings.filterwarnings('ignore', r'\d+ tasks ', UserWarning)  # A refusal cancels the rest.
        with closing(_results(cuts, count, rate, delay)) as results:
            for result in results:
                if isinstance(result, Outcome):
                    return result
                shares.append(result)
                advance(len(shares))
    return shares


def _results(
    cuts: Iterable[Cut], count: int, rate: float, delay: float
) -> Generator[Share | Outcome, None, None]:
    # Its workers are fresh processes, which is safe beside ROS's threads, and they do not import
    # the user's script again.
    from joblib import Parallel, cpu_count, delayed, parallel_config

    workers = max(min(cpu_count(), count // PATCHES_PER_WORKER), 1)
    with parallel_config('loky', inner_max_num_threads=1, idle_worker_timeout=IDLE_SECONDS):
        parallel = Parallel(workers, return_as='generator', batch_size=1, max_nbytes=None)
    yield from parallel(delayed(work_on)(cut, rate, delay) for cut in cuts)
