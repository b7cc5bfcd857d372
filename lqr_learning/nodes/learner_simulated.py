"""The learner of a lock-step simulation: it also grants time, keeps the bag, and ends the run."""

from __future__ import annotations

import contextlib
import math
import time
from pathlib import Path
from typing import Any

from std_msgs.msg import Int64MultiArray

from lqr_learning.control.cache import Shelf
from lqr_learning.errors import LqrLearningError, listing
from lqr_learning.fleet import Fleet
from lqr_learning.nodes.base import LATCHED
from lqr_learning.nodes.learner_base import LearnerBase
from lqr_learning.nodes.names import Names
from lqr_learning.nodes.parameters import Parameters
from lqr_learning.recordings.collector import Collector
from lqr_learning.recordings.fields import LEARNED_UNTIL, stamp_ns
from lqr_learning.recordings.write import BagWriter
from lqr_learning.supervision.conductor import Conductor
from lqr_learning.supervision.options import Options
from lqr_learning.supervision.phases import Phase

TICK = 0.002
# In seconds on the wall clock: when to report progress, and when to call the lack of it a stall.
PROGRESS_PERIOD, STALL = 2.0, 15.0
SETTLING_LINES = 8


class SimulatedLearner(LearnerBase):
    """Writes `bag/`, `gain.json` and `report.html` into `out`, and sets the exit status."""

    patient = True

    def __init__(
        self, fleet: Fleet, names: Names, parameters: Parameters, options: Options, out: Path
    ) -> None:
        super().__init__(fleet, names, parameters, options, out, Shelf())
        self.hear_controllers()
        self._conductor = Conductor(self.supervisor, options)
        self._advance = self.ros.create_publisher(Int64MultiArray, names.advance, LATCHED)
        self._files = contextlib.ExitStack()
        self._bag = self._files.enter_context(BagWriter(out / 'bag'))
        if shelf := self.supervisor.archive.history.shelve('bag', 'report.html'):
            self.voice.info(f"The earlier run's bag and report are now in {shelf}.")
        self._pending: list[tuple[int, str, Any]] = []
        self._after = Collector(fleet, fleet.live.max_samples)
        self._attempted: object = None
        self._learned_until = 0
        self._shown = False
        self._lines = 0
        self._next_progress = self._moved = time.monotonic()

    def receive(self, topic: str, message: Any) -> None:
        """Take in a message."""
        self._conductor.receive(topic, message)
        self._pending.append((stamp_ns(message), topic, message))
        if self._conductor.paused:
            self.deadline = 0.0

    def tick(self, now: float) -> None:
        """Between stretches, let the supervisor act and grant the next."""
        conductor, supervisor = self._conductor, self.supervisor
        self.deadline = now + (TICK if conductor.paused else 0.1)
        if ended := self.learn() if not conductor.has_result else None:
            conductor.on_result(*ended)
        stretch = self._take_stretch() if conductor.paused else []
        if conductor.step():
            self._advance.publish(Int64MultiArray(data=[conductor.granted, conductor.release]))
            self._moved = now
        self.announcer.publish(conductor.now, now)
        for stamp, topic, message in stretch:
            self._bag.write_joint_state(
                topic, stamp, message.name, message.position, message.effort
            )
        if supervisor.attempt is not None:
            self._moved = now
            if supervisor.attempt is not self._attempted:
                self._attempted = supervisor.attempt
                self._learned_until = supervisor.readings.sensors.sources[0].stamp
        self._narrate(now)
        self.report_health(now)
        if conductor.finished:
            self._conclude()

    def problems(self, wall: float) -> list[str]:
        """Return what the simulation is stalled on."""
        if wall - self._moved < STALL:
            return []
        behind = self._conductor.behind()
        waits = [f'the simulation waits for {listing(behind)}'] if behind else []
        return self.supervisor.awaited(self._conductor.now, wall) + waits

    def close(self) -> None:
        """Finish the bag."""
        self._files.close()

    def _take_stretch(self) -> list[tuple[int, str, Any]]:
        stretch, self._pending = sorted(self._pending, key=lambda entry: entry[:2]), []
        if self._conductor.release >= 0:
            for stamp, topic, message in stretch:
                if topic in self._after.topics:
                    self._after.add(topic, message, stamp)
        return stretch

    def _narrate(self, wall: float) -> None:
        supervisor = self.supervisor
        watch = supervisor.trial.watch if supervisor.trial else None
        if supervisor.probe and wall >= self._next_progress:
            self._next_progress = wall + PROGRESS_PERIOD
            if supervisor.campaign.seconds:
                self.voice.info(f'Collected {supervisor.campaign.seconds:.3g} s of data.')
        if supervisor.result is not None and not self._shown:
            self._shown = True
            self._write_marker()
            self.show(supervisor.result)
        if watch is not None and watch.elapsed >= watch.duration * self._lines / SETTLING_LINES:
            self._lines = math.floor(watch.elapsed / watch.duration * SETTLING_LINES) + 1
            self.voice.info(
                f'  {watch.elapsed:6.2f} s after the switch: |x − setpoint| = {watch.distance:.3g}'
            )

    def _write_marker(self) -> None:
        """Say in the bag where the data that was learned from ends."""
        store: Any = self._bag.types
        kind, latest = 'std_msgs/msg/Header', self.supervisor.readings.sensors.sources[0].stamp
        stamp = store.types['builtin_interfaces/msg/Time'](*divmod(self._learned_until, 10**9))
        data = store.serialize_cdr(store.types[kind](stamp, ''), kind)
        self._bag.write(LEARNED_UNTIL, kind, bytes(data), latest)

    def _conclude(self) -> None:
        supervisor, archive = self.supervisor, self.supervisor.archive
        result = supervisor.result
        assert result is not None
        self._files.close()
        self.voice.info(f'Wrote {self.out / "bag"}.')
        after = None
        with contextlib.suppress(LqrLearningError):
            after = self._after.recording('the run after the switch')
        self.write_report(result, after)
        gain = supervisor.in_force()
        if supervisor.phase is Phase.DEPLOYED and gain is not None:
            archive.promote(gain)
            self.exit_status = 2 if archive.trouble else 0
        else:
            self.exit_status = 3
