"""The learner without ROS: it turns calls, messages and the time into events of `phases`."""

from __future__ import annotations

import math
from typing import Any

from lqr_learning.control.cache import Shelf
from lqr_learning.control.history import History
from lqr_learning.control.membership import Membership
from lqr_learning.control.order import GainRef, Stop
from lqr_learning.control.parcel import completed, ref_of
from lqr_learning.control.protocol import LEASE, Answer, Status
from lqr_learning.errors import listing
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.supervision.archive import Archive
from lqr_learning.supervision.attempt import Attempt, Result
from lqr_learning.supervision.campaign import Campaign
from lqr_learning.supervision.intake import Arrival
from lqr_learning.supervision.options import Options
from lqr_learning.supervision.phases import TRANSITIONS, Event, Phase
from lqr_learning.supervision.probing import Probing
from lqr_learning.supervision.readings import Readings
from lqr_learning.supervision.roster import Roster
from lqr_learning.supervision.switch import Switch
from lqr_learning.supervision.trial import Trial
from lqr_learning.supervision.voice import Voice

# A learner that has not run for this many seconds has slept, and may have missed anything.
SLEPT = 2 * LEASE

_STOPPED = False, 'The fleet is stopped. Call `resume` first.'


class Supervisor:
    """Decides when to probe, what to deploy and when to roll back.

    The caller runs `attempt` whenever one is set, on any thread, and hands back its result.
    `candidate` is the gain that `deploy` would switch to, and `result` the last word of learning.
    `now` is the loop's time and `wall` the wall clock's. A call counts from the last `tick`.
    """

    def __init__(
        self, fleet: Fleet, options: Options, history: History, voice: Voice, shelf: Shelf
    ) -> None:
        self.lock_step = lock_step = options.lock_step
        self.membership = Membership(fleet, shelf)
        self.roster = Roster(fleet, self.membership.sender, math.inf if lock_step else LEASE)
        self.archive = Archive(history, voice)
        timeout = None if lock_step else fleet.live.switch_timeout
        self.switch = Switch(self.membership, self.roster, self.archive, voice, timeout)
        self.readings = Readings(fleet, options)
        self.campaign = Campaign(fleet, options)
        self.trial: Trial | None = None
        self.phase = Phase.IDLE
        self.probe = 0.0
        self.attempt: Attempt | None = None
        self.result: Result | None = None
        self.candidate = self._given = options.gain and completed(options.gain, fleet)
        self._fleet, self._options, self._voice = fleet, options, voice
        self._auto_start = fleet.live.auto_start or lock_step
        self._auto_deploy = fleet.live.auto_deploy or lock_step
        self._probing: Probing | None = None
        self._recording = self._is_learned = False
        self._now = self._wall = -math.inf
        self._awake, self._woke = math.inf, -math.inf

    @property
    def passive(self) -> bool:
        """No controller has ever answered, so the learner learns from what it overhears."""
        return not self.roster.reports and not self._options.lock_step

    def in_force(self) -> Gain | None:
        """Return the ordered gain, from the history if it was deployed before a restart."""
        return self.archive.find(self.switch.choice.in_force)

    def awaited(self, now: float, wall: float) -> list[str]:
        """Return what keeps the fleet from being probed, switched or watched."""
        stopped = ['the fleet is stopped until `resume`'] if self.membership.order.stopped else []
        watching = self.phase is Phase.WATCHING
        lacking = self.readings.doubts if watching else self.readings.faults
        # A state that the learner misses too would be named again by each controller.
        missed = lacking(now) or self.roster.hindrances(wall)
        intrusions = self.roster.intrusions(wall) if watching else []
        woken = ['the learner has slept, and listens anew'] if wall - self._woke < SLEPT else []
        return self.roster.absences(wall) + missed + intrusions + woken + stopped

    def start(self) -> Answer:
        """Begin to probe as soon as the fleet is whole."""
        if not self._allows(Event.START):
            return False, f'The learner is still {self.phase.value}. Wait, or call `rollback`.'
        if self.membership.order.stopped:
            return _STOPPED
        self._fire(Event.START)
        sizes = listing(f'{s.label} ±{s.amplitude:g}' for s in self._fleet.inputs)
        return True, f'Probing {sizes}, once every state and controller is heard.'

    def cancel(self) -> Answer:
        """End the probing, and leave the gain in force as it is."""
        self._auto_start = False
        if not self._allows(Event.CANCEL):
            return False, f'There is no probing to end: the phase is {self.phase.value}.'
        self._fire(Event.CANCEL)
        gain = self.switch.choice.in_force
        kept = f'Gain {gain.id} stays in force' if gain else 'The controllers run what they ran'
        return True, f'Probing has ended. {kept}.'

    def deploy(self) -> Answer:
        """Switch the fleet to the candidate or, after a reboot, back to the last gain in force."""
        gain, last = self.candidate, self._to_restore()
        restoring = self.phase is Phase.WATCHING and self._has_strays()
        if self.phase in (Phase.SWITCHING, Phase.WATCHING) and not restoring:
            return True, f'The learner is already {self.phase.value}.'
        ref = last or (gain and ref_of(gain))
        if not ref or not self._allows(Event.OFFER):
            return False, f'There is no gain to deploy: the phase is {self.phase.value}.'
        if self.membership.order.stopped:
            return _STOPPED
        if self.passive and not last and gain is not self._given:
            self._fire(Event.DECREE)
            self.switch.commit(ref, False, self._now)
            return True, f'No controller is running. One that starts will use gain {ref.id}.'
        self._fire(Event.OFFER)
        self._is_learned = not last and gain is not self._given and self.result is not None
        if last or gain is None:
            self.candidate = None
            self.switch.propose(self.archive.find(ref), ref, False, self._wall)
        else:
            self._offer(gain)
        return True, f'Offered gain {ref.id}. It takes over once every controller acknowledges it.'

    def stop_report(self, stop: Stop) -> Answer:
        """Say who has confirmed a stop so far. The stop stands whether or not all have."""
        unaware, released = self.roster.unaware(stop), self.membership.order.released
        aware = [agent for agent in self.roster.agents if agent not in unaware]
        most = len(self.roster.agents)
        if unaware:
            text = (
                f'The stop is NOT confirmed by {listing(unaware, most)}, which may still be '
                'driving. It is repeated until `resume`.'
            )
        else:
            text = 'The stop is ordered.' if released else 'The fleet is stopped until `resume`.'
        text += f' Confirmed by {listing(aware, most)}.' if aware else ''
        if released:
            text += f' It does not hold {listing(sorted(released), most)}, which an operator has.'
        return True, text

    def rollback(self) -> Answer:
        """Withdraw the gain on offer, or else return to the gain before the last switch."""
        choice = self.switch.choice
        if not self._allows(Event.ROLLBACK):
            return False, 'The last call was a rollback already, so nothing changes.'
        if self.switch.offer is not None:
            text = self.switch.withdraw()
        elif choice.can_undo:
            text, self.candidate = self.switch.undo(self._now), None
        elif last := self.membership.order.remembered.in_force:
            return False, f'No gain is in force since the restart. `deploy` brings back {last.id}.'
        elif choice.in_force is not None:
            return False, f'There is no earlier gain to return to. Gain {choice.in_force.id} stays.'
        else:
            return False, 'No deployed gain is in force, so there is nothing to roll back.'
        self._fire(Event.ROLLBACK)
        self._voice.warning(text)
        return True, text

    def hear(self, text: str, wall: float) -> None:
        """Take in a message of the order or the status topic."""
        self._notice_sleep(wall)
        message = self.membership.hear(text, wall)
        if isinstance(message, Status):
            self.roster.hear(message, wall)
        elif message is not None and message.probe is not None:
            self.membership.note('a second learner is running for this fleet', wall)

    def receive(self, topic: str, message: Any, receive_ns: int, now: float, wall: float) -> None:
        """Take in a message of a state, command or setpoint topic."""
        self.readings.update(topic, message, now)
        if topic not in self.campaign.data.topics:
            return
        if self.passive or (self._probing and self._options.lock_step):
            self.campaign.add(topic, message, receive_ns, wall)
        elif self._probing:
            self._probing.intake.add(Arrival(topic, message, receive_ns, wall), now)

    def tick(self, now: float, wall: float) -> None:
        """Move on. Calling it again for the same time does no harm."""
        self._notice_sleep(wall)
        overhearing = self.passive and not self.campaign.is_quiet(wall)
        if (self._recording or overhearing) and self._now > -math.inf:
            self.campaign.seconds += now - self._now
        self._now, self._wall = now, wall
        whole, choice = not self.awaited(now, wall), self.switch.choice
        if self.phase is Phase.IDLE and choice.in_force and not choice.is_provisional:
            self._fire(Event.ADOPTED)
        if self.phase is Phase.IDLE and self._auto_start and whole:
            self.start()
        if self.passive and self.attempt is None and self._allows(Event.LEARNED):
            self.attempt = self.campaign.passive_attempt(self.candidate, wall)
        if self.phase is Phase.COLLECTING:
            self._collect(whole)
        elif self.phase is Phase.READY and self._auto_deploy and (whole or self.passive):
            self.deploy()
        elif self.phase is Phase.SWITCHING:
            self._await_switch()
        elif self.phase is Phase.WATCHING:
            self._watch(whole)

    def on_result(self, attempt: Attempt, result: Result) -> None:
        """Take in what an attempt found."""
        if attempt is not self.attempt:
            return
        self.attempt = None
        if self.passive:
            self._overheard(result)
        elif self._probing and self.campaign.is_enough(attempt, result):
            self._conclude(result)
        elif self._probing:
            self._probing.go_on(attempt, result, self._wall)

    def _notice_sleep(self, wall: float) -> None:
        slept, self._awake = wall - self._awake > SLEPT and not self.lock_step, wall
        if slept:
            self.membership.wake(wall)
            self._woke = wall

    def _to_restore(self) -> GainRef | None:
        """Return the gain that was in force before a reboot, unless the candidate is a new one."""
        choice, gain = self.membership.order.remembered, self.candidate
        outdated = (
            gain is self._given and gain and ref_of(gain) in choice.replaced + choice.rejected
        )
        return choice.in_force if gain is None or outdated else None

    def _has_strays(self) -> bool:
        return any(gain != self.switch.choice.in_force for gain in self.roster.running()) and bool(
            self.roster.intrusions(self._wall)
        )

    def _allows(self, event: Event) -> bool:
        return event in TRANSITIONS[self.phase]

    def _fire(self, event: Event) -> None:
        """Change the phase, and end the work of the one that is left."""
        before, self.phase = self.phase, TRANSITIONS[self.phase][event]
        if self.phase is not before:
            self.attempt = self._probing = self.switch.offer = None
            self.probe, self._recording = 0.0, False
        if self.phase in (Phase.COLLECTING, Phase.SWITCHING):
            self.trial = None

    def _offer(self, gain: Gain) -> None:
        if gain is self._given:
            self.archive.keep(gain, 'given', self.switch.choice)
        self.switch.propose(gain, ref_of(gain), False, self._wall)

    def _collect(self, whole: bool) -> None:
        self.switch.carry_on(self._now, self._wall)
        if self._probing is None and whole and self.switch.offer is None:
            self._begin_probing()
        if self._probing is None:
            return
        self.probe = self._probing.boost if whole else 0.0
        self._recording = whole and not self.roster.unconnected(self._wall)
        self._probing.record(self._recording, self._now)
        if self._recording:
            self.campaign.note_errors(self.readings.sensors, self._now)
        self.attempt = self.attempt or self._probing.attempt()

    def _begin_probing(self) -> None:
        choice, reports = self.switch.choice, self.roster.reports.values()
        if choice.in_force is None and self._offer_a_footing():
            return
        is_held = choice.in_force or any(report.gain for report in reports)
        catching = self._options.may_catch(self._fleet) and (choice.is_provisional or not is_held)
        self.campaign, self.attempt = Campaign(self._fleet, self._options, self.campaign), None
        parts = self.campaign, self.switch, self.archive, self._voice
        self._probing = Probing(self._fleet, self._options, *parts, catching)

    def _offer_a_footing(self) -> bool:
        """Offer a gain to probe on top of, if the user gave one, and tell whether there was one.

        After a reboot, the last gain in force stands in for a file that it had replaced.
        """
        latest, given = self.switch.latest, self._given
        last = latest.in_force
        if given and ref_of(given) not in latest.rejected + (latest.replaced if last else ()):
            self._offer(given)
        elif last and (given or any(report.outdated for report in self.roster.reports.values())):
            self.switch.propose(self.archive.find(last), last, False, self._wall)
        return self.switch.offer is not None

    def _conclude(self, result: Result) -> None:
        self.result, gain = result, result.outcome.gain
        self.candidate = None
        if gain is None:
            self._fire(Event.REFUSED)
            self._voice.warning(f'No gain: {result.outcome.refusal}')
        elif result.rival_wins and not self.passive:
            self._fire(Event.NO_BETTER)
            self._voice.info('The gain in force does as well as the new one. It stays.')
        else:
            self._fire(Event.LEARNED)
            self.candidate = gain
            self.archive.keep(gain, 'learned', self.switch.choice)
            if not self._options.lock_step:
                self.archive.promote(gain)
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

    def _await_switch(self) -> None:
        before = self.switch.choice
        self.switch.carry_on(self._now, self._wall)
        if self.switch.offer is not None:
            return
        choice, result = self.switch.choice, self.result
        if result is None or not self._is_learned:
            self._fire(Event.GIVEN_LAPSED if choice == before else Event.GIVEN_SWITCHED)
        elif choice == before:
            self._fire(Event.LAPSED)
        else:
            self._fire(Event.SWITCHED)
            self.trial = Trial(self._fleet, self.readings.sensors, result, choice, self.switch.due)

    def _watch(self, whole: bool) -> None:
        trial = self.trial
        assert trial is not None
        if trial.choice != self.switch.latest:
            self._fire(Event.ADOPTED)
            return
        trial.observe(whole, self._now)
        if trial.complaint:
            self._voice.warning(f'The fleet does worse than predicted: {trial.complaint}.')
            if not self.rollback()[0]:
                self._fire(Event.ADOPTED)
        elif trial.passed and trial.choice.gain:
            self._fire(Event.PASSED)
            self._voice.info(f'The fleet behaves as predicted under gain {trial.choice.gain.id}.')
