"""Published logs read as they stand, against tidy CSV copies made with other libraries."""

import json

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from support.data import DATA, needs_data
from support.recordings import fleet_of

from lqr_learning import inspect
from lqr_learning.recordings.read import read_recordings

LOGS = DATA / 'recordings'
pytestmark = needs_data


def tanks(path):
    u1, u2, y1, y2 = np.loadtxt(path, delimiter=',', skiprows=1, usecols=range(4), unpack=True)
    t = 4.0 * np.arange(len(u1))
    return [np.transpose([t, y1, u1]), np.transpose([t, y2, u2])]


def emps(path):
    variables = scipy.io.loadmat(path)
    return [np.hstack([variables[name] for name in ('t', 'qm', 'vir')])]


def drivetrain(path):
    tests = sorted(rows for rows in json.loads(path.read_text()).values() if isinstance(rows, list))
    return [np.vstack(tests)[:, [0, 5, 1]]]


def tclab(path):
    return [np.loadtxt(path, delimiter=',')[:, [0, 3, 1]]]


CASES = {
    'cascaded_tanks/dataBenchmark.csv': (tanks, ['yEst', 'yVal'], ['uEst', 'uVal'], {'period': 4}),
    'emps/DATA_EMPS.mat': (emps, 'qm', 'vir', {}),
    'drivetrain/sysid_data.json': (drivetrain, 'left.velocity', 2, {}),
    'tclab/data_no_headers.csv': (tclab, 4, 2, {}),
}


@pytest.mark.parametrize('name', CASES)
def test_a_published_log_reads_like_its_tidy_copy(tmp_path, name):
    convert, x, u, settings = CASES[name]
    copies = []
    for k, rows in enumerate(convert(LOGS / name)):
        copies.append(tmp_path / f'{k}.csv')
        np.savetxt(copies[-1], rows, delimiter=',', header='time (s),x,u', comments='')
    fleet = fleet_of([{'name': 'x', 'column': x}], [{'name': 'u', 'column': u}], recording=settings)
    found, tidy = read_recordings(fleet, LOGS / name), read_recordings(fleet_of(), copies)
    assert_allclose(found.segments, tidy.segments, atol=1e-9)
    for own, copy in zip(found.states + found.inputs, tidy.states + tidy.inputs, strict=True):
        assert_allclose(own.t, copy.t, atol=1e-9)
        assert_array_equal(own.values, copy.values)


def test_the_ulog_has_the_messages_and_topics_that_pyulog_publishes():
    inventory = inspect(LOGS / 'px4' / 'sample_log_small.ulg')
    assert (inventory.messages, len(inventory.entries)) == (14_604, 70)
