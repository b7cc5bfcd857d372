"""Leave out the samples that no sound sensor sent. This comes before gaps are judged."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from lqr_learning.arrays import Array, Indices, Mask
from lqr_learning.errors import InputError
from lqr_learning.fleet.fleet import Fleet
from lqr_learning.recordings.alignment.spacing import period_of
from lqr_learning.recordings.alignment.stretches import fenced
from lqr_learning.recordings.alignment.track import Ledger, Track, split_by_presence
from lqr_learning.recordings.faults.held import find_held, may_be_held
from lqr_learning.recordings.faults.rivals import constant_rival, may_have_rivals, moving_rival
from lqr_learning.recordings.faults.samples import SENT_AS_ZEROS
from lqr_learning.recordings.faults.trace import FEWEST, Findings, Trace, commands_by_agent, spans

# A step of this many periods may hide anything, such as the start of another episode.
LONG_STEP = 5.5
# If two publishers disagree for more than this share of a recording, too little of it is left.
MOST_CONTESTED = 0.5


def without_bad_samples(
    fleet: Fleet,
    tracks: list[Track],
    walls: Array,
    angles: frozenset[int],
    source: str,
    ledger: Ledger,
) -> list[Track]:
    """Return the sorted tracks without second publishers' samples, dropouts and frozen values."""
    screen = _Screen(fleet, tracks, walls, angles, source, ledger)
    with np.errstate(all='ignore'):
        tracks = [part for track in tracks for part in screen.without_rivals(track)]
        tracks = [part for track in tracks for part in screen.without_held(track)]
    screen.findings.report(ledger)
    return tracks


class _Screen:
    def __init__(
        self,
        fleet: Fleet,
        tracks: list[Track],
        walls: Array,
        angles: frozenset[int],
        source: str,
        ledger: Ledger,
    ) -> None:
        self.findings = Findings()
        self._states, self._walls, self._angles = fleet.states, walls, angles
        self._source, self._ledger, self._settings = source, ledger, fleet.recording
        self._commands = commands_by_agent(fleet, [track for track in tracks if track.is_input])

    def without_rivals(self, track: Track) -> list[Track]:
        bad: dict[int, Mask] = {}
        for k, trace in self._traces(track, may_have_rivals):
            place = f' on {track.name}' if '/' in track.name else ''
            fact = f'{self._states[track.columns[k]].label} has two publishers{place}'
            if (second := constant_rival(trace)) is not None:
                bad[k] = second
                self.findings.add('had two publishers', _on_constant(fact, trace, second))
            elif (strays := moving_rival(trace)) is not None:
                bad[k] = self._contested(fact, trace, strays)
        return self._without(track, {'from a second publisher': bad})

    def without_held(self, track: Track) -> list[Track]:
        held = {
            k: found for k, trace in self._traces(track, may_be_held) if (found := find_held(trace))
        }
        agents = {k: self._states[track.columns[k]].agent for k in held}
        faulty: dict[str, set[tuple[int, int]]] = {agent: set() for agent in agents.values()}
        for k, found in held.items():
            faulty[agents[k]].update(map(tuple, found.faulty.tolist()))
        zeros: dict[int, Mask] = {}
        frozen: dict[int, Mask] = {}
        for k, found in held.items():
            if not faulty[agents[k]]:
                continue
            # What shows in one signal of an agent holds for its others in the same rows.
            rows = found.unusual[
                [tuple(run) in faulty[agents[k]] for run in found.unusual.tolist()]
            ]
            zero = track.values[rows[:, 0], k] == 0
            if zero.any():
                zeros[k] = self._held(track, k, rows[zero], 'dropped out as zeros')
            if not zero.all():
                frozen[k] = self._held(track, k, rows[~zero], 'froze')
        return self._without(track, {SENT_AS_ZEROS: zeros, 'from a frozen sensor': frozen})

    def _held(self, track: Track, k: int, runs: Indices, words: str) -> Mask:
        label = self._states[track.columns[k]].label
        times = [(track.t[first], track.t[end - 1]) for first, end in runs]
        self.findings.add(words, f'{label} {words} {spans(times)}. That was left out.')
        return _marked(runs, len(track.t))

    def _traces(
        self, track: Track, glance: Callable[[Array, Array], Mask]
    ) -> Iterator[tuple[int, Trace]]:
        """Yield the states of a track that a first glance picks, with their places in it."""
        if track.is_input or len(track.t) < FEWEST:
            return
        picked = np.flatnonzero(glance(track.t, track.values)).tolist()
        if not picked:
            return
        steps = np.diff(track.t)
        # Two publishers' messages may come in pairs, so the period is taken over two steps.
        longest = LONG_STEP * period_of(steps[1:] + steps[:-1]) / 2
        joined = (steps <= longest) & ~fenced(track.t, self._walls)
        for k, column in zip(picked, track.columns[picked], strict=True):
            state = self._states[column]
            if not state.disturbance:
                x, angle = np.ascontiguousarray(track.values[:, k]), column in self._angles
                commands = self._commands.get(state.agent, [])
                yield k, Trace(track.t, x, joined, commands, state.angle or angle)

    def _contested(self, fact: str, trace: Trace, strays: Indices) -> Mask:
        """Return the stretch in which it is not known which publisher is right, if it is short."""
        t, x, first, end = trace.t, trace.x, strays[0] - 1, strays[-1] + 2
        fact += (
            f' {spans([(t[first], t[end - 1])])}: at first one sends {x[first]:.4g} and the other '
            f'{x[first + 1]:.4g}, and their samples alternate.'
        )
        start, stop = max(self._settings.start or 0, t[0]), min(self._settings.end or np.inf, t[-1])
        if min(t[end - 1], stop) - max(t[first], start) > MOST_CONTESTED * abs(stop - start):
            raise InputError(
                f'{self._source}: {fact} Stop one of them, or give each a topic of its own.'
            )
        self.findings.add('had two publishers', f'{fact} That stretch was left out.')
        return _marked(np.array([[first, end]]), len(t))

    def _without(self, track: Track, bad: dict[str, dict[int, Mask]]) -> list[Track]:
        """Return the track without the marked rows of its columns, counting them by reason."""
        if not any(bad.values()):
            return [track]
        present = np.ones(track.values.shape, dtype=bool)
        for reason, marks in bad.items():
            for k, rows in marks.items():
                present[rows, k] = False
            self._ledger.drop(reason, np.count_nonzero(np.any([*marks.values()], axis=0)))
        return split_by_presence(track, present)


def _marked(runs: Indices, length: int) -> Mask:
    marks = np.zeros(length, dtype=bool)
    for first, end in runs:
        marks[first:end] = True
    return marks


def _on_constant(fact: str, trace: Trace, second: Mask) -> str:
    t, x = trace.t, trace.x
    rate, other = (1 / period_of(np.diff(t[rows])) for rows in (~second, second))
    return (
        f'{fact} {spans([t[second][[0, -1]].tolist()])}: one sends values from '
        f'{x[~second].min():.4g} to {x[~second].max():.4g} at {rate:.3g} Hz, and the other a '
        f'constant {x[second][0]:.4g} at {other:.3g} Hz. The constant was left out.'
    )
