"""Empty messages of the standard types, for a `FieldWriter` to fill."""

from __future__ import annotations

from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.typesys.store import Typestore

_DTYPES = {'byte': 'uint8', 'char': 'uint8'}


def blank_message(store: Typestore, kind: str) -> Any:
    """Return a message with every field at its default."""
    fields = {name: _blank(store, *detail) for name, detail in store.fielddefs[kind][1]}
    message: Any = store.types[kind](**fields)
    if kind == 'geometry_msgs/msg/Quaternion':
        message.w = 1.0
    return message


def _blank(store: Typestore, node: Nodetype, detail: Any) -> Any:
    if node == Nodetype.NAME:
        return blank_message(store, detail)
    if node == Nodetype.BASE:
        return '' if detail[0] == 'string' else 0.0 if detail[0].startswith('float') else 0
    (inner, of), size = detail
    size = size if node == Nodetype.ARRAY else 0
    if inner == Nodetype.BASE and of[0] != 'string':
        return np.zeros(size, dtype=_DTYPES.get(of[0], of[0]))
    return [_blank(store, inner, of) for _ in range(size)]
