"""The topics that the nodes add to those of the signals, and the check of users' ROS names."""

from __future__ import annotations

import re

from lqr_learning.errors import InputError
from lqr_learning.fleet import Fleet

ORDER = '/lqr_learning/order'
STATUS = '/lqr_learning/status'
ADVANCE = '/lqr_learning/advance'
DIAGNOSTICS = '/diagnostics'

_TOKEN = re.compile(r'(?!.*__)[A-Za-z_][A-Za-z0-9_]{0,199}')
_RULE = 'Use letters, digits and single underscores, and do not start with a digit.'


def gain_topic(agent: str) -> str:
    """Return the topic of the gain in force."""
    return f'/{agent}/gain'


def offer_topic(agent: str) -> str:
    """Return the topic of the gain that the agent is asked to hold ready."""
    return f'/{agent}/gain_offer'


def plant_topic(agent: str) -> str:
    """Return the topic on which a simulator tells the others how it acts on them."""
    return f'/{agent}/plant'


def require_ros_names(fleet: Fleet) -> None:
    """Raise an error unless ROS accepts the fleet's agents and topics as names."""
    source = fleet.path or 'fleet'
    for agent in fleet.agents:
        if not _TOKEN.fullmatch(agent.name):
            raise InputError(
                f'{source}: agents: {agent.name!r} cannot be part of a ROS name. {_RULE}'
            )
    topics = [(signal, signal.topic) for signal in (*fleet.states, *fleet.inputs)]
    for signal, topic in topics + [(state, state.setpoint_topic) for state in fleet.states]:
        if topic and not all(map(_TOKEN.fullmatch, topic.removeprefix('/').split('/'))):
            raise InputError(f'{source}: {signal.label}: {topic!r} is not a ROS topic. {_RULE}')
