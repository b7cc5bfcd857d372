"""A controller's copies of the gains it was offered, for a restart while the learner is away.

A copy is used only when the rest of the fleet names its id, so an old one never starts a robot.
"""

from __future__ import annotations

import contextlib
from concurrent.futures import ThreadPoolExecutor

from lqr_learning.control.follower import MAX_HELD
from lqr_learning.control.history import default_folder, file_name
from lqr_learning.errors import InputError
from lqr_learning.files import write_atomically


class GainCache:
    """Writes in the background, since a disk can take longer than a period."""

    def __init__(self, agent: str) -> None:
        self.trouble: str | None = None
        self._folder = default_folder() / 'controllers' / agent
        self._writer = ThreadPoolExecutor(1)

    def store(self, gain_id: str, text: str) -> None:
        """Keep the text of a gain, and drop the oldest of many."""
        self._writer.submit(self._write, gain_id, text)

    def recall(self, gain_id: str) -> str | None:
        """Return the text of a gain, if it was kept."""
        try:
            return (self._folder / file_name(gain_id)).read_text('utf-8')
        except (OSError, ValueError):
            return None

    def _write(self, gain_id: str, text: str) -> None:
        try:
            write_atomically(self._folder / file_name(gain_id), text.encode())
        except InputError as error:
            self.trouble = str(error)
            return
        self.trouble = None
        with contextlib.suppress(OSError):
            kept = sorted(self._folder.glob('*.json'), key=lambda path: path.stat().st_mtime)
            for path in kept[: -4 * MAX_HELD]:
                path.unlink()
