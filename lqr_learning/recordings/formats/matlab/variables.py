"""The real arrays in a `.mat` file, by their names in MATLAB, such as `log.signals(2).values`."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.recordings.formats.checks import check_size, damaged, library
from lqr_learning.recordings.formats.isolated import isolated

MAX_BYTES = 1 << 30

_WHAT = '.mat file'
_HEADER_BYTES = 128
_COMPRESSED = 15  # The type of an element that holds another, packed with zlib.
_MOST_PACKING = 1032  # zlib packs no tighter.
_NOT_NUMBERS = (b'char', b'function_handle')

# An array, or None for an object of one of MATLAB's classes, which only MATLAB can read.
Variables = dict[str, Any]


def read_variables(path: Path) -> Variables:
    """Return the variables, with structs and cells taken apart."""
    size = path.stat().st_size
    check_size(path, size, MAX_BYTES, 'a .mat file')
    with path.open('rb') as file:
        header = file.read(_HEADER_BYTES)
    if header.startswith(b'MATLAB 7.3'):
        library('h5py', path, 'a .mat file of version 7.3')
        return isolated(load_hdf5, path, _WHAT, min(size * _MOST_PACKING, MAX_BYTES) // 16 + size)
    if header[-2:] in (b'IM', b'MI'):
        size = _unpacked_size(path, '<' if header[-2:] == b'IM' else '>')
        check_size(path, size, MAX_BYTES, 'an unpacked .mat file')
    return isolated(load_classic, path, _WHAT, size)


def _unpacked_size(path: Path, order: str) -> int:
    """Add up the sizes that the variables claim, without unpacking them."""
    total, at, end = 0, _HEADER_BYTES, path.stat().st_size
    with path.open('rb') as file:
        while at < end:
            file.seek(at)
            try:
                kind, stored = struct.unpack(f'{order}II', file.read(8))
                size = stored
                if kind == _COMPRESSED:
                    tag = zlib.decompressobj().decompress(file.read(min(stored, 4096)), 8)
                    _, size = struct.unpack(f'{order}II', tag)
            except (struct.error, zlib.error):
                stored = 0
            if not stored or at + 8 + stored > end:
                raise damaged(path, _WHAT, f'the variable at byte {at:,} is not whole')
            total, at = total + size, at + 8 + stored
    return total


def load_classic(path: Path) -> Variables:
    """Read a file of version 7 or older."""
    import scipy.io

    with path.open('rb') as file:
        found = scipy.io.loadmat(file)
    named = ((name, value) for name, value in found.items() if not name.startswith('__'))
    return dict(leaf for name, value in named for leaf in _classic_leaves(name, value))


def _classic_leaves(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if type(value).__name__ == 'MatlabOpaque':
        own = value[0][0]  # SciPy files an object under `None`, and keeps its name inside.
        yield (own.decode() if name == 'None' and isinstance(own, bytes) else name), None
    elif not isinstance(value, np.ndarray):
        return
    elif value.dtype.names:
        for k, entry in enumerate(value.ravel('F'), 1):
            stem = name if value.size == 1 else f'{name}({k})'
            for field in value.dtype.names:
                yield from _classic_leaves(f'{stem}.{field}', entry[field])
    elif value.dtype.kind == 'O':
        for k, entry in enumerate(value.ravel('F'), 1):
            yield from _classic_leaves(f'{name}{{{k}}}', entry)
    elif value.dtype.kind in 'fiub':
        yield name, value


def load_hdf5(path: Path) -> Variables:
    """Read a file of version 7.3, which is HDF5."""
    import h5py

    with h5py.File(path, 'r') as file:
        leaves = dict(_hdf5_leaves('', file))
        sets = [leaf for leaf in leaves.values() if leaf is not None]
        size = sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in sets)
        check_size(path, size, MAX_BYTES, 'an unpacked .mat file')
        return {name: None if leaf is None else leaf[...].T for name, leaf in leaves.items()}


def _hdf5_leaves(name: str, node: Any) -> Iterator[tuple[str, Any]]:
    """Yield the data sets of numbers. Links to other files are not followed."""
    import h5py

    kind = node.attrs.get('MATLAB_class', b'')
    if 'MATLAB_object_decode' in node.attrs:
        yield name, None
    elif kind in _NOT_NUMBERS or 'MATLAB_empty' in node.attrs or 'MATLAB_sparse' in node.attrs:
        return
    elif isinstance(node, h5py.Group):
        for key in node:
            if not key.startswith('#') and isinstance(node.get(key, getlink=True), h5py.HardLink):
                yield from _hdf5_leaves(f'{name}.{key}'.lstrip('.'), node[key])
    elif h5py.check_dtype(ref=node.dtype):
        # These are a cell's entries, or one field of each struct in an array.
        stem, _, field = name.rpartition('.')
        for k, reference in enumerate(node[...].ravel(), 1):
            inner = f'{name}{{{k}}}' if kind == b'cell' else f'{stem}({k}).{field}'
            yield from _hdf5_leaves(inner, node.file[reference])
    elif node.dtype.kind in 'fiub' and not (node.external or node.is_virtual):
        yield name, node
