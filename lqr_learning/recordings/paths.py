"""Work out what a signal's `field` means in a message, whichever way it is spelt.

Messages are plain objects here, so those of rclpy and of rosbags are treated alike.
"""

from __future__ import annotations

import difflib
import numbers
import re
from dataclasses import dataclass
from typing import Any

from lqr_learning.errors import InputError, suggest
from lqr_learning.fleet.signals import Input, Signal

ANGLES = ('roll', 'pitch', 'yaw')
MAX_INDEX = 99_999

_QUATERNION_NAME = re.compile(r'q|q_\w+|\w+_q|quaternion')
_WORD = re.compile(r'[./]*(?:\[\s*([^\]]*?)\s*\]|([^./\[]+))')


@dataclass(frozen=True)
class Named:
    """The entry of an array that goes with `name` in the message's list of names, at `names`."""

    names: str
    name: str


Step = str | int | Named


@dataclass(frozen=True)
class FieldPath:
    """Attributes, indices and names that lead to a number, or to a quaternion for an `angle`."""

    steps: tuple[Step, ...]
    angle: str | None = None


def field_names(node: Any) -> list[str]:
    """Return the fields of a message, or nothing for any other value."""
    if hasattr(node, 'get_fields_and_field_types'):
        return list(node.get_fields_and_field_types())
    names = getattr(node, '__dataclass_fields__', None) or getattr(node, '__dict__', ())
    return [name for name in names if not name.startswith('_') and not name.isupper()]


def is_array(node: Any) -> bool:
    """Tell whether a field holds a sequence."""
    return hasattr(node, '__len__') and not isinstance(node, str)


def is_quaternion(node: Any) -> bool:
    """Tell whether a field holds an orientation."""
    return all(hasattr(node, part) for part in 'xyzw')


def is_array_quaternion(name: object, node: Any) -> bool:
    """Tell whether a field holds an orientation as an array [w, x, y, z], as in PX4."""
    return is_array(node) and len(node) == 4 and bool(_QUATERNION_NAME.fullmatch(str(name)))


def names_field(message: Any) -> str | None:
    """Return the field that names the entries of the message's arrays, as in a JointState."""
    return next(
        (key for key in ('name', 'joint_names') if is_array(getattr(message, key, 0))), None
    )


def resolve(signal: Signal, topic: str, message: Any) -> FieldPath:
    """Return the path to a signal in messages like this one."""
    text = (signal.field or '').strip()
    place = f'{signal.label}: field {text!r} of {topic}' if text else f'{signal.label}: {topic}'
    text = ('/' + text.lstrip('./')).removeprefix(f'{topic}/').lstrip('/')
    names = names_field(message)
    rest = _name_last(text, signal, message, names) if names else text or _sole(message, place)
    steps: list[Step] = []
    node = message
    while True:
        match = _WORD.match(rest)
        if is_array(node):
            plain = len(node) == 0 or not field_names(node[0])
            key, rest = _key(rest, match, plain)
            if key in ANGLES and not rest and is_array_quaternion(steps[-1], node):
                return FieldPath(tuple(steps), key)
            if re.fullmatch('[0-9]{1,9}', key) and not (names and key in getattr(message, names)):
                if int(key) > MAX_INDEX:
                    raise InputError(f'{place}: the index is over the limit of {MAX_INDEX}.')
                steps.append(int(key))
            elif names:
                steps.append(Named(names, key or signal.name))
            else:
                raise InputError(f'{place}: this is an array. Give an index: `{steps[-1]}[0]`.')
            if len(node) == 0:
                return _unchecked(steps, rest)
            node = node[0]
        elif match:
            word, rest = (match[1] or match[2] or '').strip(), rest[match.end() :]
            known = field_names(node)
            if word in ANGLES and is_quaternion(node) and not rest:
                return FieldPath(tuple(steps), word)
            if word not in known:
                hint = suggest(word, known + list(ANGLES) * is_quaternion(node), 'fields there')
                raise InputError(f'{place}: there is no {word!r}. {hint}')
            steps.append(word)
            node = getattr(node, word)
        elif rest.strip('./'):
            raise InputError(f'{place}: a bracket is not closed.')
        elif isinstance(node, numbers.Real) or getattr(node, 'shape', None) == ():
            return FieldPath(tuple(steps))
        else:
            known = field_names(node) + list(ANGLES) * is_quaternion(node)
            raise InputError(f'{place}: this is not a number. {suggest("", known, "fields in it")}')


def _sole(message: Any, place: str) -> str:
    if hasattr(message, 'data'):
        return 'data'
    hint = suggest('', field_names(message), 'fields')
    raise InputError(f'{place} needs a `field` that says which number is meant. {hint}')


def _name_last(text: str, signal: Signal, message: Any, names: str) -> str:
    """Turn `joint.position`, `joint` and no field at all into `position[joint]`."""
    known = field_names(message)
    default = 'effort' if isinstance(signal, Input) else 'position'
    if not text:
        return default
    first = re.split(r'[./\[]', text)[0]
    if first in known:
        return text
    parts = re.fullmatch(r'(.+)[./]([^./]+)', text)
    if parts and parts[2] in known:
        return f'{parts[2]}[{parts[1]}]'
    misspelt = first != text or difflib.get_close_matches(text, known, cutoff=0.8)
    return f'{default}[{text}]' if text in getattr(message, names) or not misspelt else text


def _key(rest: str, match: re.Match[str] | None, plain: bool) -> tuple[str, str]:
    """Split off an index or a name. A name in an array of numbers may hold dots and slashes."""
    if match is None:
        return '', rest
    if match[1] is not None:
        return match[1].strip('\'"'), rest[match.end() :]
    return (rest.lstrip('./'), '') if plain else (match[2], rest[match.end() :])


def _unchecked(steps: list[Step], rest: str) -> FieldPath:
    """Finish a path behind an empty array, where the message cannot confirm it."""
    words = [index or word for index, word in _WORD.findall(rest)]
    angle = words.pop() if words and words[-1] in ANGLES else None
    return FieldPath((*steps, *(int(w) if w.isdecimal() else w for w in words)), angle)
