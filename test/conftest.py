"""What every test runs under: ROS 2 on loopback, one BLAS thread, and repeatable examples."""

import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

for variable in 'OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS':
    os.environ[variable] = '1'

settings.register_profile(
    'repeatable',
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile('repeatable')


@pytest.fixture(autouse=True, scope='session')
def _ros_stays_on_loopback_and_out_of_the_home_folder():
    from lqr_learning.nodes.plan import isolated_environment  # Loads NumPy, and so BLAS.

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ.update(isolated_environment(), ROS_HOME=folder, ROS_LOG_DIR=folder)
        yield
