"""A gain in the forms that other tools read: a C header, a MATLAB file or NumPy arrays."""

from __future__ import annotations

import os
from pathlib import Path

from lqr_learning.errors import InputError, suggest
from lqr_learning.files import write_atomically
from lqr_learning.gain.export.c_header import c_header
from lqr_learning.gain.export.matrices import mat_file, npz_file
from lqr_learning.gain.gain import Gain

__all__ = ['FORMATS', 'c_header', 'export_gain']

FORMATS = ('c', 'mat', 'npz')


def export_gain(gain: Gain, to: str, path: str | os.PathLike[str], prefix: str = 'lqr') -> None:
    """Write the gain as `c`, `mat` or `npz`. `prefix` starts every name in a C header."""
    if to not in FORMATS:
        raise InputError(f'There is no format {to!r}. {suggest(to, FORMATS, "formats")}')
    if to == 'c':
        data = c_header(gain, prefix).encode('ascii')
    else:
        data = mat_file(gain) if to == 'mat' else npz_file(gain)
    write_atomically(Path(path), data)
