"""A progress bar for long reads, shown only on a terminal."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

QUIET_SECONDS = 1.0


@contextmanager
def progress(name: str, total_bytes: int) -> Iterator[Callable[[int], object]]:
    """Yield a function to call with the number of bytes read so far."""
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    due = time.monotonic() + QUIET_SECONDS
    bar: Any = None

    def advance(done: int) -> None:
        nonlocal bar
        if bar is not None:
            bar.update(done - bar.n)
        elif on_terminal and time.monotonic() >= due:
            from tqdm import tqdm

            bar = tqdm(
                desc=f'Reading {name}',
                total=total_bytes,
                initial=done,
                unit='B',
                unit_scale=True,
                leave=False,
            )

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()
