"""The fleet file's JSON Schema, and its violations put into plain words."""

from __future__ import annotations

import math
import re
from dataclasses import replace
from typing import Any

from lqr_learning.errors import listing, suggest
from lqr_learning.fleet.base import Base
from lqr_learning.fleet.design_settings import ControlSettings, CostSettings, LearningSettings
from lqr_learning.fleet.document import Document, Place
from lqr_learning.fleet.live_settings import LiveSettings
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.fleet.separation import Separation
from lqr_learning.fleet.setting import TEXT, Schema, section_schema
from lqr_learning.fleet.signals import Input, State
from lqr_learning.fleet.simulation_settings import SimulationSettings

VERSION = 1
SECTIONS: dict[str, Any] = {
    'cost': CostSettings,
    'control': ControlSettings,
    'separation': Separation,
    'learning': LearningSettings,
    'recording': RecordingSettings,
    'live': LiveSettings,
    'simulation': SimulationSettings,
}
_TYPE_WORDS = {
    'object': 'a mapping',
    'array': 'a list',
    'string': 'text',
    'number': 'a number',
    'integer': 'a whole number',
    'boolean': 'true or false',
}
_BOUND_WORDS = {
    'minimum': 'must be at least {}',
    'maximum': 'must be at most {}',
    'exclusiveMinimum': 'must be more than {}',
    'exclusiveMaximum': 'must be less than {}',
    'minItems': 'needs at least {} entries',
    'maxItems': 'takes at most {} entries',
}


def fleet_schema() -> Schema:
    """Return the schema, which editors can also use for completion."""

    def signals(kind: Any) -> Schema:
        signal = {**section_schema(kind), 'type': ['string', 'object'], 'required': ['name']}
        return {'type': 'array', 'items': {**signal, 'minLength': 1}}

    link = {
        'type': ['array', 'object'],
        'items': TEXT,
        'minItems': 2,
        'maxItems': 2,
        'properties': {'from': TEXT, 'to': TEXT},
        'required': ['from', 'to'],
        'additionalProperties': False,
    }
    graph = {'type': ['array', 'string'], 'items': link, 'examples': ['all', 'none']}
    agent = {
        'type': 'object',
        'properties': {
            'states': {**signals(State), 'minItems': 1},
            'inputs': signals(Input),
            'base': {**section_schema(Base), 'required': ['pose', 'drive']},
        },
        'required': ['states'],
        'additionalProperties': False,
    }
    return {
        '$schema': 'http://json-schema.org/draft-07/schema#',
        'title': 'lqr_learning fleet file',
        'type': 'object',
        'properties': {
            'version': {'enum': [VERSION]},
            'namespace': {
                'type': 'string',
                'description': 'Prefixes the default topics, the nodes and the services.',
            },
            'agents': {'type': 'object', 'additionalProperties': agent, 'minProperties': 1},
            'edges': {**graph, 'description': 'Who may use whose state: links, `all` or `none`.'},
            'couplings': {**graph, 'description': 'Who physically affects whom.'},
            **{name: section_schema(section) for name, section in SECTIONS.items()},
            'separation': {**section_schema(Separation), 'required': ['distance']},
        },
        'required': ['version', 'agents'],
        'additionalProperties': False,
    }


def with_known_words(document: Document) -> Document:
    """Return the document with words such as `All` and `ROBUST` in the schema's letter case."""
    return replace(document, data=_respelt(document.data, fleet_schema()))


def _respelt(value: Any, schema: Schema) -> Any:
    if isinstance(value, str):
        words = (*schema.get('enum', ()), *schema.get('examples', ()))
        return next((word for word in words if word == value.strip().lower()), value)
    if isinstance(value, dict) and 'properties' in schema:
        known = schema['properties']
        return {key: _respelt(inner, known.get(key, {})) for key, inner in value.items()}
    return value


def check_schema(document: Document) -> None:
    """Raise an error for the document's first violation; a misspelt key goes before the rest."""
    import jsonschema  # Slow to load, and a worker that is sent a fleet has no use for it.

    errors = list(jsonschema.Draft7Validator(fleet_schema()).iter_errors(document.data))
    if errors:
        first = min(errors, key=lambda e: (list(e.path) != ['version'], e.validator == 'required'))
        raise document.error(*_explain(first))
    _check_finite(document, document.data, ())


def _check_finite(document: Document, value: Any, place: Place) -> None:
    """Refuse NaN and infinity, which pass a schema's bounds. An open-ended interval is fine."""
    if isinstance(value, float) and not math.isfinite(value):
        raise document.error(place, f'{value} is not a finite number.')
    if isinstance(value, dict):
        for key, inner in value.items():
            _check_finite(document, inner, (*place, key))
    elif isinstance(value, list):
        for index, inner in enumerate(value):
            if isinstance(inner, dict):
                _check_finite(document, inner, (*place, index))


def _explain(error: Any) -> tuple[Place, str]:
    place, rule, found = tuple(error.path), error.validator_value, error.instance
    shown = repr(found) if len(repr(found)) <= 60 else repr(found)[:57] + '...'
    if error.validator == 'additionalProperties':
        known = error.schema['properties']
        key = next(str(key) for key in found if key not in known)
        return (*place, key), f'there is no key {key!r}. {suggest(key, known, "keys")}'
    if error.validator == 'required':
        return place, f'{next(key for key in rule if key not in found)!r} is missing.'
    if isinstance(found, str) and re.fullmatch(r'[-+]?[\d.,]+([eE][-+]?\d+)?', found):
        way_out = 'with a decimal point' if ',' in found else 'without quotes'
        return place, f'{shown} is text. Write a number {way_out}.'
    if error.validator == 'type':
        kinds = [rule] if isinstance(rule, str) else rule
        expected = ' or '.join(_TYPE_WORDS[kind] for kind in kinds)
        quote = 'string' in kinds and isinstance(found, int | float)
        return place, f'expected {expected}, found {shown}.' + ' Put it in quotes.' * quote
    if error.validator == 'pattern' and 'examples' in error.schema:
        return place, f'expected a number or {listing(error.schema["examples"])}, found {shown}.'
    if error.validator == 'enum':
        return place, f'{shown} is not known to this release, which takes: {listing(rule)}.'
    if error.validator in ('minLength', 'minProperties') or found == []:
        return place, 'this must not be empty.'
    if error.validator in _BOUND_WORDS:
        return place, f'{_BOUND_WORDS[error.validator].format(rule)}, found {shown}.'
    return place, f'{error.message}.'
