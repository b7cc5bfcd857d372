"""Both methods beside a direct transcription of the paper: `python -m benchmarks.paper`.

Every side starts from the same noise-free arrays in memory, with its libraries loaded and one BLAS
thread, and is charged its processor time. The transcription walks down α in steps of η = 0.001.
`--quick` leaves out the run at ten agents, in which the transcription takes minutes.
"""

from __future__ import annotations

import argparse
import time

import numpy as np
from support.plants import paper_plant, pendulums, record
from threadpoolctl import threadpool_limits

from benchmarks import transcription
from lqr_learning.fleet import parse_fleet
from lqr_learning.learning.design.damping import Schedule
from lqr_learning.learning.paper.integrals import Samples
from lqr_learning.learning.paper.method import learn_paper, optimal_gain
from lqr_learning.learning.paper.rank import informative_integrals
from lqr_learning.learning.pipeline import learn_gain
from lqr_learning.recordings.from_arrays import recording_from_arrays

ETA, WINDOW = 0.001, 0.1


def timed(job, repeats):
    """Return the median seconds of processor time that `job` takes, and its result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = job()
        times.append(time.process_time() - start)
    return float(np.median(times)), result


def row(case, work, peer, ours, peer_K, our_K):
    difference = np.abs(peer_K - our_K).max() / np.abs(peer_K).max()
    cells = (
        case,
        work,
        f'{peer:.3g} s',
        f'{ours:.3g} s',
        f'{peer / ours:,.1f}×',
        f'{difference:.0e}',
    )
    print(f'| {" | ".join(cells)} |', flush=True)


def example(rate=100):
    """Time `--method paper` on the paper's example with the paper's α₀, η and σ."""
    plant = paper_plant()
    settings = {'alpha0': 2.46, 'eta': ETA, 'sigma': 100, 'window': WINDOW}
    fleet = parse_fleet(plant.declare(learning=settings, control={'rate': rate, 'delay': 0}))
    arrays = record(plant, rate=rate, hold=rate // 10)
    pattern = np.repeat(plant.mask(), 2, axis=0)

    def direct():
        return transcription.learn(*arrays, fleet.Q, fleet.R, 2.46, ETA, 100, WINDOW)

    def direct_with_sdp():
        learned = direct()
        transcription.distribute(learned.data, learned.K, pattern)
        return learned.K

    def centralized():
        samples = Samples(recording_from_arrays(fleet, *arrays), fleet.setpoint, 0.0)
        data = informative_integrals(fleet, samples)
        return optimal_gain(data, fleet.Q, fleet.R, Schedule(2.46, ETA, 100)).K

    def distributed():
        return learn_paper(fleet, recording_from_arrays(fleet, *arrays)).centralized

    def checked():
        outcome = learn_gain(fleet, recording_from_arrays(fleet, *arrays), 'paper')
        return outcome.require_gain().centralized

    checked()  # Loads the libraries.
    case = f"`paper`, the paper's example at {rate} Hz"
    for work, peer, ours in (
        ('K* (Algorithms 1 and 2) on both sides', lambda: direct().K, centralized),
        ('K* and the SDP on both sides', direct_with_sdp, distributed),
        ('K* and the SDP; ours also fits a model and checks the gain', direct_with_sdp, checked),
    ):
        rounds = [(*timed(peer, 1), *timed(ours, 5)) for _ in range(5)]  # The sides take turns.
        peer_times, peer_K, our_times, our_K = zip(*rounds, strict=True)
        row(case, work, np.median(peer_times), np.median(our_times), peer_K[0], our_K[0])


def ten_agents():
    """Time the default method. The transcription is told the least α₀ that works, plus 0.1."""
    plant = pendulums(10)
    fleet = parse_fleet(plant.declare(control={'rate': 100, 'delay': 0}))
    arrays = record(plant, episodes=60)  # 600 windows, for the transcription's 410 unknowns.
    alpha0 = round(np.linalg.eigvals(plant.A).real.max() + 0.1, 3)

    def default():
        return learn_gain(fleet, recording_from_arrays(fleet, *arrays)).require_gain().centralized

    ours, K = timed(default, 7)
    peer, learned = timed(
        lambda: transcription.learn(*arrays, fleet.Q, fleet.R, alpha0, ETA, 100, WINDOW), 1
    )
    work = f'Transcription: K* alone ({learned.solves:,} solves). Ours: K*, gain and evidence'
    row('`robust`, 10 pendulums', work, peer, ours, learned.K, K)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument('--quick', action='store_true', help='leave out the run at ten agents')
    quick = parser.parse_args().quick
    print('| Case | What is timed | Transcription | lqr_learning | Speed-up | Difference in K* |')
    print('|---|---|--:|--:|--:|--:|')
    with threadpool_limits(1):
        example()
        if not quick:
            ten_agents()


if __name__ == '__main__':
    main()
