"""Learn distributed feedback gains for coupled machines from their states and inputs.

The names here are the whole public API. They load on first use, so that a controller or `--help`
does not pay for the learner's libraries.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from lqr_learning.errors import Cause, InputError, LqrLearningError, Refusal

if TYPE_CHECKING:
    from lqr_learning.api import (
        LqrResult,
        check,
        init,
        inspect,
        law_system,
        learn,
        learn_lqr,
        plant_system,
        simulate,
    )
    from lqr_learning.control.fleet_law import Law
    from lqr_learning.fleet import Fleet, load_fleet, parse_fleet
    from lqr_learning.gain import Gain, load_gain, save_gain
    from lqr_learning.gain.export import export_gain
    from lqr_learning.recordings.from_arrays import recording_from_arrays
    from lqr_learning.recordings.recording import Recording

__all__ = [
    'Cause',
    'Fleet',
    'Gain',
    'InputError',
    'Law',
    'LqrLearningError',
    'LqrResult',
    'Recording',
    'Refusal',
    'check',
    'export_gain',
    'init',
    'inspect',
    'law_system',
    'learn',
    'learn_lqr',
    'load_fleet',
    'load_gain',
    'parse_fleet',
    'plant_system',
    'recording_from_arrays',
    'save_gain',
    'simulate',
]

_HOMES = {
    'api': (
        'LqrResult',
        'check',
        'init',
        'inspect',
        'law_system',
        'learn',
        'learn_lqr',
        'plant_system',
        'simulate',
    ),
    'control.fleet_law': ('Law',),
    'fleet': ('Fleet', 'load_fleet', 'parse_fleet'),
    'gain': ('Gain', 'load_gain', 'save_gain'),
    'gain.export': ('export_gain',),
    'recordings.from_arrays': ('recording_from_arrays',),
    'recordings.recording': ('Recording',),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f'{__name__}.{module}'), name)
    raise AttributeError(f'module {__name__!r} has no attribute {name!r}')


def __dir__() -> list[str]:
    return list(__all__)
