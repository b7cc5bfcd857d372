"""The topics that the nodes add to those of the signals, and the check of users' ROS names."""

from __future__ import annotations

import re
from dataclasses import dataclass

from lqr_learning.errors import InputError
from lqr_learning.fleet import Fleet
from lqr_learning.recordings.fields import by_topic, in_namespace

CLOCK = '/clock'
DIAGNOSTICS = '/diagnostics'

_TOKEN = re.compile(r'(?!.*__)[A-Za-z_][A-Za-z0-9_]{0,199}')
_RULE = 'Use letters, digits and single underscores, and do not start with a digit.'


@dataclass(frozen=True)
class Names:
    """The nodes are in `namespace`, and meet on the topics under `shared`."""

    namespace: str
    shared: str

    @property
    def order(self) -> str:
        """The topic of the bulletins."""
        return f'{self.shared}/lqr_learning/order'

    @property
    def status(self) -> str:
        """The topic of the controllers' reports."""
        return f'{self.shared}/lqr_learning/status'

    @property
    def advance(self) -> str:
        """The topic on which a simulation is granted time."""
        return f'{self.shared}/lqr_learning/advance'

    def gain(self, agent: str) -> str:
        """Return the topic of the gain in force."""
        return f'{self.namespace}/{agent}/gain'

    def offer(self, agent: str) -> str:
        """Return the topic of the gain that the agent is asked to hold ready."""
        return f'{self.shared}/{agent}/gain_offer'

    def plant(self, agent: str) -> str:
        """Return the topic on which a simulator tells the others how it acts on them."""
        return f'{self.shared}/{agent}/plant'


def place(fleet: Fleet, ros_namespace: str) -> tuple[Fleet, Names]:
    """Return the fleet as a node in a ROS namespace sees it, and the names that go with it.

    A fleet with only absolute topics and no `namespace` is the same fleet from everywhere. Its
    nodes meet at the root, so each may run in its own robot's namespace and still hear a stop.
    """
    require_ros_names(fleet)
    placed = in_namespace(fleet, ros_namespace)
    before, after = (list(by_topic([*each.states, *each.inputs])) for each in (fleet, placed))
    is_anchored = before == after and not fleet.namespace
    return placed, Names(placed.namespace, '' if is_anchored else placed.namespace)


def require_ros_names(fleet: Fleet) -> None:
    """Raise an error unless ROS accepts the fleet's agents and topics as names."""
    source = fleet.path or 'fleet'
    for agent in fleet.agents:
        if not _TOKEN.fullmatch(agent.name):
            raise InputError(
                f'{source}: agents: {agent.name!r} cannot be part of a ROS name. {_RULE}'
            )
    topics = [(signal, signal.topic) for signal in (*fleet.states, *fleet.inputs)]
    topics += [(signal, signal.applied_topic) for signal in fleet.inputs]
    for signal, topic in topics + [(state, state.setpoint_topic) for state in fleet.states]:
        if topic and not all(map(_TOKEN.fullmatch, topic.removeprefix('/').split('/'))):
            raise InputError(f'{source}: {signal.label}: {topic!r} is not a ROS topic. {_RULE}')
