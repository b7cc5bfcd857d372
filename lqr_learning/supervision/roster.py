"""The fleet's controllers, as the learner knows them from their reports."""

from __future__ import annotations

from collections.abc import Callable

from lqr_learning.control.order import GainRef, Order, Stop
from lqr_learning.control.protocol import Status
from lqr_learning.errors import listing
from lqr_learning.fleet import Fleet


class Roster:
    """Keeps each controller's last report, which counts for `lease` seconds on the wall clock.

    Only a report that names this `learner` counts. So the link works both ways, and the report is
    not one from a bag.
    """

    def __init__(self, fleet: Fleet, learner: str, lease: float) -> None:
        self.agents = [agent.name for agent in fleet.agents if agent.inputs]
        self.reports: dict[str, Status] = {}
        self._learner, self._lease = learner, lease
        self._answered: dict[str, float] = {}
        self._spoke: dict[str, float] = {}
        self._stops: dict[str, tuple[Stop, ...]] = {}

    def hear(self, status: Status, wall: float) -> None:
        """Take in a report."""
        if status.agent not in self.agents:
            return
        self._spoke[status.agent], self._stops[status.agent] = wall, status.order.stops
        if status.learner == self._learner:
            self.reports[status.agent], self._answered[status.agent] = status, wall
        elif status.listening:
            self._answered.pop(status.agent, None)  # It has restarted, so its last report is void.

    def absent(self, wall: float) -> list[str]:
        """Return the agents whose controllers cannot take part."""
        return self._lapsed(self._answered, self.agents, wall) + self._having(
            lambda report: report.listening, wall
        )

    def absences(self, wall: float) -> list[str]:
        """Return the same in words."""
        unanswered = self._lapsed(self._answered, self.agents, wall)
        silent = self._lapsed(self._spoke, unanswered, wall)
        groups = {
            'no controller is heard for': silent,
            'the learner is not heard by': [agent for agent in unanswered if agent not in silent],
            'a controller is starting for': self._having(lambda report: report.listening, wall),
        }
        return [f'{words} {listing(agents)}' for words, agents in groups.items() if agents]

    def hindrances(self, wall: float) -> list[str]:
        """Return which states and goals the controllers miss."""
        hindered = self._having(lambda report: bool(report.hindrance), wall)
        return [f'for the controller of {a}, {self.reports[a].hindrance}' for a in hindered]

    def intrusions(self, wall: float) -> list[str]:
        """Return where someone else keeps the fleet's gain from acting."""
        agents = self._having(lambda report: bool(report.intrusion), wall)
        return [f'at {agent}, {self.reports[agent].intrusion}' for agent in agents]

    def unaware(self, stop: Stop) -> list[str]:
        """Return the agents whose controllers have not confirmed a stop."""
        return [
            agent
            for agent in self.agents
            if not any(s.origin == stop.origin and s >= stop for s in self._stops.get(agent, ()))
        ]

    def unconnected(self, wall: float) -> list[str]:
        """Return the agents whose commands reach no robot."""
        return self._having(lambda report: not report.connected, wall)

    def lacking(self, gain: GainRef, wall: float) -> list[str]:
        """Return the agents whose controllers are there, and do not hold a gain."""
        return self._having(lambda report: gain not in report.holds, wall)

    def running(self) -> list[GainRef | None]:
        """Return the gain that each controller runs."""
        return [report.gain for report in self.reports.values()]

    def disagreements(self, order: Order, wall: float) -> list[str]:
        """Return which controllers do not run what the order asks for, and why."""
        wanted = order.choice.in_force
        if wanted is not None:
            strays = self._having(lambda report: report.gain != wanted, wall)
            return [f'gain {wanted.id} is not run by {listing(strays)}'] if strays else []
        without = self._having(lambda report: report.gain is None, wall)
        if without and self._having(lambda report: report.gain is not None, wall):
            return [f'some controllers run a gain, but not those of {listing(without)}']
        return []

    def all_confirm(self, order: Order, probe: float) -> bool:
        """Tell whether every controller has reported this order and this probe."""
        return len(self.reports) == len(self.agents) and all(
            report.order == order and report.probe == probe for report in self.reports.values()
        )

    def _lapsed(self, times: dict[str, float], agents: list[str], wall: float) -> list[str]:
        return [a for a in agents if a not in times or wall - times[a] > self._lease]

    def _having(self, test: Callable[[Status], bool], wall: float) -> list[str]:
        """Return the agents whose reports still count, and pass a test."""
        fresh = {agent for agent, then in self._answered.items() if wall - then <= self._lease}
        return [agent for agent in self.agents if agent in fresh and test(self.reports[agent])]
