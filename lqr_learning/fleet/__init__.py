"""What the user declares: agents, signals, graphs, weights and settings."""

from lqr_learning.fleet.base import Base
from lqr_learning.fleet.fleet import Agent, Fleet
from lqr_learning.fleet.load import find_fleet_file, load_fleet, parse_fleet
from lqr_learning.fleet.signals import Input, Signal, State

__all__ = [
    'Agent',
    'Base',
    'Fleet',
    'Input',
    'Signal',
    'State',
    'find_fleet_file',
    'load_fleet',
    'parse_fleet',
]
