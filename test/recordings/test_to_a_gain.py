"""From a bag to a gain with the commands that a user types."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from support import messy_pendulums as rig
from support.data import DATA, needs_data
from support.recordings import write_bag
from support.reference import TrueLoop, lqr

from lqr_learning.cli.main import main

NEATO = DATA / 'recordings' / 'neato' / 'drive_square_demo.bag'


def learn(folder, fleet_text, recording):
    (folder / 'fleet.yaml').write_text(fleet_text)
    words = ['learn', folder / 'fleet.yaml', recording, '--out', folder / 'gain.json']
    assert main([str(word) for word in words]) == 0
    return json.loads((folder / 'gain.json').read_text())


@pytest.mark.parametrize(('storage', 'seed'), [('MCAP', 0), ('SQLITE3', 1)])
def test_a_messy_bag_gives_a_gain_near_the_best_and_its_lag(tmp_path, storage, seed):
    bag = write_bag(tmp_path / 'run', rig.messy_events(seed), storage)
    gain = learn(tmp_path, json.dumps(rig.FLEET), bag)
    agents = gain['agents']
    K = np.block(
        [[np.array(a['blocks'].get(j, [[0, 0]])) for j in agents] for a in agents.values()]
    )
    loop = TrueLoop(rig.A, rig.B, rig.COMMAND_RATE, rig.LAG)
    assert loop.cost(K) <= 1.05 * loop.cost(loop.best(rig.MASK, lqr(rig.A, rig.B)[0]))
    assert gain['evidence']['data']['lag'] == pytest.approx(rig.LAG, abs=0.01)


@needs_data
def test_the_neato_bag_gives_a_gain_with_a_positive_diagonal(tmp_path, capsys):
    assert main(['init', str(NEATO)]) == 0
    starter = capsys.readouterr().out
    assert 'topic: /odom, field: twist.twist.linear.x' in starter
    assert 'topic: /cmd_vel, field: angular.z' in starter
    robot = learn(tmp_path, starter, NEATO)['agents']['robot']
    assert (robot['states'], robot['inputs']) == (['vx', 'wz'], ['cmd_vx', 'cmd_wz'])
    assert (np.diag(robot['blocks']['robot']) > 0).all()


@needs_data
def test_the_walk_through_gives_the_gain_that_it_describes(tmp_path):
    page = (Path(__file__).parents[2] / 'docs' / 'from-a-bag.md').read_text('utf-8')
    robot = learn(tmp_path, re.search('```yaml\n(.*?)```', page, re.S)[1], NEATO)['agents']['robot']
    assert np.array(robot['blocks']['robot']) == pytest.approx(0.06 * np.eye(2), abs=0.02)
    assert robot['trim'][0] == pytest.approx(0.16, abs=0.01)
