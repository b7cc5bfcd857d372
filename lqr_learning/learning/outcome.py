"""What learning or checking a gain gives back."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from lqr_learning.arrays import Array
from lqr_learning.errors import Refusal
from lqr_learning.gain import Gain
from lqr_learning.learning.model import Model, Prediction, Spectrum


@dataclass(frozen=True, eq=False)
class Outcome:
    """A gain or a refusal, with whatever was found on the way to it.

    `history` has α and λmax(P) for each iteration. `evidence` is plain JSON data.
    `centralized` is the optimal gain on all the states of the `model`.
    """

    gain: Gain | None
    refusal: Refusal | None
    evidence: Mapping[str, Any] = field(default_factory=dict)
    model: Model | None = None
    history: tuple[tuple[float, float], ...] = ()
    prediction: Prediction | None = None
    spectrum: Spectrum | None = None
    centralized: Array | None = None

    @classmethod
    def refused(cls, refusal: Refusal) -> Outcome:
        """Return the outcome of a refusal that came before any evidence."""
        verdict = {'verdict': 'refused', 'cause': refusal.cause.value, 'reason': str(refusal)}
        return cls(None, refusal, verdict)

    def warned(self, warnings: Iterable[str]) -> Outcome:
        """Return the outcome with further warnings."""
        evidence = {**self.evidence, 'warnings': [*self.evidence.get('warnings', ()), *warnings]}
        gain = self.gain and replace(self.gain, evidence=evidence)
        return replace(self, gain=gain, evidence=evidence)

    def overruled(self, refusal: Refusal) -> Outcome:
        """Return the outcome with this refusal in place of its verdict."""
        evidence = {**self.evidence, **self.refused(refusal).evidence}
        return replace(self, gain=None, refusal=refusal, evidence=evidence)

    def require_gain(self) -> Gain:
        """Return the gain, or raise the refusal."""
        if self.refusal is not None:
            raise self.refusal
        assert self.gain is not None
        return self.gain
