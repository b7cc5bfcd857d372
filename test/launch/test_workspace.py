"""What `colcon build` installs, checked without launch_ros."""

import subprocess

import pytest
from support.workspace import ROOT


def run(command, folder):
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def names(folder):
    paths = (path for path in folder.rglob('*') if path.is_file() and path.suffix != '.pyc')
    return {path.relative_to(folder) for path in paths}


@pytest.mark.parametrize('folder', ['config', 'launch'])
def test_every_fleet_and_launch_file_is_installed(workspace, folder):
    assert names(workspace.prefix / 'share/lqr_learning' / folder) == names(ROOT / folder)


def test_every_module_and_template_is_installed(workspace):
    (installed,) = workspace.prefix.glob('**/*-packages/lqr_learning')
    assert names(installed) == names(ROOT / 'lqr_learning')


def test_command_is_on_the_path_and_finds_the_shipped_fleets(workspace, tmp_path):
    found = run(workspace.command('sh', '-c', 'command -v lqr-learning'), tmp_path)
    assert found.stdout.strip() == str(workspace.prefix / 'bin/lqr-learning')
    done = run(
        workspace.command('lqr-learning', 'simulate', 'three_agents', '--out', 'run.npz'), tmp_path
    )
    assert done.returncode == 0, done.stderr
    assert (tmp_path / 'run.npz').is_file()


@pytest.mark.parametrize('folder', ['bin', 'lib/lqr_learning'])
@pytest.mark.parametrize('node', ['simulator_node', 'learner_node', 'controller_node'])
def test_node_executable_gets_its_parameters_and_returns_its_status(
    workspace, tmp_path, folder, node
):
    parameters = ['--ros-args', '-p', 'fleet:=no such.yaml', '-p', 'agent:=a1']
    done = run(workspace.command(workspace.prefix / folder / node, *parameters), tmp_path)
    assert done.returncode == 2
    assert 'no such.yaml: there is no such fleet file' in done.stderr
