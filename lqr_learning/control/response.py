"""How a robot's commands move it, fitted while it is probed with no model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from lqr_learning.arrays import Array
from lqr_learning.control.sensors import wrap
from lqr_learning.control.vectors import plus, turned

SMOOTHING = 1.0  # Seconds. Beside this, a robot's lag and the noise on its place are small.
# The response is known after this many seconds, once it explains this share of the motion.
LEAST_SECONDS, EXPLAINED = 2.0, 0.6
RECALL = 20.0  # Seconds. A push or a jump of the pose spoils the fit for about so long.
# A fit is sure once its standard error is within this share of the motion in every direction.
DOUBT = 0.4


class ResponseFit:
    """Least squares of a place's velocity, in the robot's own frame, on some of its commands.

    `matrix` is axes × commands, or None until it is known. `sure` is the last one that was known
    well along every axis.
    """

    def __init__(self, axes: int, commands: int, timeout: float) -> None:
        self.matrix: Array | None = None
        self.sure: Array | None = None
        self._timeout, self._seconds = timeout, 0.0
        self._before: tuple[float, Sequence[float], float] | None = None
        # The smoothed commands and then the velocities, and the means of their products.
        self._smooth: Array = np.zeros(commands + axes)
        self._products: Array = np.zeros((len(self._smooth),) * 2)

    @property
    def has_begun(self) -> bool:
        """Whether it has had a sample."""
        return self._before is not None

    def observe(
        self, place: Sequence[float], heading: float, sent: Sequence[float], now: float
    ) -> None:
        """Take in a sample, and the commands that have acted since the last."""
        before, self._before = self._before, (now, place, heading)
        if before is None or not 0 < (step := now - before[0]) <= self._timeout:
            return
        went = turned(plus(place, -1.0, before[1]), wrap(heading - before[2]) / 2 - heading)
        sample = [*sent, *(way / step for way in went)]
        self._smooth += step / (SMOOTHING + step) * (sample - self._smooth)
        self._products += (
            step / (RECALL + step) * (np.outer(self._smooth, self._smooth) - self._products)
        )
        self._seconds += step
        if self._seconds >= LEAST_SECONDS:
            self._fit(len(sent))

    def _fit(self, m: int) -> None:
        products = self._products
        matrix = np.linalg.lstsq(products[:m, :m], products[:m, m:], rcond=None)[0].T
        explained, whole = matrix @ products[:m, m:], np.trace(products[m:, m:])
        if np.trace(explained) > EXPLAINED * whole:
            self.matrix = matrix
            independent = min(self._seconds / 2, RECALL) / SMOOTHING
            variance = max(whole - np.trace(explained), 1e-6 * whole) / independent
            if variance < DOUBT**2 * np.linalg.eigvalsh(explained)[0]:
                self.sure = matrix
