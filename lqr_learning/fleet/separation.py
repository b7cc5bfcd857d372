"""The `separation` section: how far apart the robots stay."""

from __future__ import annotations

from dataclasses import dataclass

from lqr_learning.fleet.setting import POSITIVE, setting


@dataclass(frozen=True)
class Separation:
    """What each controller's guard keeps to."""

    distance: float = setting(POSITIVE, None, 'Robots stay this far apart, centre to centre.', 'm')
    among: str = setting(
        {'enum': ['edges', 'all']},
        'edges',
        "Whose places a guard hears: those that `edges` allows, or every robot's.",
    )
