"""One agent's signals on one topic: what its messages hold, and what has been wrong with them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from lqr_learning.control.lateness import Lateness
from lqr_learning.control.screen import Screen
from lqr_learning.control.stream import Stream, Values
from lqr_learning.fleet import State
from lqr_learning.recordings.fields import FieldReader, stamp_ns
from lqr_learning.recordings.paths import Named, names_field

# A passing fault is reported for this many seconds, which is several rounds of diagnostics.
REMEMBERED = 5.0
# Samples this close on the whole, in periods, are more than one publisher at the rate would send.
DOUBLED = 0.7
# The fields of a message that are expressed in its header's frame, and say where something is.
POSES = 'pose', 'point', 'transform'


class Source:
    """One agent's states, or the shifts of their setpoints, on one topic.

    `received` is the local time by which all of them had last arrived, and `recovered` that at
    which their last gap ended. `stamp` is in nanoseconds, or 0 where messages have none. `pulse`
    times the messages with the first signal. While a last good value stands in for one that is not
    finite, it may do so until the local time `coasts_until`.

    It is `outdated` if its last values were too old for a law when they came. A goal that names the
    wrong `frame` is `misframed`.
    """

    # Whether any number of publishers is to be expected on the topic.
    shares_topic = False

    def __init__(
        self,
        topic: str,
        signals: Sequence[State],
        places: list[int],
        period: float | None,
        timeout: float,
        is_setpoint: bool = False,
    ) -> None:
        self.agent, self.topic, self.is_setpoint = signals[0].agent, topic, is_setpoint
        self.signals, self.places = list(signals), places
        self.reader = FieldReader(signals)
        self.screen = Screen(signals, timeout, self.note)
        # Joints may come from several publishers, each with stamps of its own.
        self.streams = [Stream(period, timeout) for _ in signals]
        self.pulse = self.streams[0]
        self.received = self.recovered = -math.inf
        self.stamp = self.count = 0
        self.finite, self.coasts_until, self.outdated = True, math.inf, False
        self.lateness = Lateness(timeout)
        self._message: Any = None
        self.misframed: str | None = None
        self._period = period
        self._note, self._noted = '', -math.inf
        self._void: str | None = None

    @property
    def lost(self) -> int:
        """The number of samples that the stamps skipped."""
        return self.pulse.lost

    @property
    def frame(self) -> str:
        """The frame that the last message names, if any."""
        header = getattr(self._message, 'header', None)
        return str(getattr(header, 'frame_id', '')).strip().lstrip('/')

    def read(self, message: Any) -> Values:
        """Return the signals in a message, with None for those that it holds no sample of."""
        values, self._message = self.reader.read(message), message
        if not math.isnan(sum(values)):
            return values
        lacks = [any(_absent(step, message) for step in path.steps) for path in self.reader.paths]
        if any(lacks) and (names := names_field(message)):
            self.screen.note_joints(getattr(message, names), list(lacks))
        for k, signal in enumerate(self.signals):
            if void := self.reader.void_in(message, k):
                self._void, lacks[k] = f'{signal.label} was {void.reason}', True
        return [None if lacking else value for value, lacking in zip(values, lacks, strict=True)]

    def frame_of(self, k: int) -> str:
        """Return the frame of the state at a place, if it is part of a pose and that is known."""
        paths = self.reader.paths
        steps = paths[self.places.index(k)].steps if paths else ()
        return self.frame if steps and steps[0] in POSES else ''

    def stamp_of(self, message: Any) -> int:
        """Return the stamp of a message that `read` has been given."""
        return stamp_ns(message)

    def admit(self, values: Values, stamp: int, now: float, screened: bool) -> Stream | None:
        """Return the stream that a message continues, or None if it is no sample."""
        stream: Stream | None = self.pulse
        if None in values:
            if self._void:
                self.note(self._void, now)
                self._void = None
            carried = zip(self.streams, values, strict=True)
            stream = next((each for each, value in carried if value is not None), None)
        if stream is None or self.is_setpoint:
            return stream
        if screened:
            if objection := stream.objection(values, stamp):
                self.note(objection, now)
                return None
            if not self.screen.passes(values, stream, now):
                return None
        stream.take(values, stamp, now)
        return stream

    def note(self, fault: str, now: float) -> None:
        """Remember a passing fault for the diagnostics."""
        self._note, self._noted = fault, now

    def complaint(self, message: Any, now: float, timeout: float) -> str | None:
        """Return what is wrong with the topic beyond silence, given its last message."""
        if self.misframed:
            return self.misframed
        if any(now - stream.jumped_back < REMEMBERED for stream in self.streams):
            return f'the stamps on {self.topic} jumped back'
        fresh = now - self.received <= timeout or (self.is_setpoint and self.received > -math.inf)
        if not (fresh and self.finite) and message is not None and self.reader.paths:
            for k, value in enumerate(self.reader.read(message)):
                if not math.isfinite(value):
                    label, why = self.signals[k].label, self.reader.why_missing(k, message)
                    return f'{label} is not in the last message on {self.topic}. {why}'
        if now - self._noted < REMEMBERED:
            return f'{self._note} on {self.topic}'
        if now - self.lateness.noticed < REMEMBERED:
            return self.lateness.words(self.agent, self.topic)
        doubled = self._period and self.pulse.mean < DOUBLED * self._period
        if fresh and doubled and self.screen.is_contested(0):
            return f'a second publisher may be sending {self.signals[0].label} on {self.topic}'
        return None


def _absent(step: object, message: Any) -> bool:
    return isinstance(step, Named) and step.name not in getattr(message, step.names)
