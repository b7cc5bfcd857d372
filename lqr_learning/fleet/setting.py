"""Declare a setting once, as a dataclass field. The schema and the reference derive from it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeVar

Section = TypeVar('Section')
Schema = dict[str, Any]

TEXT: Schema = {'type': 'string', 'minLength': 1}
FLAG: Schema = {'type': 'boolean'}
NUMBER: Schema = {'type': 'number'}
NUMBER_OR_NULL: Schema = {'type': ['number', 'null']}
POSITIVE: Schema = {'type': 'number', 'exclusiveMinimum': 0}
NON_NEGATIVE: Schema = {'type': 'number', 'minimum': 0}
COUNT: Schema = {'type': 'integer', 'minimum': 1}
SEED: Schema = {'type': 'integer', 'minimum': 0}
INTERVAL: Schema = {'type': 'array', 'items': NUMBER, 'minItems': 2, 'maxItems': 2}
# A name, or a number counted from 1.
COLUMN: Schema = {'type': ['string', 'integer'], 'minLength': 1, 'minimum': 1}
TERMS: Schema = {'type': 'object', 'additionalProperties': NUMBER, 'minProperties': 1}
# NumPy checks the entries: a schema validator takes seconds over a large matrix.
MATRIX: Schema = {'type': ['number', 'array']}


def setting(schema: Schema, default: Any, meaning: str, unit: str = '') -> Any:
    """Return a dataclass field that carries its JSON Schema, meaning and unit."""
    metadata = {'schema': schema, 'meaning': meaning, 'unit': unit}
    return dataclasses.field(default=default, metadata=metadata)


def settings_of(section: Any) -> list[dataclasses.Field[Any]]:
    """Return the fields of a dataclass that users set."""
    return [field for field in dataclasses.fields(section) if 'schema' in field.metadata]


def section_schema(section: Any) -> Schema:
    """Return the JSON Schema of a dataclass of settings."""
    properties = {}
    for field in settings_of(section):
        unit = f' [{field.metadata["unit"]}]' if field.metadata['unit'] else ''
        entry = {**field.metadata['schema'], 'description': field.metadata['meaning'] + unit}
        if field.default is not None:
            entry['default'] = field.default
        properties[field.name] = entry
    return {'type': 'object', 'properties': properties, 'additionalProperties': False}


def build_section(section: type[Section], values: Mapping[str, Any], **known: Any) -> Section:
    """Build a dataclass from values that passed its schema, so that 1 and 1.0 read alike."""
    for field in settings_of(section):
        if field.name not in values:
            continue
        value, schema = values[field.name], field.metadata['schema']
        if schema is INTERVAL:
            value = (float(value[0]), float(value[1]))
        elif schema is TERMS:
            value = tuple((str(name), float(weight)) for name, weight in value.items())
        elif schema.get('items') is TEXT:
            value = tuple(value)
        elif schema.get('items') is NUMBER:
            value = tuple(map(float, value))
        elif schema.get('items') is NUMBER_OR_NULL:
            value = tuple(math.nan if entry is None else float(entry) for entry in value)
        elif COLUMN in (schema, schema.get('items')):
            value = tuple(map(_column, value)) if isinstance(value, list) else _column(value)
        elif schema.get('type') == 'number':
            value = float(value)
        elif schema.get('type') == 'integer':
            value = int(value)
        known[field.name] = value
    return section(**known)


def _column(value: str | float) -> str | int:
    return value if isinstance(value, str) else int(value)
