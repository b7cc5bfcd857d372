"""What the learner does alike on a real fleet and in a simulation."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from rclpy.qos import QoSProfile

from lqr_learning.control.history import History
from lqr_learning.fleet import Fleet, Signal
from lqr_learning.nodes.announcer import Announcer
from lqr_learning.nodes.base import FleetNode
from lqr_learning.nodes.topics import Feed
from lqr_learning.recordings.recording import Recording
from lqr_learning.report.summary import summary
from lqr_learning.supervision.attempt import Attempt, Result
from lqr_learning.supervision.deployment import Voice
from lqr_learning.supervision.supervisor import Options, Supervisor

Value = TypeVar('Value')


class Printer:
    """A voice for a learner that runs as a command: plain lines, not the ROS log."""

    def info(self, text: str, /) -> None:
        """Print to the standard output."""
        print(text, flush=True)

    def warning(self, text: str, /) -> None:
        """Print to the standard error."""
        print(text, file=sys.stderr, flush=True)


def in_background(work: Callable[[], Value]) -> Future[Value]:
    """Run work on a thread that does not hold up the end of the process."""
    future: Future[Value] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


class LearnerBase(FleetNode):
    """Subscribes to every state and command, and learns on a thread of its own."""

    burst = 64

    def __init__(
        self, fleet: Fleet, options: Options, out: Path, qos: QoSProfile, printing: bool
    ) -> None:
        super().__init__('learner', lean=options.lock_step)
        self.fleet, self.out = fleet, out
        self.voice: Voice = Printer() if printing else self.log
        self.supervisor = supervisor = Supervisor(fleet, options, History(out), self.voice)
        self.announcer = Announcer(self, supervisor, self.now)
        topics: dict[str, Sequence[Signal]] = {
            topic: group[0].signals for topic, group in supervisor.sources.items()
        }
        topics.update(supervisor.campaign.data.topics)
        self.feeds = [
            Feed(self, topic, signals, qos, partial(self.receive, topic))
            for topic, signals in topics.items()
        ]
        self._job: tuple[Attempt, Future[Result]] | None = None
        self._next_diagnosis = 0.0

    def now(self) -> float:
        """Return the supervisor's time."""
        raise NotImplementedError

    def receive(self, topic: str, message: Any) -> None:
        """Take in a message of a state, command or setpoint topic."""
        raise NotImplementedError

    def problems(self, wall: float) -> list[str]:
        """Return what is awaited or wrong."""
        raise NotImplementedError

    def close(self) -> None:
        """End the probing."""
        self.announcer.close()

    def learn(self) -> tuple[Attempt, Result] | None:
        """Start the supervisor's attempt if it is new, and return one that has just ended."""
        attempt = self.supervisor.attempt
        if self._job is not None and self._job[1].done():
            (ended, future), self._job = self._job, None
            return ended, future.result()
        if self._job is None and attempt is not None:
            self._job = attempt, in_background(attempt.run)
        return None

    def show(self, result: Result) -> None:
        """Say what was learned."""
        if result.outcome.gain is not None:
            self.voice.info(summary(self.fleet, result.outcome))

    def write_report(self, result: Result, after: Recording | None = None) -> None:
        """Write `report.html`, unless there was no data to report on."""
        from lqr_learning.report.page import write_report

        if result.recording is not None:
            path = self.out / 'report.html'
            with self.supervisor.deployment.saving():
                write_report(path, self.fleet, result.recording, result.outcome, after)
                self.voice.info(f'Wrote {path}.')

    def report_health(self, wall: float, at_once: bool = False) -> None:
        """Publish the diagnostics, once a second."""
        if wall < self._next_diagnosis and not at_once:
            return
        self._next_diagnosis = wall + 1.0
        supervisor, order = self.supervisor, self.supervisor.switch.order
        values: dict[str, object] = {
            'phase': supervisor.phase.value,
            'gain': order.gain or '',
            'candidate': supervisor.candidate.id if supervisor.candidate else '',
            'stopped': str(order.stopped).lower(),
            'seconds': f'{supervisor.campaign.seconds:.2f}',
            **{f'rate {feed.topic}': f'{feed.rate(wall):.1f}' for feed in self.feeds},
            **{f'lost {topic}': group[0].lost for topic, group in supervisor.sources.items()},
        }
        self.diagnose(supervisor.phase.value, self.problems(wall), values, wall)
