"""Real controller nodes that follow a moving goal, and hear each other late."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.late import PAIR, RATE, pair_fleet, pair_gain
from support.stepper import Stepper

from lqr_learning import save_gain
from lqr_learning.gain.goals import Goals

SPEED, LATE, STEPS = 1.0, 4, 160


def samples(goal, path):
    late = {
        f'/{name}/late': ({'x': x}, LATE) for name, x in zip('ab', path[-1 - LATE], strict=True)
    }
    own = {f'/{name}/state': ({'x': x}, 0) for name, x in zip('ab', path[-1], strict=True)}
    return {'/goal': ({'x': goal}, 0), **late, **own}


@pytest.mark.slow
@pytest.mark.parametrize('link_delay', [LATE / RATE, 0])
def test_a_formation_trails_its_goal_only_without_a_link_delay(bench, link_delay):
    gain = pair_gain(link_delay=link_delay)
    ahead = {name: Goals(((name, 'x'),), np.zeros((1, 1)), np.ones((1, 1))) for name in 'ab'}
    agents = {name: replace(entry, goals=ahead[name]) for name, entry in gain.agents.items()}
    save_gain(replace(gain, agents=agents), bench.folder / 'gain.json')
    (bench.folder / 'fleet.yaml').write_text(json.dumps(pair_fleet(link_delay)))
    files = {'gain': bench.folder / 'gain.json', 'fleet': bench.folder / 'fleet.yaml'}
    for name, other in 'ab', 'ba':
        remap = '-r', f'/{other}/state:=/{other}/late'
        bench.start('controller', words=remap, agent=name, use_sim_time=True, **files)

    def in_control():
        return all(bench.value(f'{name}_controller', 'mode') == 'control' for name in 'ab')

    plant, path, errors = Stepper(bench, 'ab', RATE), [np.zeros(2)] * (LATE + 1), []
    plant.hold(samples(0, path), in_control)
    for goal in SPEED * np.arange(STEPS) / RATE:
        errors.append(goal - path[-1])
        path.append(path[-1] + np.ravel(plant.step(samples(goal, path))) / RATE)

    # At a steady speed, (3 − 2)·error = 2·(the way that the other went since its sample).
    trailing = -PAIR[0][1] * SPEED * LATE / RATE / sum(PAIR[0])
    assert np.mean(errors[-20:]) == pytest.approx(0 if link_delay else trailing, abs=0.05)
