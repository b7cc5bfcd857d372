import pytest
from support.nodes import bench  # noqa: F401
from support.workspace import Workspace


@pytest.fixture(scope='session')
def workspace(tmp_path_factory):
    pytest.importorskip('colcon_ros', reason='colcon is not installed')
    return Workspace(tmp_path_factory.mktemp('workspace'))
