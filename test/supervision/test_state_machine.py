"""The promises under random calls, restarts and faults. `benchmarks.protocol` runs longer."""

import io
import os
import subprocess
import sys
import tarfile
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from hypothesis.stateful import run_state_machine_as_test
from support.fleet_machine import PROMISES, FleetMachine
from support.hosts import Hosts

ROOT, RELEASED = Path(__file__).resolve().parents[2], 'b662d91'


def search(examples, promises=tuple(PROMISES)):
    """Try so many sequences. Shrinking one that fails would take many minutes."""
    budget = settings(max_examples=examples, stateful_step_count=20, phases=[Phase.generate])
    run_state_machine_as_test(lambda: FleetMachine(Hosts, promises), settings=budget)


@pytest.mark.timeout(1200)
@pytest.mark.parametrize('examples', [15, pytest.param(200, marks=pytest.mark.slow)])
def test_no_sequence_breaks_a_promise(examples):
    search(examples)


def test_the_rules_check_every_promise():
    tally = Counter()
    machine = FleetMachine(Hosts, tally=tally)
    machine.begin(own=None, given=1, deployed=True)
    machine.call_a_controller(name='a1', service='release')
    machine.stop_and_see_it_spread(name='a2')
    machine.deploy_and_roll_back(gain=3, after=1, calls=1, restarted=None)
    machine.outdate_a_gain_behind_a_nodes_back(
        gains=[1, 3, 4], absent='a3', asleep=False, undo=True, kept=(), wiped=(), with_file=True
    )
    machine.reboot_everything(gains=[1, 3, 4], wiped={'a1'}, with_file=True)
    machine.swap_in_spares_with_no_learner(gain=4, spares=['a2'])
    machine.probe_and_cancel(gain=1)
    machine.no_stored_gain_changes()
    machine.teardown()
    assert all(tally[promise] for promise in PROMISES), tally


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.parametrize('promise', ['no return', 'reboot', 'spare', 'released', 'cancel'])
def test_the_machine_finds_the_faults_of_the_last_release(tmp_path, promise):
    packed = subprocess.run(
        ['git', 'archive', RELEASED, 'lqr_learning'], cwd=ROOT, capture_output=True
    )
    if packed.returncode:
        pytest.skip('the git history is absent')
    with tarfile.open(fileobj=io.BytesIO(packed.stdout)) as tar:
        tar.extractall(tmp_path, filter='data')
    paths = os.pathsep.join(map(str, (tmp_path, ROOT / 'test', ROOT / 'test' / 'supervision')))
    code = f'import conftest, test_state_machine as t; t.search(300, [{promise!r}])'
    run = subprocess.run(
        [sys.executable, '-c', code],
        cwd=tmp_path,
        env={**os.environ, 'PYTHONPATH': paths},
        capture_output=True,
        text=True,
    )
    assert f'BrokenPromiseError: {promise}: ' in run.stderr
