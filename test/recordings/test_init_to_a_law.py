"""The fleet file from `init`, unedited, gives a law for published logs."""

import pytest
import yaml
from support.data import DATA, needs_data

from lqr_learning import init, learn


@needs_data
@pytest.mark.parametrize(
    'name',
    [
        'cascaded_tanks/dataBenchmark.csv',
        'daisy/heating_system.dat',
        'emps/DATA_EMPS.mat',
        'house/armadillo_data_H2.csv',
        'neato/drive_square_demo.bag',
        'qube_servo/run1.csv',
        'qube_servo/run2.csv',
        'tclab/data_no_headers.csv',
        'tclab/mimo_energy_balance.csv',
    ],
)
def test_the_draft_gives_a_law_as_it_stands(name):
    log = DATA / 'recordings' / name
    assert learn(yaml.safe_load(init(log)), log).evidence['verdict'] == 'accepted'
