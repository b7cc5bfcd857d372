"""A progress bar for long reads, shown only on a terminal."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 1.0


@contextmanager
def progress(name: str, total_bytes: int) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with the number of bytes read so far."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(
        desc=f'Reading {name}',
        total=total_bytes,
        unit='B',
        unit_scale=True,
        delay=QUIET_SECONDS,
        leave=False,
    ) as bar:
        yield lambda done: bar.update(done - bar.n)
