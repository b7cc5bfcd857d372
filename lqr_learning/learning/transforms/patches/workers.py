"""Work on the patches, on all cores."""

from __future__ import annotations

import gc
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from typing import Any

from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.transforms.patches.cutting import Cut
from lqr_learning.learning.transforms.patches.patch import Share, work_on
from lqr_learning.progress import progress

PATCHES_PER_WORKER = 2  # With fewer, a worker takes longer to start than it saves.
AHEAD = 3  # Patches that are cut and wait, for each worker.
ONE_THREAD = {f'{name}_NUM_THREADS': '1' for name in ('OMP', 'OPENBLAS', 'MKL')}
IDLE_SECONDS = 30  # A worker whose parent was killed ends after so long.


class Workers:
    """Processes for about so many patches. They start at once, and load while the caller goes on.

    They are fresh processes, which is safe beside ROS's threads, and they do not import the user's
    script again.
    """

    def __init__(self, patches: int) -> None:
        from joblib.externals.loky import ProcessPoolExecutor, cpu_count

        self._count = min(cpu_count(), patches // PATCHES_PER_WORKER)
        self._pool: Any = None
        self._waiting: deque[Future[Share | Outcome]] = deque()
        if self._count > 1:
            self._pool = ProcessPoolExecutor(
                self._count, timeout=IDLE_SECONDS, initializer=_prepare, env=ONE_THREAD
            )
            self._pool.submit(int)

    def close(self) -> None:
        """End the processes, without waiting for work that is no longer wanted."""
        if self._pool:
            self._pool.shutdown(wait=bool(self._waiting), kill_workers=bool(self._waiting))

    def shares(
        self, cuts: Iterable[Cut], count: int, rate: float, delay: float
    ) -> list[Share] | Outcome:
        """Return the shares of `count` patches in order, or the first refusal."""
        shares: list[Share] = []
        with progress('Learning on patches', count) as advance:
            for result in self._results(cuts, rate, delay):
                if isinstance(result, Outcome):
                    return result
                shares.append(result)
                advance(len(shares))
        return shares

    def _results(self, cuts: Iterable[Cut], rate: float, delay: float) -> Iterator[Share | Outcome]:
        if not self._pool:
            yield from (work_on(cut, rate, delay) for cut in cuts)
            return
        waiting = self._waiting
        while waiting:  # These came after a refusal.
            waiting.pop().cancel()
        for cut in cuts:
            waiting.append(self._pool.submit(work_on, cut, rate, delay))
            if len(waiting) >= AHEAD * self._count:
                yield self._next()
        while waiting:
            yield self._next()

    def _next(self) -> Share | Outcome:
        result = self._waiting[0].result()
        self._waiting.popleft()
        return result


def _prepare() -> None:
    """Being sent this function makes a worker load the method, none of which is garbage."""
    gc.freeze()
