"""The learner in real time: for a real fleet, or for a bag that is being played."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.task import Future as Later
from std_msgs.msg import Header

from lqr_learning.control.cache import DiskShelf, Shelf
from lqr_learning.control.order import Stop
from lqr_learning.control.protocol import Answer, seats_of
from lqr_learning.errors import InputError, listing
from lqr_learning.fleet import Fleet
from lqr_learning.nodes.base import RELIABLE
from lqr_learning.nodes.learner_base import LearnerBase, in_background
from lqr_learning.nodes.names import CLOCK, Names
from lqr_learning.nodes.parameters import Parameters
from lqr_learning.recordings.fields import LEARNED_UNTIL, stamp_ns
from lqr_learning.supervision.attempt import Result
from lqr_learning.supervision.options import Options
from lqr_learning.supervision.phases import Phase

# In seconds on the wall clock: between decisions, progress lines, and looks at the graph.
TICK, PROGRESS_PERIOD, LOOK_PERIOD = 0.025, 5.0, 0.2
# Messages that come before the first /clock wait this long for it.
CLOCK_PATIENCE = 1.0
# Controllers have this many seconds after a switch to report the new gain.
SETTLING = 1.0
# The answer to `stop` waits this many seconds for the last controller to confirm.
CONFIRMATION = 1.0


class LiveLearner(LearnerBase):
    """Offers the operator's services.

    With `finish` it exits once a bag's player has gone. It then hears no controllers, since what
    they say may come from the bag.
    """

    def __init__(
        self, fleet: Fleet, names: Names, parameters: Parameters, options: Options, out: Path
    ) -> None:
        self._finish = parameters.flag('finish')
        shelf = Shelf() if self._finish else DiskShelf('learner', seats_of(*fleet.agents))
        super().__init__(fleet, names, parameters, options, out, shelf)
        supervisor, membership = self.supervisor, self.supervisor.membership
        for act in supervisor.start, supervisor.cancel, supervisor.deploy, supervisor.rollback:
            self.offer_service(act.__name__, partial(self._call, act))
        self.offer_service('resume', partial(self._call, membership.resume))
        self.offer_service('stop', self._stop)
        self._stops: list[tuple[Stop, float, Later[Any]]] = []
        self.ros.create_subscription(Header, LEARNED_UNTIL, self._on_marker, RELIABLE)
        if not self._finish:
            self.hear_controllers()
        self._shown: Result | None = None
        self._writing: Future[None] | None = None
        self._state: object = None
        self._player_seen = False
        self._early: list[tuple[str, Any, int]] = []
        self._early_until = math.inf if self.clock.simulated else -math.inf
        self._next_progress = self._next_look = 0.0

    def receive(self, topic: str, message: Any) -> None:
        """Take in a message. One without a stamp counts from when it was sent."""
        wall, sent = time.monotonic(), self.sent or time.time_ns()
        if self._early_until > wall and (self._early or not self.clock.is_following):
            self._early.append((topic, message, sent))
            self._early_until = min(self._early_until, wall + CLOCK_PATIENCE)
            return
        self.clock.witness(stamp_ns(message))
        self.supervisor.receive(topic, message, self.clock.when(sent), self.clock.now(wall), wall)

    def close(self) -> None:
        """End the probing."""
        self.announcer.close(self.clock.now(time.monotonic()))

    def tick(self, now: float) -> None:
        """Let the supervisor act, and publish what it decided."""
        supervisor, loop_time = self.supervisor, self.clock.now(now)
        self.deadline = now + TICK
        if self._early and (self.clock.is_following or now >= self._early_until):
            self._receive_early()
        supervisor.tick(loop_time, now)
        if ended := self.learn():
            supervisor.on_result(*ended)
            self.deadline = now
        self.announcer.publish(loop_time, now)
        self._answer_stops(now)
        result = supervisor.result
        if result is not None and result is not self._shown and not self._is_writing():
            self._shown = result
            self.show(result)
            self._writing = in_background(lambda: self.write_report(result))
        if supervisor.probe and now >= self._next_progress:
            self._next_progress = now + PROGRESS_PERIOD
            if supervisor.campaign.seconds >= 1:
                self.voice.info(f'Collected {supervisor.campaign.seconds:.0f} s of data.')
        before, self._state = self._state, (supervisor.phase, supervisor.membership.order)
        self.report_health(now, at_once=self._state != before)
        if now >= self._next_look:
            self._next_look = now + LOOK_PERIOD
            for feed in self.feeds:
                if not feed.count:
                    feed.adapt()
            if self._finish:
                self._finish_replay(now)

    def problems(self, wall: float) -> list[str]:
        """Return what is awaited or wrong."""
        supervisor, now = self.supervisor, self.clock.now(wall)
        roster, switch, sensors = supervisor.roster, supervisor.switch, supervisor.readings.sensors
        problems = [*supervisor.membership.problems(wall), *(feed.check() for feed in self.feeds)]
        if not self._finish:
            problems += self.clock.problems(wall)
        if supervisor.passive and supervisor.phase is not Phase.COLLECTING:
            if not self._finish and (silent := supervisor.campaign.silent_topics()):
                problems.append(f'no controller is heard, and nothing on {listing(silent)}')
        else:
            problems += supervisor.awaited(now, wall)
        if supervisor.phase is Phase.COLLECTING and (unheard := roster.unconnected(wall)):
            problems.append(f'no robot subscribes to the commands of {listing(unheard)}')
        last = {feed.topic: feed.last for feed in self.feeds}
        problems += [s.complaint(last[s.topic], now, sensors.timeout) for s in sensors.sources]
        if late := switch.awaited(wall):
            problems.append(f'waiting for {listing(late)} to acknowledge the gain')
        if now > switch.due + SETTLING:
            problems += roster.disagreements(supervisor.membership.order, wall)
        before = supervisor.membership.order.remembered.in_force
        if before and None in roster.running() and not supervisor.probe:
            problems.append(f'no gain is in force until `deploy` brings back {before.id}')
        if supervisor.phase is Phase.REFUSED and supervisor.result:
            problems.append(f'no gain: {supervisor.result.outcome.refusal}')
        trial = supervisor.trial
        problems += [supervisor.archive.trouble, trial.complaint if trial else None]
        return list(filter(None, problems))

    def _call(self, act: Callable[[], Answer]) -> Answer:
        answer, wall = act(), time.monotonic()
        self.announcer.publish(self.clock.now(wall), wall)
        return answer

    def _stop(self) -> Later[Any]:
        """Order a stop at once, and answer when the controllers have had time to confirm it."""
        stop, wall = self.supervisor.membership.stop(), time.monotonic()
        answer: Later[Any] = Later()
        self.announcer.publish(self.clock.now(wall), wall)
        self._stops.append((stop, wall + CONFIRMATION, answer))
        return answer

    def _answer_stops(self, wall: float) -> None:
        for stop, deadline, answer in self._stops:
            if wall >= deadline or not self.supervisor.roster.unaware(stop):
                answer.set_result(self.supervisor.stop_report(stop))
        self._stops = [waiting for waiting in self._stops if not waiting[2].done()]

    def _receive_early(self) -> None:
        early, self._early, self._early_until = self._early, [], -math.inf
        for topic, message, self.sent in early:
            with contextlib.suppress(InputError):  # The topic's next message reports it.
                self.receive(topic, message)

    def _on_marker(self, message: Any) -> None:
        if self.supervisor.passive:
            self.supervisor.campaign.data.until(stamp_ns(message))

    def _is_writing(self) -> bool:
        if self._writing is not None and self._writing.done():
            self._writing.result()
            self._writing = None
        return self._writing is not None

    def _finish_replay(self, now: float) -> None:
        supervisor, campaign = self.supervisor, self.supervisor.campaign
        playing = any(self.ros.count_publishers(t) for t in [CLOCK, *campaign.data.topics])
        self._player_seen = self._player_seen or playing or campaign.untried
        if playing or not self._player_seen or not campaign.is_quiet(now):
            return
        if silent := campaign.silent_topics():
            fault = next(filter(None, (feed.fault for feed in self.feeds)), '')
            raise InputError(
                f'The bag gave nothing usable on {listing(silent)}. '
                + (fault or 'See what it holds with `lqr-learning inspect`.')
            )
        result = supervisor.result
        if campaign.untried or supervisor.attempt or result is not self._shown:
            return
        if result is not None and not self._is_writing():
            failed = supervisor.archive.trouble is not None
            self.exit_status = 3 if result.outcome.gain is None else 2 if failed else 0
