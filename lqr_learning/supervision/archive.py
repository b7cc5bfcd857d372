"""The gains that the learner knows, and their files. A full disk holds up no gain."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator

from lqr_learning.control.history import History
from lqr_learning.control.order import Choice, GainRef
from lqr_learning.control.parcel import ref_of
from lqr_learning.errors import InputError
from lqr_learning.gain import Gain
from lqr_learning.supervision.voice import Voice


class Archive:
    """Finds a gain by its numbers, in memory or in the `history`.

    `trouble` is the last failure to write.
    """

    def __init__(self, history: History, voice: Voice) -> None:
        self.history = history
        self.trouble: str | None = None
        self._voice = voice
        self._known: dict[GainRef, Gain | None] = {}

    def keep(self, gain: Gain, event: str, choice: Choice) -> GainRef:
        """Add a gain to the history. It stays in memory, with the two of the fleet's choice."""
        ref, needed = ref_of(gain), (choice.gain, choice.previous)
        self._known = {other: self._known[other] for other in self._known if other in needed}
        self._known[ref] = gain
        with self.saving():
            self._voice.info(f'Gain {gain.id} ({event}) is in {self.history.keep(gain, event)}.')
        return ref

    def find(self, ref: GainRef | None) -> Gain | None:
        """Return the gain with these numbers, if it is known."""
        if ref is not None and ref not in self._known:
            self._known[ref] = self.history.find(ref)
        return self._known[ref] if ref else None

    def promote(self, gain: Gain) -> None:
        """Write `gain.json`."""
        with self.saving():
            self.history.promote(gain)
            self._voice.info(f'Wrote {self.history.current}.')

    def restore(self, previous: GainRef | None, failed: GainRef) -> None:
        """Put the previous gain into `gain.json`, or else take the failed one out."""
        if (gain := self.find(previous)) is not None:
            self.promote(gain)
        else:
            with self.saving():
                self.history.withdraw(failed)

    def note(self, ref: GainRef, event: str) -> None:
        """Add a line to the log."""
        with self.saving():
            self.history.note(ref.id, event)

    @contextlib.contextmanager
    def saving(self) -> Iterator[None]:
        """Turn a failure to write into a warning."""
        try:
            yield
        except InputError as error:
            self.trouble = str(error)
            self._voice.warning(self.trouble)
