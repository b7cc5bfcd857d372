"""The learner on the wall clock: for a real fleet, or for a bag that is being played."""

from __future__ import annotations

import time
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from std_msgs.msg import Header

from lqr_learning.errors import InputError, listing
from lqr_learning.fleet import Fleet
from lqr_learning.nodes.base import COMPLETE, RELIABLE
from lqr_learning.nodes.learner_base import LearnerBase, in_background
from lqr_learning.recordings.fields import LEARNED_UNTIL, stamp_ns
from lqr_learning.supervision.attempt import Result
from lqr_learning.supervision.supervisor import Answer, Options, Phase

TICK = 0.025
PROGRESS_PERIOD = 5.0


class LiveLearner(LearnerBase):
    """Offers the operator's services. With `finish` it exits once a bag's player has gone."""

    def __init__(self, fleet: Fleet, options: Options, out: Path, finish: bool) -> None:
        super().__init__(fleet, options, out, COMPLETE, printing=finish)
        supervisor = self.supervisor
        self.offer_service('start', supervisor.start)
        self.offer_service('deploy', lambda: supervisor.deploy(self.now()))
        self.offer_service('stop', lambda: self._set_stopped(True))
        self.offer_service('resume', lambda: self._set_stopped(False))
        self.offer_service('rollback', lambda: supervisor.rollback(self.now()))
        self.ros.create_subscription(Header, LEARNED_UNTIL, self._on_marker, RELIABLE)
        self._finish = finish
        self._shown: Result | None = None
        self._writing: Future[None] | None = None
        self._state: object = None
        self._player_seen = False
        self._next_progress = self._next_look = 0.0

    def now(self) -> float:
        """Return the local monotonic time."""
        return time.monotonic()

    def receive(self, topic: str, message: Any) -> None:
        """Take in a message. One without a stamp counts from when it was sent."""
        if self.sim_time:
            sent = self.ros.get_clock().now().nanoseconds
        else:
            sent = self.message_info.get('source_timestamp')
        self.supervisor.receive(topic, message, sent or time.time_ns(), time.monotonic())

    def tick(self, now: float) -> None:
        """Let the supervisor act, and publish what it decided."""
        supervisor = self.supervisor
        self.deadline = now + TICK
        supervisor.tick(now)
        if ended := self.learn():
            supervisor.on_result(*ended, now)
            self.deadline = now
        self.announcer.publish(now)
        result = supervisor.result
        if result is not None and result is not self._shown and not self._is_writing():
            self._shown = result
            self.show(result)
            self._writing = in_background(lambda: self.write_report(result))
        if supervisor.probing and now >= self._next_progress:
            self._next_progress = now + PROGRESS_PERIOD
            if supervisor.campaign.seconds >= 1:
                self.voice.info(f'Collected {supervisor.campaign.seconds:.0f} s of data.')
        before, self._state = self._state, (supervisor.phase, supervisor.switch.order)
        self.report_health(now, at_once=self._state != before)
        if now >= self._next_look:
            self._next_look = now + 0.2
            for feed in self.feeds:
                if not feed.count:
                    feed.adapt()
            if self._finish:
                self._finish_replay(now)

    def problems(self, wall: float) -> list[str]:
        """Return what is awaited or wrong."""
        supervisor, switch = self.supervisor, self.supervisor.switch
        problems = [feed.check() for feed in self.feeds]
        if not self._finish:
            problems += self.clock_problems(wall)
        if supervisor.passive and supervisor.phase is not Phase.COLLECTING:
            if not self._finish and (silent := supervisor.campaign.silent_topics()):
                problems.append(f'no controller is heard, and nothing on {listing(silent)}')
        else:
            problems += supervisor.awaited(wall)
        last = {feed.topic: feed.last for feed in self.feeds}
        problems += [
            source.complaint(last[source.topic], wall, supervisor.sensors.timeout)
            for source in supervisor.sensors.sources
        ]
        if lagging := switch.lagging(wall):
            problems.append(f'waiting for {listing(lagging)} to acknowledge the gain')
        if wall > switch.due + 1 and (strays := switch.strays()):
            problems.append(f'{listing(strays)} run another gain than {switch.order.gain}')
        if supervisor.phase is Phase.REFUSED and supervisor.result:
            problems.append(f'no gain: {supervisor.result.outcome.refusal}')
        deployment = supervisor.deployment
        return list(filter(None, [*problems, deployment.trouble, deployment.complaint]))

    def _set_stopped(self, stopped: bool) -> Answer:
        self.supervisor.switch.set_stopped(stopped)
        self.announcer.publish(self.now())
        return True, 'The fleet is stopped until `resume`.' if stopped else 'The fleet resumes.'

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
        playing = any(self.ros.count_publishers(t) for t in ['/clock', *campaign.data.topics])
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
            failed = supervisor.deployment.trouble is not None
            self.exit_status = 3 if result.outcome.gain is None else 2 if failed else 0
