"""Array types, and the one check that turns users' numbers into arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from lqr_learning.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import NDArray

Array: TypeAlias = 'NDArray[np.floating[Any]]'
Indices: TypeAlias = 'NDArray[np.integer[Any]]'
Mask: TypeAlias = 'NDArray[np.bool_]'


def finite_array(value: object, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """Return `value` as finite floats of the given shape, or raise an error that names it."""
    try:
        cells = np.asarray(value) if isinstance(value, np.ndarray) else np.array(value, object)
    except ValueError:
        raise InputError(f'{name}: the rows differ in length.') from None
    if cells.dtype == object:
        for cell in cells.flat:
            if isinstance(cell, list | tuple | np.ndarray):
                raise InputError(f'{name}: the rows differ in length.')
            if isinstance(cell, bool) or not isinstance(cell, int | float | np.number):
                raise InputError(f'{name}: {cell!r} is not a number.')
    elif cells.dtype.kind not in 'fiub':
        raise InputError(f'{name}: expected real numbers, found {cells.dtype}.')
    try:
        array = np.asarray(cells, dtype=float)
    except (OverflowError, TypeError):
        raise InputError(f'{name}: every entry must be a finite real number.') from None
    if shape is not None and array.shape != shape:
        raise InputError(f'{name}: expected {describe(shape)}, found {describe(array.shape)}.')
    if not np.isfinite(array).all():
        raise InputError(f'{name}: every entry must be finite.')
    return array


def describe(shape: tuple[int, ...]) -> str:
    """Put a shape into words."""
    if not shape:
        return 'a number'
    if len(shape) == 1:
        return f'a list of {shape[0]}'
    return f'a {"×".join(map(str, shape))} {"matrix" if len(shape) == 2 else "array"}'
