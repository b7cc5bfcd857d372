"""The life of a gain on the fleet: saved, offered, in force, watched, and perhaps rolled back."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from typing import Protocol

from lqr_learning.control.history import History
from lqr_learning.control.sensors import Sensors
from lqr_learning.errors import InputError, listing
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.supervision.attempt import Result
from lqr_learning.supervision.switch import Switch
from lqr_learning.supervision.watch import Watch


class Voice(Protocol):
    """Where sentences for the operator go."""

    def info(self, text: str, /) -> object:
        """Say what happened."""

    def warning(self, text: str, /) -> object:
        """Say what went wrong."""


class Deployment:
    """Puts gains in force and keeps the files in step. A full disk stops neither.

    `trouble` is the last failure to write, and `complaint` why the watch last rolled back.
    """

    def __init__(
        self,
        fleet: Fleet,
        sensors: Sensors,
        history: History,
        voice: Voice,
        epoch: Callable[[], int],
        lock_step: bool,
    ) -> None:
        self.switch = Switch(fleet, epoch, lock_step)
        self.history = history
        self.watch: Watch | None = None
        self.trouble: str | None = None
        self.complaint: str | None = None
        self._fleet, self._sensors, self._voice = fleet, sensors, voice
        self._known: dict[str, Gain | None] = {}

    def in_force(self) -> Gain | None:
        """Return the ordered gain, from the history if it was deployed before a restart."""
        return self._find(self.switch.order.gain)

    def keep(self, gain: Gain, event: str) -> None:
        """Remember a gain and add it to the history."""
        order = self.switch.order
        self._known = {k: g for k, g in self._known.items() if k in (order.gain, order.previous)}
        self._known[gain.id] = gain
        with self.saving():
            self._voice.info(f'Gain {gain.id} ({event}) is in {self.history.keep(gain, event)}.')

    def promote(self, gain: Gain) -> None:
        """Write `gain.json`."""
        with self.saving():
            self.history.promote(gain)
            self._voice.info(f'Wrote {self.history.current}.')

    def resolve(self, now: float) -> bool | None:
        """Carry an open switch on. Return whether it succeeded, or None if none has just ended."""
        offer, lagging = self.switch.offer, self.switch.resolve(now)
        if offer is None or lagging is None:
            return None
        if lagging:
            self._voice.warning(
                f'{listing(lagging)} did not acknowledge gain {offer.id} within '
                f'{self._fleet.live.switch_timeout:g} s, so the old gain stays everywhere.'
            )
            return False
        self._voice.info(f'All controllers acknowledged gain {offer.id} and switch to it.')
        self._known[offer.id] = offer
        self.watch = self.complaint = None
        with self.saving():
            self.history.note(offer.id, 'deployed')
        return True

    def observe(self, result: Result, now: float) -> bool | None:
        """Watch the fleet. Return whether it passed, or None while that is open."""
        model, gain = result.outcome.model, result.outcome.require_gain()
        assert model is not None
        assert result.typical is not None
        if now <= self.switch.due:
            return None
        if self.watch is None:
            self.watch = Watch(self._fleet, model, gain, result.typical, self._sensors, now)
        self.complaint = self.watch.complaint(now)
        if self.complaint:
            self._voice.warning(f'The fleet does worse than predicted: {self.complaint}.')
            return False
        return True if self.watch.is_over() else None

    def roll_back(self, now: float) -> str:
        """Return to the previous gain, and say so."""
        failed, previous = self.switch.order.gain, self.switch.order.previous
        assert failed is not None
        self.switch.roll_back(now)
        self.watch = None
        target = f'gain {previous}' if previous else 'what the controllers ran before it'
        text = f'Rolled back from gain {failed} to {target}.'
        self._voice.warning(text)
        with self.saving():
            self.history.withdraw(failed, self._find(previous))
            self.history.note(failed, 'rolled back')
        return text

    @contextlib.contextmanager
    def saving(self) -> Iterator[None]:
        """Turn a failure to write into a warning."""
        try:
            yield
        except InputError as error:
            self.trouble = str(error)
            self._voice.warning(self.trouble)

    def _find(self, gain_id: str | None) -> Gain | None:
        if gain_id is not None and gain_id not in self._known:
            self._known[gain_id] = self.history.find(gain_id)
        return self._known[gain_id] if gain_id is not None else None
