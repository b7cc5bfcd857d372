"""The `cost`, `control` and `learning` sections: what the gain is designed for, and how."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from lqr_learning.fleet.setting import COUNT, MATRIX, NON_NEGATIVE, POSITIVE, TEXT, setting

METHODS = ('robust', 'paper', 'local')


@dataclass(frozen=True)
class CostSettings:
    """The weights as written. Each of Q, R and W is a number, a diagonal or a matrix."""

    Q: Any = setting(MATRIX, 1, 'Weight on the states; positive semidefinite.')
    R: Any = setting(MATRIX, 1, 'Weight on the inputs; positive definite.')
    disturbance: Any = setting(MATRIX, 1, 'W, the covariance of what upsets the states.')
    differences: Any = setting(
        {'type': ['number', 'object'], 'minimum': 0, 'additionalProperties': NON_NEGATIVE},
        None,
        'Adds w·(eᵢ − eⱼ)² for the errors of like-named states of linked agents: one w for all '
        'names, or `{name: w}`.',
    )


@dataclass(frozen=True)
class ControlSettings:
    """The loop as it will run."""

    rate: float | None = setting(POSITIVE, None, "Loop rate. Default: the recording's.", 'Hz')
    period: float | None = setting(
        POSITIVE, None, 'Time between commands, in place of `rate`.', 's'
    )
    delay: float | None = setting(
        NON_NEGATIVE,
        None,
        'From measuring a state to sending its command. Default: one period.',
        's',
    )
    link_delay: float = setting(
        NON_NEGATIVE,
        0.0,
        "A neighbour's sample may be up to this much older than an agent's own.",
        's',
    )
    string_stable: str | None = setting(
        TEXT,
        None,
        'A state whose motion no agent may amplify along the one-way links, at any frequency.',
    )
    law: str = setting(
        {'enum': ['auto', 'static', 'dynamic']},
        'auto',
        '`static` is a gain alone, and `dynamic` a law with memory. `auto` is static where the '
        'measured states suffice and none has `integral`.',
    )


@dataclass(frozen=True)
class LearningSettings:
    """The method and its constants."""

    method: str = setting(
        {'enum': list(METHODS)}, 'robust', '`robust`, `paper`, or `local` for a large fleet.'
    )
    window: float | None = setting(
        POSITIVE, None, 'Length of the integration windows. Default: from the data.', 's'
    )
    lag: float | None = setting(
        NON_NEGATIVE, None, 'From a logged command to its effect. Default: from the data.', 's'
    )
    alpha0: float | None = setting(
        POSITIVE, None, 'α₀, the first damping. Default: from the data.', '1/s'
    )
    eta: float | None = setting(
        POSITIVE, None, 'η, the step of α in `paper`. Default: a small part of α₀.', '1/s'
    )
    sigma: float | None = setting(
        POSITIVE, None, 'σ, the largest change of P in one iteration of `paper`.'
    )
    c: float = setting(POSITIVE, 100.0, "c, the lower bound on P and D in the paper's SDP.")
    solver: str = setting({'enum': ['clarabel', 'scs']}, 'clarabel', '`clarabel` or `scs`.')
    budget: int = setting(COUNT, 2000, 'Most iterations of the damped policy iteration.')
