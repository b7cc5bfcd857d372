"""What the readers of all formats say about a file that they cannot take."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lqr_learning.errors import InputError, missing_library

WHAT_IS_READ = (
    'Recordings are read from ROS bags, tables of text such as CSV, Excel .xlsx, Parquet, MATLAB '
    '.mat, NumPy .npz, PX4 ULog and WPILib SysId JSON.'
)


def check_size(place: object, size: int, limit: int, what: str) -> None:
    """Refuse `size` bytes if that is over the limit for `what`."""
    if size > limit:
        raise InputError(
            f'{place}: this takes {_amount(size)}, over the limit of {_amount(limit)} for {what}. '
            'Split it, or keep only the signals that you need.'
        )


def library(module: str, place: object, what: str) -> Any:
    """Import the library that `what` needs, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f'{place}: this is {what}. {missing_library(error)}') from None


@contextmanager
def damage_named(place: object, what: str) -> Iterator[None]:
    """Turn whatever a library raises on bad bytes into a message. None lists its errors."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise damaged(place, what, str(error) or type(error).__name__) from None


def damaged(place: object, what: str, cause: str) -> InputError:
    """Return the error for a file that starts as `what` and does not go on as one."""
    shown = ''.join(c if c.isprintable() else ' ' for c in cause[:200]).strip(' .')
    return InputError(f'{place}: this {what} is damaged or cut short: {shown}.')


def _amount(size: int) -> str:
    return f'{size / 2**30:,.1f} GiB' if size >= 1 << 30 else f'{size / 2**20:.4g} MiB'
