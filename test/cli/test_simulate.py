"""`lqr-learning simulate`, followed by `learn`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.paper import K_STAR

from lqr_learning.cli.main import main
from lqr_learning.gain import load_gain


@pytest.mark.parametrize(
    ('name', 'method'), [('data.npz', 'paper'), ('data.csv', 'robust'), ('bag', 'robust')]
)
def test_the_default_recording_of_the_papers_plant_gives_its_gain(tmp_path, name, method):
    data, out = str(tmp_path / name), str(tmp_path / 'gain.json')
    assert main(['simulate', 'three_agents', '--out', data]) == 0
    assert main(['learn', 'three_agents', data, '--out', out, '--method', method]) == 0
    assert_allclose(load_gain(out).centralized, K_STAR, atol=0.01, rtol=0)


def test_options_replace_the_fleet_files_settings(tmp_path):
    out = tmp_path / 'data.npz'
    assert main(['simulate', 'platoon', f'--out={out}', '--episodes=3', '--duration=1']) == 0
    with np.load(out) as data:
        assert data['x'].shape == (3 * 26, 11)
        assert list(np.unique(data['episode'])) == [0, 1, 2]


@pytest.mark.parametrize('option', ['--episodes=0', '--noise=nan', '--duration=-1', '--seed=-1'])
def test_a_bad_option_is_named_and_writes_nothing(tmp_path, capsys, option):
    assert main(['simulate', 'three_agents', '--out', str(tmp_path / 'data.npz'), option]) == 2
    assert f'simulation.{option[2:].split("=")[0]}' in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
