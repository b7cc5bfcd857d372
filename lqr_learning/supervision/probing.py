"""The work of the phase `collecting`: probe while the fleet is whole, and catch one that falls."""

from __future__ import annotations

from lqr_learning.errors import InputError
from lqr_learning.fleet import Fleet
from lqr_learning.recordings.fields import by_topic
from lqr_learning.supervision.archive import Archive
from lqr_learning.supervision.attempt import Attempt, Result
from lqr_learning.supervision.campaign import Campaign
from lqr_learning.supervision.intake import Intake
from lqr_learning.supervision.options import Options
from lqr_learning.supervision.switch import Switch
from lqr_learning.supervision.voice import Voice


class Probing:
    """Runs one campaign. If it is catching, it offers early gains on the way."""

    def __init__(
        self,
        fleet: Fleet,
        options: Options,
        campaign: Campaign,
        switch: Switch,
        archive: Archive,
        voice: Voice,
        catching: bool,
    ) -> None:
        self._campaign = campaign
        self.intake = Intake(
            by_topic(s.as_applied for s in fleet.inputs), options.timeout_of(fleet)
        )
        self._fleet, self._options, self._switch = fleet, options, switch
        self._archive, self._voice, self._catching = archive, voice, catching
        self._unreadable: set[str] = set()
        least, most = self._campaign.span()
        span = f' for {least:.3g} to {most:.3g} s' if options.rate_of(fleet) else ''
        voice.info(f'Probing {sum(bool(agent.inputs) for agent in fleet.agents)} agents{span}.')

    @property
    def boost(self) -> float:
        """The multiple of the probe. It is raised only until a gain holds the fleet."""
        return self._campaign.boost if self._is_loose else 1.0

    @property
    def _is_loose(self) -> bool:
        return self._catching and self._switch.choice.in_force is None

    def record(self, whole: bool, now: float) -> None:
        """Add to the data what the intake lets through."""
        for arrival in self.intake.release(whole, now):
            try:
                self._campaign.add(*arrival)
            except InputError as error:
                if arrival.topic not in self._unreadable:
                    self._unreadable.add(arrival.topic)
                    self._voice.warning(str(error))

    def attempt(self) -> Attempt | None:
        """Return an attempt if one is due."""
        choice = self._switch.choice
        rival = None if choice.is_provisional else self._archive.find(choice.in_force)
        return self._campaign.attempt(rival, self._catching, self._is_loose)

    def go_on(self, attempt: Attempt, result: Result, wall: float) -> None:
        """Make use of a result with which probing cannot end."""
        gain, seconds = result.outcome.gain, f'{self._campaign.seconds:.3g} s'
        if gain is None:
            self._after_refusal(attempt, result)
        elif self._catching and self._switch.offer is None and gain.method != 'paper':
            ref = self._archive.keep(gain, f'early, from {seconds} of data', self._switch.choice)
            self._switch.propose(gain, ref, True, wall)
        else:
            self._voice.info(
                f'With {seconds} of data the cost is known to {result.spread:.1%}, and '
                f'{self._fleet.live.tolerance:.1%} is wanted. Probing goes on.'
            )

    def _after_refusal(self, attempt: Attempt, result: Result) -> None:
        campaign = self._campaign
        if self._is_loose:
            campaign.keep_pace(result)
        if campaign.seconds >= campaign.span()[0]:
            refusal = result.outcome.refusal
            self._voice.info(f'No gain yet from {campaign.seconds:.3g} s of data: {refusal}')
        # A simulated plant is linear everywhere, and its bag must hold what was learned from.
        spoilt = self._switch.choice.is_provisional and not (
            attempt.early or self._options.lock_step
        )
        if spoilt and campaign.forget_runaway():
            self._voice.info('Collecting afresh, without the data from before the fleet was held.')
