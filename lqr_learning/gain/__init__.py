"""What the user gets back: the gain and its file."""

from lqr_learning.gain.file import dump_gain, load_gain, parse_gain, save_gain
from lqr_learning.gain.gain import AgentGain, Fallback, Gain
from lqr_learning.gain.memory import Memory

__all__ = [
    'AgentGain',
    'Fallback',
    'Gain',
    'Memory',
    'dump_gain',
    'load_gain',
    'parse_gain',
    'save_gain',
]
