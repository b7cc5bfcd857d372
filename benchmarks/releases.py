"""Earlier releases of the package, from the repository's history, to run beside this one."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def extract(commit, folder):
    """Write a commit's package under `folder`, and return the tree that holds it."""
    command = ['git', '-C', ROOT, 'archive', commit, 'lqr_learning']
    archive = subprocess.run(command, capture_output=True, check=True).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / commit, filter='data')
    return folder / commit


def python_in(tree):
    """Return the command for a Python that imports a tree's package, as do its workers."""
    return ['env', '-C', tree, f'PYTHONPATH={tree}', sys.executable]
