"""Learn or check a law patch by patch, and widen the patches until the whole loop passes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from lqr_learning.errors import Cause, InputError, Refusal, listing
from lqr_learning.fleet import Fleet
from lqr_learning.gain import Gain
from lqr_learning.gain.gain import WIRING, law_id
from lqr_learning.gain.late import with_late_neighbours
from lqr_learning.learning.findings.evidence import gathered
from lqr_learning.learning.findings.warnings import about_couplings
from lqr_learning.learning.identify.model_set import about_mean_disturbances
from lqr_learning.learning.identify.windowed.identify import fit_windows
from lqr_learning.learning.identify.windowed.windows import sample_period
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.steps import Request, run_steps
from lqr_learning.learning.systems import Controller
from lqr_learning.learning.transforms.patches import findings
from lqr_learning.learning.transforms.patches.cover import CORE, Graph, Tile
from lqr_learning.learning.transforms.patches.cutting import cut
from lqr_learning.learning.transforms.patches.movers import Movers, find_movers, with_couplings
from lqr_learning.learning.transforms.patches.patch import Share
from lqr_learning.learning.transforms.patches.scope import (
    LARGEST,
    REACHES,
    about_free_shapes,
    largest,
    suits_patches,
)
from lqr_learning.learning.transforms.patches.workers import Workers
from lqr_learning.learning.validate import bias
from lqr_learning.progress import progress
from lqr_learning.recordings.recording import Recording

if TYPE_CHECKING:
    from lqr_learning.learning.transforms.patches.whole import Whole

# The squared share of the optimal gain that may fall outside a patch. The cost rises by about that.
MOST_LEAK = 0.002
# Refusals that may come from where a patch was cut, and not from the data.
FROM_CUTTING = (Cause.GRAPH, Cause.NOT_STABILIZABLE, Cause.LOOP_TOO_SLOW, Cause.UNSTABLE)


def learn_local(fleet: Fleet, recording: Recording, request: Request) -> Outcome:
    """Learn a law by neighbourhoods, or say why the data gives none."""
    if not suits_patches(fleet):
        raise InputError(
            'The method `local` cannot check a law at every heading, which a `base` needs, nor '
            'along a whole chain, which `string_stable` needs. Use the method `robust`.'
        )
    if fleet.agents[0].affected_by is None:
        raise InputError(
            'The method `local` needs `couplings`, which say who moves whom. Give them in the '
            'fleet file like `edges`, or as `couplings: none` if no agent moves another.'
        )
    return in_patches(fleet, recording, request)


def in_patches(fleet: Fleet, recording: Recording, request: Request) -> Outcome:
    """Learn a law by neighbourhoods, or judge a given one. A small fleet is one patch."""
    if len(fleet.agents) > CORE:
        patchwork = _Patchwork(fleet, recording, request)
        with closing(patchwork.workers):
            if outcome := patchwork.conclude():
                return outcome.warned(about_free_shapes(fleet))
    outcome = run_steps(about_mean_disturbances(fleet, recording), recording, request)[0]
    if request.given or outcome.gain is None:
        return outcome
    return replace(outcome, gain=replace(outcome.gain, method='local'))


class _Patchwork:
    """Covers the fleet with ever wider patches, until the whole loop passes."""

    def __init__(self, fleet: Fleet, data: Recording, request: Request) -> None:
        self._fleet, self._recording, self._given = fleet, data, request.given
        self._movers = Movers({}, frozenset())
        outputs = [not (state.disturbance or state.derivative_of) for state in fleet.states]
        streams = [s for s in data.states if any(outputs[k] for k in s.columns)]
        self._rate = request.rate or float(f'{1 / min(map(sample_period, streams)):.4g}')
        self._delay = 1 / self._rate if request.delay is None else request.delay
        self.workers = Workers(math.ceil(len(fleet.agents) / CORE))

    def conclude(self) -> Outcome | None:
        """Return the outcome, or None if the fleet is better taken as one patch."""
        fleet, count = self._fleet, len(self._fleet.agents)
        best: Outcome | None = None
        if largest(tiles := Graph(fleet).cover(REACHES[0])) <= LARGEST:
            try:
                self._movers = self._find_movers(tiles[0])
            except Refusal as refusal:
                return self._refused(refusal)
        graph = Graph(coupled := with_couplings(fleet, self._movers.added))
        for reach in REACHES:
            tiles = graph.cover(reach)
            if count <= LARGEST and (reach > REACHES[1] or largest(tiles) == count):
                return None
            if largest(tiles) > LARGEST:
                break
            outcome, settled = self._attempt(coupled, tiles, reach)
            if settled:
                return outcome
            if outcome.gain or not (best and best.gain):
                best = outcome
        return best or self._refused(self._too_dense(tiles))

    def _find_movers(self, tile: Tile) -> Movers:
        with progress('Testing the couplings'):
            first = cut(self._fleet, self._recording, tile)
            windows = fit_windows(first.fleet, first.recording).fit.windows
            return find_movers(self._fleet, self._recording, windows.length, windows.lag)

    def _attempt(self, fleet: Fleet, tiles: Sequence[Tile], reach: int) -> tuple[Outcome, bool]:
        """Return the outcome on one cover, and whether wider patches would change nothing."""
        # This loads SciPy, which is best done while the workers start.
        from lqr_learning.learning.transforms.patches.whole import Whole

        shares = self._shares(fleet, tiles)
        if isinstance(shares, Outcome):
            assert shares.refusal is not None
            refused = self._refused(shares.refusal, dict(shares.evidence))
            return refused, shares.refusal.cause not in FROM_CUTTING
        local = {'patches': len(tiles), 'largest': largest(tiles), 'reach': reach}
        with progress('Checking the whole fleet'):
            whole = Whole(self._fleet, shares, self._rate, self._delay)
            outcome = self._judged(whole, shares, local | {'spread': findings.spread(shares)})
        narrow = self._given is None and max(share.leak for share in shares) > MOST_LEAK
        final = outcome.refusal is None or outcome.refusal.cause is Cause.TOO_NOISY
        return outcome, final and not narrow

    def _shares(self, fleet: Fleet, tiles: Sequence[Tile]) -> list[Share] | Outcome:
        """Work on every patch. If one needs a law with memory, they all get one."""

        def work(memory: bool, some: Sequence[Tile]) -> list[Share] | Outcome:
            cuts = (cut(fleet, self._recording, t, self._movers.driving, self._given) for t in some)
            if memory:
                control = replace(fleet.control, law='dynamic')
                cuts = (replace(c, fleet=replace(c.fleet, control=control)) for c in cuts)
            return self.workers.shares(cuts, len(some), self._rate, self._delay)

        shares = work(fleet.wants_memory, tiles)
        if isinstance(shares, Outcome) or self._given or not any(s.has_memory for s in shares):
            return shares
        static = [k for k, s in enumerate(shares) if len(s.own_inputs) and not s.has_memory]
        again = work(True, [tiles[k] for k in static])
        if isinstance(again, Outcome):
            return again
        for k, share in zip(static, again, strict=True):
            shares[k] = share
        return shares

    def _judged(self, whole: Whole, shares: Sequence[Share], local: dict[str, Any]) -> Outcome:
        fleet, gain = self._fleet, self._gain(shares)
        late = with_late_neighbours(fleet, gain, self._rate, fleet.control.link_delay)
        law, found = whole.law(late), findings.merged(fleet, shares) | {'local': local}
        loop, margins = found.pop('loop'), found.pop('margins')
        resampling = found.pop('resampling') | {'rivals': len(whole.rivals)}
        prompt = late is gain or whole.radius(whole.law(gain)) is not None
        if not prompt or (radius := whole.radius(law)) is None:
            return self._too_coupled('on the fitted plant', found)
        if not whole.holds_rivals(law):
            return self._too_coupled('on other models that explain the data about as well', found)
        if not whole.holds_bias(law):
            return self._refused(Refusal(Cause.TOO_NOISY, f'{bias.FINDING}. {bias.CURE}'), found)
        trial = whole.trial(law)
        found['resampling'] = resampling | asdict(trial)
        if not trial.holds:
            return self._too_coupled('on refits to resampled data', found)
        found['loop'] = loop | {'spectral_radius': radius}
        found['margins'] = _confirmed(margins, whole, law)
        if self._given is None:
            gain = _with_checked_fallbacks(gain, whole)
            spare = {name for name, agent in gain.agents.items() if agent.fallback}
            without = [a.name for a in fleet.agents if a.hears and a.name not in spare]
            found['fallbacks'] = {'with': len(spare), 'without': without}
        evidence = self._evidence(None, found, findings.warnings(shares))
        return Outcome(replace(gain, evidence=evidence), None, evidence, whole.model)

    def _gain(self, shares: Sequence[Share]) -> Gain:
        if self._given is not None:
            return replace(self._given, rate=self._rate, delay=self._delay)
        fleet, laws = self._fleet, {k: law for share in shares for k, law in share.agents.items()}
        agents = {agent.name: laws[agent.name] for agent in fleet.agents}
        wiring = {key: fleet.declared[key] for key in WIRING if key in fleet.declared}
        return Gain(law_id(agents), 'local', self._rate, self._delay, agents, fleet=wiring)

    def _too_coupled(self, where: str, found: dict[str, Any]) -> Outcome:
        finding = (
            f'holds every patch of up to {found["local"]["largest"]} agents, but the whole fleet '
            f'was not found stable with it {where}'
        )
        if self._given is not None:
            return self._refused(Refusal(Cause.UNSTABLE, f'the law {finding}.'), found)
        reason = (
            f'the coupling is too strong for patches: the law {finding}. Use the method `robust`, '
            'which designs for the whole fleet at once, or raise Q.'
        )
        return self._refused(Refusal(Cause.METHOD_FAILED, reason), found)

    def _too_dense(self, tiles: Sequence[Tile]) -> Refusal:
        tile = max(tiles, key=lambda tile: len(tile.members))
        names = listing((self._fleet.agents[k].name for k in tile.core), 3)
        return Refusal(
            Cause.METHOD_FAILED,
            f'the graph is too dense for patches: {names} are linked to {len(tile.members)} agents '
            f'by `edges` and `couplings`, and a patch may have {LARGEST}. Use the method `robust`.',
        )

    def _refused(self, refusal: Refusal, found: dict[str, Any] | None = None) -> Outcome:
        dropped = 'cost', 'warnings', 'verdict', 'cause', 'reason'
        kept = {key: value for key, value in (found or {}).items() if key not in dropped}
        said = (found or {}).get('warnings', [])
        return Outcome(None, refusal, self._evidence(refusal, kept, said))

    def _evidence(
        self, refusal: Refusal | None, found: dict[str, Any], said: list[str]
    ) -> dict[str, Any]:
        if added := self._movers.added:
            found, said = found | {'undeclared_couplings': added}, [about_couplings(added), *said]
        return gathered(self._recording, refusal, found, said)


def _confirmed(margins: dict[str, Any], whole: Whole, law: Controller) -> dict[str, Any]:
    """Return the patches' least margins, cut down to what the whole loop is found to have."""
    gain = [limit ** whole.gain_share(law, limit) for limit in margins['gain']]
    phase, delay = margins['phase'], whole.delay_margin(law, margins['delay'])
    # The phase is the slowest to test, and is spared that where the patches proved right.
    if (gain, delay) != (margins['gain'], margins['delay']) or math.isinf(phase):
        phase = whole.phase_margin(law, phase)
    return {'gain': gain, 'phase': phase, 'delay': delay}


def _with_checked_fallbacks(gain: Gain, whole: Whole) -> Gain:
    if not any(agent.fallback for agent in gain.agents.values()) or whole.holds_fallbacks(gain):
        return gain
    return replace(gain, agents={k: replace(a, fallback=None) for k, a in gain.agents.items()})
