"""A colcon workspace built from this checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FOLDERS = ['lqr_learning', 'config', 'examples', 'launch', 'resource']
SOURCES = [*FOLDERS, 'package.xml', 'setup.py', 'setup.cfg']


class Workspace:
    """Built from a copy of the sources, which is then removed so that nothing can lean on it."""

    def __init__(self, folder):
        source = folder / 'src' / 'lqr_learning'
        source.mkdir(parents=True)
        for name in SOURCES:
            copy = shutil.copytree if (ROOT / name).is_dir() else shutil.copy
            copy(ROOT / name, source / name)
        build = [sys.executable, '-m', 'colcon', 'build']
        done = subprocess.run(build, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        shutil.rmtree(source)
        self.prefix = folder / 'install' / 'lqr_learning'
        self._setup = folder / 'install' / 'setup.sh'

    def command(self, *words):
        """Return a command line that sources the workspace and then becomes `words`."""
        return ['sh', '-c', '. "$0" && exec "$@"', *map(os.fspath, [self._setup, *words])]
