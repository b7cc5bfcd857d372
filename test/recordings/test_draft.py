"""The roles, weights and settings that `init` drafts, and the page of `inspect`."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import yaml
from numpy.testing import assert_allclose
from support.data import DATA, needs_data

from lqr_learning import InputError, init, inspect, parse_fleet
from lqr_learning.cli.main import main
from lqr_learning.recordings.read import read_recordings

ROWS = 1500
T = np.arange(ROWS) / 50


def drafted(recording):
    return parse_fleet(yaml.safe_load(init(recording)))


def roles(fleet):
    def columns(signals):
        return [signal.column or signal.label for signal in signals]

    states = [state for state in fleet.states if not state.disturbance]
    causes = [state for state in fleet.states if state.disturbance]
    return columns(states), columns(fleet.inputs), columns(causes)


def lagged(signal, pole=0.95):
    return scipy.signal.lfilter([0, 1 - pole], [1, -pole], signal)


@pytest.fixture(params=range(3))
def random(request):
    return np.random.default_rng(request.param)


def test_a_held_column_is_the_input_and_counters_are_left_out(random):
    steps = np.repeat(random.uniform(0, 100, ROWS // 50), 50)
    level = 20 + lagged(steps) + random.normal(0, 0.05, ROWS)
    frame = pd.DataFrame({'n': np.arange(ROWS), 'a': steps, 'Zeit': T, 'b': level, 'c': 3 * T})
    fleet = drafted(frame)
    assert roles(fleet) == (['b'], ['a'], [])
    assert fleet.recording.time == 'Zeit'
    assert fleet.states[0].setpoint == pytest.approx(np.median(level), abs=1)
    assert_allclose(fleet.Q, [[4 / np.ptp(level) ** 2]], rtol=0.05)
    assert_allclose(fleet.R, [[4 / np.ptp(steps) ** 2]], rtol=0.05)


def test_the_column_that_leads_is_the_input(random):
    push = lagged(random.normal(size=ROWS), 0.8)
    speed = lagged(push)
    frame = pd.DataFrame({'time': T, 'a': speed, 'b': push, 'c': lagged(speed, 0.99)})
    assert roles(drafted(frame)) == (['a', 'c'], ['b'], [])


def test_a_cause_that_no_input_moves_is_a_disturbance(random):
    heat, draught = random.normal(size=ROWS), lagged(random.normal(size=ROWS))
    air = lagged(heat + 10 * draught) + random.normal(0, 0.002, ROWS)
    frame = pd.DataFrame({'time': T, 'a': draught, 'heater': heat, 'b': air})
    assert roles(drafted(frame)) == (['b'], ['heater'], ['a'])


def test_a_column_that_a_state_follows_is_a_reference(random):
    wanted = np.sin(T / 2) + np.sin(T / 3)
    probe, reached = random.normal(0, 0.05, ROWS), np.zeros(ROWS)
    for k in range(ROWS - 1):
        reached[k + 1] = reached[k] + (8 * (wanted[k] - reached[k]) + probe[k]) / 50
    frame = pd.DataFrame({'t': T, 'a': wanted, 'b': reached, 'c': 8 * (wanted - reached) + probe})
    assert roles(drafted(frame)) == (['b'], ['c'], [])


def test_a_period_that_the_data_cannot_tell_is_not_made_up(random):
    frame = pd.DataFrame({'x': random.normal(size=ROWS), 'u': random.normal(size=ROWS)})
    with pytest.raises(InputError, match=r'recording\.period'):
        read_recordings(drafted(frame), frame)


def test_a_recording_in_several_files_gets_a_file_for_each_signal(tmp_path):
    steps = np.repeat([0, 1, -1, 2, 0.5], ROWS // 5)
    np.savetxt(tmp_path / 'r1_pose.dat', np.c_[T, lagged(steps)], header='Time [s]  x [m]')
    np.savetxt(tmp_path / 'r1_drive.dat', np.c_[T, steps][::2], header='Time [s]  wheel speed')
    fleet = drafted(tmp_path)
    assert [(s.label, s.file) for s in fleet.states + fleet.inputs] == [
        ('r1.x', 'r1_pose.dat'),
        ('r1.wheel_speed', 'r1_drive.dat'),
    ]
    assert read_recordings(fleet, tmp_path).duration == pytest.approx(T[-1], abs=0.05)


FURNACE = [f'glassfurnace(:,{k})' for k in range(1, 11)]
# The roles are those that each log's publisher states.
PUBLISHED = {
    'cascaded_tanks/dataBenchmark.csv': ([('yEst', 'yVal')], [('uEst', 'uVal')], []),
    'drivetrain/sysid_data.json': (
        ['left.position', 'left.velocity', 'right.position', 'right.velocity'],
        ['left.voltage', 'right.voltage'],
        [],
    ),
    'emps/DATA_EMPS.mat': (['qm'], ['vir'], []),
    'glass_furnace/glassfurnace.mat': (FURNACE[4:], FURNACE[1:4], []),
    'house/armadillo_data_H2.csv': (['T_int'], ['P_hea'], ['T_ext', 'I_sol']),
    'qube_servo/run1.csv': (['theta', 'alpha'], ['plant_input'], []),
    'tclab/data_no_headers.csv': ([4, 5], [2, 3], []),
}


@needs_data
@pytest.mark.parametrize('name', PUBLISHED)
def test_init_finds_the_published_roles(name):
    assert roles(drafted(DATA / 'recordings' / name)) == PUBLISHED[name]


@needs_data
def test_states_come_from_tf_where_no_other_topic_has_any():
    bag = DATA / 'faults' / 'shared_tf' / 'bag'
    fleet = drafted(bag)
    state = fleet.agent('a').states[0]
    assert (state.topic, state.frame, state.field) == ('/tf', 'a/base_link', 'translation.x')
    assert read_recordings(fleet, bag).duration > 10


def test_the_page_plots_each_signal_that_changes_and_keeps_names_as_text(tmp_path):
    frame = pd.DataFrame({'time': T, '<b>x$': np.sin(T), 'u': np.cos(T), 'still': 1})
    inspect(frame, report=tmp_path / 'page.html')
    page = (tmp_path / 'page.html').read_text('utf-8')
    assert page.count('<svg') == 2
    assert '<b>&lt;b&gt;x$</b> <span>state?' in page
    assert '<b>u</b> <span>input?' in page


def test_the_page_never_replaces_the_recording(tmp_path):
    (log := tmp_path / 'log.csv').write_text(text := 'time,x\n0,1\n0.1,2\n')
    assert main(['inspect', str(log), '--report', str(log)]) == 2
    assert log.read_text() == text
