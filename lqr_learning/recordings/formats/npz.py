"""NumPy's `.npz` files. Nothing in one is unpickled."""

from __future__ import annotations

import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.errors import InputError, suggest

MAX_BYTES = 8 << 30
ARRAYS = ('t', 'x', 'u', 'episode')


def read_npz(path: Path) -> dict[str, Any]:
    """Return `t`, `x`, `u` and, if it is there, `episode`."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = {info.filename.removesuffix('.npy'): info for info in archive.infolist()}
            found = {name.lower(): info for name, info in members.items()} | members
            for name in ARRAYS[:3]:
                if name not in found:
                    hint = suggest(name, members, 'arrays')
                    raise InputError(f'{path}: there is no array {name!r}. {hint}')
            wanted = {name: found[name] for name in ARRAYS if name in found}
            size = sum(info.file_size for info in wanted.values())
            if size > MAX_BYTES:
                raise InputError(
                    f'{path}: the arrays take {size / 2**30:.1f} GiB, over the limit of '
                    f'{MAX_BYTES >> 30} GiB.'
                )
            return {name: _array(archive, info, f'{path}: {name}') for name, info in wanted.items()}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, RuntimeError) as error:
        raise InputError(f'{path}: this .npz file is damaged or cut short: {error}.') from None


def _array(archive: zipfile.ZipFile, info: zipfile.ZipInfo, place: str) -> Any:
    npy: Any = np.lib.format
    with archive.open(info) as file:
        old = npy.read_magic(file) == (1, 0)
        shape, fortran, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
            file
        )
        if dtype.hasobject:
            raise InputError(
                f'{place}: this array holds Python objects, which are never loaded. Save it as '
                'numbers, with rows of one length.'
            )
        size = math.prod(shape) * dtype.itemsize
        if not 0 <= size <= info.file_size:
            raise ValueError(f'{info.filename} is shorter than its header says')
        data = np.empty(size, dtype=np.uint8)
        for start in range(0, size, 1 << 18):
            block = data[start : start + (1 << 18)]
            block[:] = np.frombuffer(file.read(len(block)), dtype=np.uint8)
    return data.view(dtype).reshape(shape, order='F' if fortran else 'C')
