"""What every test runs under: ROS 2 on loopback, one BLAS thread, and repeatable examples."""

import os
import tempfile

import pytest
from hypothesis import HealthCheck, settings

for variable in 'OPENBLAS_NUM_THREADS', 'OMP_NUM_THREADS', 'MKL_NUM_THREADS':
    os.environ[variable] = '1'

for variable in (
    'ROS_STATIC_PEERS',
    'ROS_DISCOVERY_SERVER',
    'FASTRTPS_DEFAULT_PROFILES_FILE',
    'FASTDDS_DEFAULT_PROFILES_FILE',
    'CYCLONEDDS_URI',
):
    os.environ.pop(variable, None)
os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'
if os.environ.get('ROS_DISTRO') == 'humble':
    os.environ['ROS_LOCALHOST_ONLY'] = '1'
os.environ['ROS_DOMAIN_ID'] = str(1 + os.getpid() % 100)

settings.register_profile(
    'repeatable',
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile('repeatable')


@pytest.fixture(autouse=True, scope='session')
def _ros_files_stay_out_of_the_home_folder():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        os.environ['ROS_HOME'] = os.environ['ROS_LOG_DIR'] = folder
        yield
