"""The learner's phases: collect, learn, switch, watch. It is told the time and the messages."""

from __future__ import annotations

import enum
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from lqr_learning.control.history import History
from lqr_learning.control.sensors import Sensors, Source
from lqr_learning.errors import listing
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.recordings.fields import stamp_ns
from lqr_learning.supervision.attempt import Attempt, Result
from lqr_learning.supervision.campaign import Campaign
from lqr_learning.supervision.deployment import Deployment, Voice

Answer = tuple[bool, str]


class Phase(str, enum.Enum):
    """What the learner is doing."""

    IDLE = 'idle'
    COLLECTING = 'collecting'
    READY = 'ready'
    SWITCHING = 'switching'
    WATCHING = 'watching'
    DEPLOYED = 'deployed'
    REFUSED = 'refused'
    ROLLED_BACK = 'rolled_back'


@dataclass(frozen=True)
class Options:
    """`gain` is the user's own. `lock_step` means a simulation, which may have `resets`."""

    method: str | None = None
    gain: Gain | None = None
    rate: float | None = None
    lock_step: bool = False
    resets: bool = False


class Supervisor:
    """Decides when to probe, what to deploy and when to roll back.

    The caller runs `attempt` whenever one is set, on any thread, and hands back its result.
    `candidate` is the gain that `deploy` would switch to, and `result` the last word of learning.
    Until a controller is heard the supervisor is `passive`: it learns from what it overhears.
    """

    def __init__(
        self,
        fleet: Fleet,
        options: Options,
        history: History,
        voice: Voice,
        epoch: Callable[[], int] = time.time_ns,
    ) -> None:
        live, self.rate = fleet.live, options.rate or fleet.control.rate
        timeout = 5 / self.rate if options.lock_step and self.rate else live.stale_after(self.rate)
        self.sensors = Sensors(fleet.agents, self.rate, timeout)
        self.deployment = Deployment(fleet, self.sensors, history, voice, epoch, options.lock_step)
        self.switch = self.deployment.switch
        self.campaign = Campaign(fleet, options.method, self.rate)
        self.phase = Phase.IDLE
        self.probing = False
        self.attempt: Attempt | None = None
        self.result: Result | None = None
        self.candidate = options.gain
        self._fleet, self._options, self._voice = fleet, options, voice
        self._auto_start = live.auto_start or options.lock_step
        self._auto_deploy = live.auto_deploy or options.lock_step
        catch = not options.resets if options.lock_step else live.auto_deploy
        self._catch = catch if live.catch is None else live.catch
        self._begun = self._catching = False
        self._now: float | None = None
        self.sources: dict[str, list[Source]] = {}
        for source in self.sensors.sources:
            self.sources.setdefault(source.topic, []).append(source)

    @property
    def passive(self) -> bool:
        """No controller has ever been heard."""
        return not self.switch.reports and not self._options.lock_step

    @property
    def probe(self) -> float:
        """The multiple of the probe that the controllers are to apply."""
        return self.campaign.boost if self.probing else 0.0

    def receive(self, topic: str, message: Any, receive_ns: int, now: float) -> None:
        """Take in a message of a state, command or setpoint topic."""
        sources = self.sources.get(topic, ())
        for source in sources:
            self.sensors.update(source, source.read(message), stamp_ns(message), now)
        # With a controller missing, nobody knows what its robot is fed: leave a gap in the states.
        wanted = self.probing or self.passive or (not sources and self.phase is Phase.COLLECTING)
        if wanted and topic in self.campaign.data.topics:
            self.campaign.add(topic, message, receive_ns, now)

    def awaited(self, now: float) -> list[str]:
        """Return what keeps the fleet from being probed or switched."""
        absent = self.switch.absent(now)
        reasons = [f'no controller is heard for {listing(absent)}'] if absent else []
        if not self._options.lock_step:
            reasons += filter(None, (self.sensors.fault(a.name, now) for a in self._fleet.agents))
        return reasons + ['the fleet is stopped until `resume`'] * self.switch.order.stopped

    def tick(self, now: float) -> None:
        """Move on. Calling it again for the same time does no harm."""
        flowing = self.passive and not self.campaign.is_quiet(now)
        if self._now is not None and (self.probing or flowing):
            self.campaign.seconds += now - self._now
        self._now, order = now, self.switch.order
        whole = not self.awaited(now)
        switched = self.deployment.resolve(now)
        if self.phase is Phase.IDLE and order.gain and not order.early:
            self.phase = Phase.DEPLOYED
        if self.phase is Phase.IDLE and self._auto_start and whole:
            self.start()
        if self.passive and self.attempt is None:
            self.attempt = self.campaign.passive_attempt(self.candidate, now)
        if self.phase is Phase.COLLECTING:
            self._collect(now, whole)
        elif self.phase is Phase.READY and self._auto_deploy and (whole or self.passive):
            self.deploy(now)
        elif self.phase is Phase.SWITCHING and switched is not None:
            self._switched(switched)
        elif self.phase is Phase.WATCHING:
            self._watch(now)

    def on_result(self, attempt: Attempt, result: Result, now: float) -> None:
        """Take in what an attempt found."""
        if attempt is not self.attempt:
            return
        self.attempt = None
        gain, seconds = result.outcome.gain, f'{self.campaign.seconds:.3g} s'
        if self.passive:
            self._overheard(result)
        elif self.phase is not Phase.COLLECTING or not self._begun:
            return
        elif self.campaign.is_enough(attempt, result):
            self._conclude(result)
        elif gain is None:
            self._not_yet(attempt, result)
        elif self._catching and self.switch.offer is None and gain.method == 'robust':
            self.deployment.keep(gain, f'early, from {seconds} of data')
            self.switch.propose(gain, True, now)
        else:
            self._voice.info(
                f'With {seconds} of data the cost is known to {result.spread:.1%}, and '
                f'{self._fleet.live.tolerance:.1%} is wanted. Probing goes on.'
            )

    def start(self) -> Answer:
        """Begin to probe as soon as the fleet is whole."""
        if self.phase in (Phase.SWITCHING, Phase.WATCHING):
            return False, f'The learner is still {self.phase.value}. Wait, or call `rollback`.'
        if self.switch.order.stopped:
            return False, 'The fleet is stopped. Call `resume` first.'
        if self.phase is not Phase.COLLECTING:
            self.phase, self._begun = Phase.COLLECTING, False
        sizes = listing(f'{s.label} ±{s.amplitude:g}' for s in self._fleet.inputs)
        return True, f'Probing {sizes}, once every state and controller is heard.'

    def deploy(self, now: float) -> Answer:
        """Switch the fleet to the candidate."""
        gain = self.candidate
        if self.phase in (Phase.SWITCHING, Phase.WATCHING):
            return True, f'The learner is already {self.phase.value}.'
        if gain is None or (self.phase is Phase.COLLECTING and not self.passive):
            return False, f'There is no gain to deploy: the phase is {self.phase.value}.'
        if self.switch.order.stopped:
            return False, 'The fleet is stopped. Call `resume` first.'
        if self.passive and self.result is not None:
            self.switch.commit(gain, False, now)
            self.phase = Phase.DEPLOYED
            return True, f'No controller is running. One that starts will use gain {gain.id}.'
        if gain is self._options.gain:
            self.deployment.keep(gain, 'given')
        self.switch.propose(gain, False, now)
        self.phase = Phase.SWITCHING
        return True, f'Offered gain {gain.id}. It takes over once every controller acknowledges it.'

    def rollback(self, now: float) -> Answer:
        """Return to the gain before the last switch."""
        if self.switch.order.gain is None:
            return False, 'No gain has been deployed, so there is nothing to roll back.'
        self.phase, self.probing = Phase.ROLLED_BACK, False
        self.candidate = self.attempt = None
        return True, self.deployment.roll_back(now)

    def _lacks_gain(self) -> bool:
        order, reports = self.switch.order, self.switch.reports.values()
        return order.early or not (order.gain or any(report.gain for report in reports))

    def _collect(self, now: float, whole: bool) -> None:
        given, order = self._options.gain, self.switch.order
        if whole and not self._begun and self.switch.offer is None:
            if given and order.gain is None:
                self.deployment.keep(given, 'given')
                self.switch.propose(given, False, now)
            else:
                self.campaign = Campaign(self._fleet, self._options.method, self.rate)
                self._begun, self.attempt = True, None
                self._catching = self._catch and self._lacks_gain()
                least, most = self.campaign.span()
                span = f' for {least:.3g} to {most:.3g} s' if self.rate else ''
                self._voice.info(f'Probing {len(self.switch.controllers)} agents{span}.')
        self.probing = whole and self._begun
        if self._begun and self.attempt is None:
            rival = None if order.early else self.deployment.in_force()
            catch = self._catching
            self.attempt = self.campaign.attempt(rival, catch, catch and order.gain is None)

    def _not_yet(self, attempt: Attempt, result: Result) -> None:
        campaign, order = self.campaign, self.switch.order
        if self._catching and order.gain is None:
            campaign.keep_pace(result)
        if campaign.seconds >= campaign.span()[0]:
            refusal = result.outcome.refusal
            self._voice.info(f'No gain yet from {campaign.seconds:.3g} s of data: {refusal}')
        # A simulated plant is linear everywhere, and its bag must hold what was learned from.
        spoilt = order.early and not attempt.early and not self._options.lock_step
        if spoilt and campaign.forget_runaway():
            self._voice.info('Collecting afresh, without the data from before the fleet was held.')

    def _conclude(self, result: Result) -> None:
        self.result, self.probing, self.switch.offer = result, False, None
        gain = result.outcome.gain
        if gain is None:
            self.phase, self.candidate = Phase.REFUSED, None
            self._voice.warning(f'No gain: {result.outcome.refusal}')
        elif result.rival_wins and not self.passive:
            self.phase, self.candidate = Phase.DEPLOYED, None
            self._voice.info(
                'The gain in force does as well as the new one on this data. It stays.'
            )
        else:
            self.phase, self.candidate = Phase.READY, gain
            self.deployment.keep(gain, 'learned')
            if not self._options.lock_step:
                self.deployment.promote(gain)
            if not self._auto_deploy:
                self._voice.info(f'Gain {gain.id} is ready. Call `deploy` to switch to it.')

    def _overheard(self, result: Result) -> None:
        """Take a result of passive data, unless it is less certain than the gain before it."""
        best = self.result
        if best is not None and best.outcome.gain is not None:
            bar = max(best.spread, self._fleet.live.tolerance)
            if result.outcome.gain is None or result.spread > bar:
                self._voice.info(f'Later data gives no better gain than {best.outcome.gain.id}.')
                return
        self._conclude(result)

    def _switched(self, switched: bool) -> None:
        learned = self.result is not None and self.result.outcome.gain is self.candidate
        if switched:
            self.phase = Phase.WATCHING if learned else Phase.DEPLOYED
        else:
            self.phase = Phase.READY if learned else Phase.IDLE

    def _watch(self, now: float) -> None:
        assert self.result is not None
        silent = not self._options.lock_step and any(
            now - source.received > self.sensors.timeout and not source.is_setpoint
            for source in self.sensors.sources
        )
        if silent or self.switch.absent(now) or self.switch.order.stopped:
            self.deployment.watch = None  # The gain is not to blame. Predict afresh afterwards.
            return
        passed = self.deployment.observe(self.result, now)
        if passed:
            self.phase = Phase.DEPLOYED
            self._voice.info(f'The fleet behaves as predicted under gain {self.switch.order.gain}.')
        elif passed is not None:
            self.rollback(now)
