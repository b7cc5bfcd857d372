"""`learn` and `check` as a user runs them."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.plants import paper_plant, record
from support.reference import lqr

from lqr_learning.cli.main import main

PLANT = paper_plant()


def save(name, **options):
    np.savez(name, **dict(zip(['t', 'x', 'u', 'episode'], record(PLANT, **options), strict=True)))


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save('good.npz')
    save('short.npz', episodes=1, seconds=0.1)
    Path('gain.json').write_text('old')


def test_learn_prints_the_gain_and_writes_it_and_the_report(capsys):
    assert main(['learn', 'three_agents', 'good.npz', '--report', 'out/report.html']) == 0
    gain, printed = (
        json.loads(Path('gain.json').read_text()),
        ' '.join(capsys.readouterr().out.split()),
    )
    assert_allclose(gain['centralized'], lqr(PLANT.A, PLANT.B)[0], atol=1e-6)
    assert list(gain['agents']['a1']['blocks']) == ['a1', 'a2']
    for expected in 'K*', 'a1 ← a2', 'times the centralized', '[statistical]':
        assert expected in printed
    assert gain['id'] in Path('out/report.html').read_text()


def test_simulate_then_learn_by_the_papers_method():
    assert main(['simulate', 'three_agents', '--out', 'run.csv']) == 0
    assert main(['learn', 'three_agents', 'run.csv', '--method', 'Paper']) == 0
    gain = json.loads(Path('gain.json').read_text())
    assert_allclose(gain['centralized'], lqr(PLANT.A, PLANT.B)[0], atol=0.002)
    assert gain['method'] == 'paper'


def test_refusal_exits_3_keeps_the_old_gain_and_still_reports(capsys):
    assert main(['learn', 'three_agents', 'short.npz', '--report', 'report.html']) == 3
    assert capsys.readouterr().err.startswith('No gain: the recording is too short')
    assert 'too short' in Path('report.html').read_text()
    assert Path('gain.json').read_text() == 'old'


def test_refusal_prints_the_recordings_notes(capsys):
    t, x, u, _ = record(PLANT, episodes=1, probe=0)
    order = np.r_[0:10, 11, 10, 12 : len(t)]
    np.savez('still.npz', t=t[order], x=x[order], u=u[order])
    assert main(['learn', 'three_agents', 'still.npz']) == 3
    assert capsys.readouterr().out.count('out of order') == 1


@pytest.mark.parametrize(
    ('words', 'message'),
    [
        (['learn', 'absent.yaml', 'good.npz'], 'absent.yaml: there is no such fleet file'),
        (['learn', 'three_agents', 'absent.npz'], 'absent.npz'),
        (['learn', 'three_agents', 'good.npz', '--out', 'good.npz'], 'would write over'),
        (['learn', 'three_agents', 'good.npz', '--out', '.'], 'this is a folder'),
        (['learn', 'three_agents', 'good.npz', '--report', 'gain.json'], 'would write over'),
        (['learn', 'three_agents', 'good.npz', '--report', 'good.npz/r.html'], 'good.npz'),
        (['check', 'three_agents', 'gain.json', 'good.npz'], 'gain.json:1: this is not valid JSON'),
    ],
)
def test_bad_input_exits_2_with_one_line_and_loses_nothing(capsys, words, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(words) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(('factor', 'status'), [(1, 0), (0.1, 3), (-1, 3)])
def test_check_judges_a_gain_written_by_hand(factor, status):
    K = factor * lqr(PLANT.A, PLANT.B)[0]
    agents = {
        f'a{i + 1}': {
            'states': ['x1', 'x2'],
            'inputs': ['u1'],
            'blocks': {f'a{j + 1}': K[[i], 2 * j : 2 * j + 2].tolist() for j in range(3)},
        }
        for i in (2, 0, 1)
    }
    Path('hand.json').write_text(
        json.dumps({'format': 'lqr_learning/gain', 'version': 1, 'agents': agents})
    )
    Path('all.yaml').write_text(json.dumps(PLANT.declare(edges='all')))
    assert (np.linalg.eigvals(PLANT.A - PLANT.B @ K).real.max() < 0) == (status == 0)
    assert main(['check', 'all.yaml', 'hand.json', 'good.npz']) == status
    assert main(['check', 'three_agents', 'hand.json', 'good.npz']) == 2  # It is off that graph.


@pytest.mark.parametrize(
    ('words', 'unused'),
    [
        (['--help'], ['numpy', 'yaml']),
        (['learn', '--help'], ['numpy', 'yaml']),
        (['learn', 'three_agents', 'good.npz'], ['cvxpy', 'matplotlib', 'rosbags', 'rclpy']),
    ],
)
def test_libraries_load_only_when_used(words, unused):
    command = [sys.executable, '-X', 'importtime', '-m', 'lqr_learning', *words]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.split('|')[-1].strip() for line in lines}
    assert 'argparse' in loaded
    assert not loaded & set(unused)
