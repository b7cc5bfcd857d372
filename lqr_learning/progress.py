"""Progress of slow steps on standard error: a bar on a terminal, and plain lines in a log."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

QUIET_SECONDS = 1.0  # A quicker step shows nothing.
REDRAW_SECONDS = 0.2
LINE_SECONDS = 5.0  # Lines stay in a log, so they come seldom.

Advance = Callable[[float], None]

_lines_wanted = ContextVar('lines_wanted', default=False)
_within_step = ContextVar('within_step', default=False)


@contextmanager
def progress(doing: str, total: float | None = None) -> Iterator[Advance]:
    """Show `doing` while the block runs, and yield a function to call with how much is done.

    The time taken is shown from a thread, so a block with no `total` need not call anything. A step
    within another shows nothing.
    """
    step = _Step(doing, total)
    on_terminal = sys.stderr is not None and sys.stderr.isatty()
    if _within_step.get() or not (on_terminal or _lines_wanted.get()):
        yield step.advance
        return
    show = step.draw_bar if on_terminal else step.print_lines
    display = threading.Thread(target=show, daemon=True)
    display.start()
    token = _within_step.set(True)
    try:
        yield step.advance
    finally:
        _within_step.reset(token)
        step.ended.set()
        display.join()


def reading(name: str, total: float | None = None) -> AbstractContextManager[Advance]:
    """Show the progress of reading a file."""
    return progress(f'Reading {name}', total)


@contextmanager
def progress_in_logs() -> Iterator[None]:
    """Show progress off a terminal too. The command line does; a library call stays silent."""
    token = _lines_wanted.set(True)
    try:
        yield
    finally:
        _lines_wanted.reset(token)


@contextmanager
def no_progress() -> Iterator[None]:
    """Show nothing, as in a worker whose parent shows the progress."""
    token = _within_step.set(True)
    try:
        yield
    finally:
        _within_step.reset(token)


@dataclass
class _Step:
    doing: str
    total: float | None
    done: float = 0.0
    ended: threading.Event = field(default_factory=threading.Event)

    def advance(self, done: float) -> None:
        self.done = min(done, self.total or done)

    def draw_bar(self) -> None:
        if self.ended.wait(QUIET_SECONDS):
            return
        from tqdm import tqdm

        counted = '{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}'
        form = counted if self.total else '{desc}: {elapsed}'
        with tqdm(
            desc=self.doing, total=self.total, initial=self.done, bar_format=form, leave=False
        ) as bar:
            while not self.ended.wait(REDRAW_SECONDS):
                bar.n = self.done
                bar.refresh()

    def print_lines(self) -> None:
        start = time.monotonic()
        while not self.ended.wait(LINE_SECONDS):
            share = f'{self.done / self.total:.0%} after ' if self.total else ''
            print(f'{self.doing}: {share}{time.monotonic() - start:.0f} s', file=sys.stderr)
