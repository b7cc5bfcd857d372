"""What the learner does alike on a real fleet and in a simulation."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from std_msgs.msg import String

from lqr_learning.control.cache import Shelf
from lqr_learning.control.history import History
from lqr_learning.fleet import Fleet, Signal
from lqr_learning.nodes.base import COMPLETE, LATCHED, LATEST, LOCK_STEP, FleetNode
from lqr_learning.nodes.names import Names
from lqr_learning.nodes.parameters import Parameters
from lqr_learning.nodes.topics import BEST_EFFORT, Feed, follow_static
from lqr_learning.recordings.recording import Recording
from lqr_learning.report.summary import summary, warnings_of
from lqr_learning.supervision.announcer import Announcer
from lqr_learning.supervision.attempt import Attempt, Result
from lqr_learning.supervision.options import Options
from lqr_learning.supervision.supervisor import Supervisor
from lqr_learning.supervision.voice import Printer, Voice

Value = TypeVar('Value')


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


class _Outbox:
    """The publishers that the announcer sends on."""

    def __init__(self, node: FleetNode, fleet: Fleet, names: Names) -> None:
        self.send_order = node.text_sender(names.order, LATEST)
        self._ros, self._names = node.ros, names
        commanding = [agent.name for agent in fleet.agents if agent.inputs]
        self._offers = {name: node.text_sender(names.offer(name), LATCHED) for name in commanding}
        self._gains = {agent.name: self._latched(agent.name) for agent in fleet.agents}

    def send_offer(self, agent: str, text: str) -> None:
        self._offers[agent](text)

    def show_gain(self, agent: str, text: str | None) -> None:
        if text is not None:
            self._gains[agent].publish(String(data=text))
        else:  # Only a new publisher forgets its last message.
            self._ros.destroy_publisher(self._gains[agent])
            self._gains[agent] = self._latched(agent)

    def _latched(self, agent: str) -> Any:
        return self._ros.create_publisher(String, self._names.gain(agent), LATCHED)


class LearnerBase(FleetNode):
    """Subscribes to every state and command, and learns on a thread of its own."""

    burst = 64

    def __init__(
        self,
        fleet: Fleet,
        names: Names,
        parameters: Parameters,
        options: Options,
        out: Path,
        shelf: Shelf,
    ) -> None:
        super().__init__('learner', names.namespace, parameters, lean=options.lock_step)
        self.fleet, self.out, self._names, self._shelf = fleet, out, names, shelf
        printing = options.lock_step or parameters.flag('finish')
        self.voice: Voice = Printer() if printing else self.log
        self.supervisor = supervisor = Supervisor(fleet, options, History(out), self.voice, shelf)
        self.announcer = Announcer(fleet, supervisor, _Outbox(self, fleet, names))
        qos = LOCK_STEP if options.lock_step else COMPLETE
        topics: dict[str, Sequence[Signal]] = {
            topic: group[0].signals for topic, group in supervisor.readings.sources.items()
        }
        topics.update(supervisor.campaign.data.topics)
        self.feeds = [
            Feed(self, topic, signals, qos, partial(self.receive, topic))
            for topic, signals in topics.items()
        ]
        follow_static(
            self,
            supervisor.readings.sensors.sources,
            lambda topic, message: supervisor.campaign.data.add(topic, message, 0),
        )
        self._job: tuple[Attempt, Future[Result]] | None = None
        self._next_diagnosis = 0.0

    def hear_controllers(self) -> None:
        """Subscribe to what the controllers say."""

        def hear(message: Any) -> None:
            self.supervisor.hear(message.data, time.monotonic())

        self.ros.create_subscription(String, self._names.status, hear, BEST_EFFORT)
        self.ros.create_subscription(String, self._names.order, hear, LATEST)

    def receive(self, topic: str, message: Any) -> None:
        """Take in a message of a state, command or setpoint topic."""
        raise NotImplementedError

    def problems(self, wall: float) -> list[str]:
        """Return what is awaited or wrong."""
        raise NotImplementedError

    def flush(self) -> None:
        """Wait for the last stop to be on the disk."""
        self._shelf.close()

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
        """Say what was learned or, after a refusal, what was wrong with the data."""
        if result.outcome.gain is not None:
            self.voice.info(summary(self.fleet, result.outcome))
        else:
            for warning in warnings_of(result.outcome, result.recording):
                self.voice.warning(warning)

    def write_report(self, result: Result, after: Recording | None = None) -> None:
        """Write `report.html`, unless there was no data to report on."""
        from lqr_learning.report.page import write_report

        if result.recording is not None:
            path = self.out / 'report.html'
            with self.supervisor.archive.saving():
                write_report(path, self.fleet, result.recording, result.outcome, after)
                self.voice.info(f'Wrote {path}.')

    def report_health(self, wall: float, at_once: bool = False) -> None:
        """Publish the diagnostics, once a second."""
        if wall < self._next_diagnosis and not at_once:
            return
        self._next_diagnosis = wall + 1.0
        supervisor, order = self.supervisor, self.supervisor.membership.order
        values: dict[str, object] = {
            'phase': supervisor.phase.value,
            'gain': gain.id if (gain := order.choice.in_force) else '',
            'candidate': supervisor.candidate.id if supervisor.candidate else '',
            'stopped': str(order.stopped).lower(),
            'seconds': f'{supervisor.campaign.seconds:.2f}',
            **{f'rate {feed.topic}': f'{feed.rate(wall):.1f}' for feed in self.feeds},
            **{
                f'lost {topic}': group[0].lost
                for topic, group in supervisor.readings.sources.items()
            },
        }
        self.diagnose(supervisor.phase.value, self.problems(wall), values, wall)
