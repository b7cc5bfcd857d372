"""Keep slow results in the temporary folder, for as long as the code that made them stays."""

import hashlib
import inspect
import os
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def cached(machine, title, make, *more_sources):
    """Return the arrays that `make()` gives, computing them at most once."""
    sources = [inspect.getfile(type(machine)), HERE / 'machine.py', HERE / 'pid.py', *more_sources]
    digest = hashlib.sha256(b''.join(Path(source).read_bytes() for source in sources)).hexdigest()
    folder = Path(tempfile.gettempdir()) / f'lqr_learning_machines_{os.getuid()}'
    path = folder / f'{machine.name}-{title}-{digest[:12]}.npz'
    if not path.exists():
        folder.mkdir(exist_ok=True)
        draft = path.with_suffix(f'.{os.getpid()}.npz')
        np.savez(draft, *make())
        draft.replace(path)
    with np.load(path) as stored:
        return tuple(stored[f'arr_{k}'] for k in range(len(stored.files)))
