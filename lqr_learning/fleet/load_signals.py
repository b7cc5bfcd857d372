"""An agent's states and inputs from a fleet file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from lqr_learning.errors import suggest
from lqr_learning.fleet.document import Document, Place
from lqr_learning.fleet.fleet import Agent
from lqr_learning.fleet.setting import build_section
from lqr_learning.fleet.signals import HOLD, Input, Signal, State

Kind = TypeVar('Kind', State, Input)


def read_signals(
    document: Document, agent: str, namespace: str
) -> tuple[tuple[State, ...], tuple[Input, ...]]:
    """Return one agent's states and inputs, validated."""
    states = _signals(document, agent, 'states', State, namespace)
    inputs = list(_signals(document, agent, 'inputs', Input, namespace))
    _check_signals(document, agent, states, inputs)
    sources = {state.name: _source(state) for state in states}
    for index, signal in enumerate(inputs):
        if sources.get(signal.name) == _source(signal):
            raise document.error(
                ('agents', agent, 'inputs', index),
                f'{agent} has two signals named {signal.name!r}. Rename one, or tell them apart '
                'by `topic` or `column`.',
            )
        inputs[index] = replace(signal, named_like_a_state=signal.name in sources)
    return states, tuple(inputs)


def check_records(document: Document, agents: Sequence[Agent]) -> None:
    """Require that all lists of columns are equally long: each has one entry for each record."""
    listed = [
        (signal, len(signal.column))
        for agent in agents
        for signal in (*agent.states, *agent.inputs)
        if isinstance(signal.column, tuple)
    ]
    for signal, count in listed:
        if count != listed[0][1]:
            raise document.error(
                ['agents', signal.agent],
                f'{signal.label} lists {count} columns, and {listed[0][0].label} lists '
                f'{listed[0][1]}. Give each list one column for each record.',
            )


def _source(signal: Signal) -> tuple[object, ...]:
    return signal.topic, signal.field, signal.column, signal.file


def _signals(
    document: Document, agent: str, key: str, kind: type[Kind], namespace: str
) -> tuple[Kind, ...]:
    signals = []
    for entry in document.data['agents'][agent].get(key, []):
        values = {'name': entry} if isinstance(entry, str) else dict(entry)
        known: dict[str, object] = {'agent': agent, 'namespace': namespace}
        if 'safe' in values:
            known['holds'] = values['safe'] == HOLD
            values['safe'] = 0.0 if known['holds'] else float(values['safe'])
        signals.append(build_section(kind, values, **known))
    return tuple(signals)


def _check_signals(
    document: Document, agent: str, states: tuple[State, ...], inputs: Sequence[Input]
) -> None:
    measured = [state.name for state in states if not (state.derivative_of or state.sum_of)]
    seen, derived = set(), set()
    for key, signals in ('states', states), ('inputs', inputs):
        for index, signal in enumerate(signals):
            place = ('agents', agent, key, index)
            if (key, signal.name) in seen:
                raise document.error(place, f'{agent} has two signals named {signal.name!r}.')
            seen.add((key, signal.name))
            _check_interval(document, place, signal)
            if isinstance(signal, State):
                _check_role(document, place, signal, states)
                _check_frame(document, place, signal)
            elif isinstance(signal, Input) and signal.applied_field and not signal.applied_topic:
                message = f'{signal.label} has an `applied_field`. Add its `applied_topic`.'
                raise document.error((*place, 'applied_field'), message)
            source = getattr(signal, 'derivative_of', None)
            if source is None:
                continue
            place_of_source = (*place, 'derivative_of')
            if source not in measured:
                hint = suggest(source, measured, 'measured states')
                message = f'{agent} has no measured state {source!r}. {hint}'
                raise document.error(place_of_source, message)
            if source in derived:
                raise document.error(place_of_source, f'{source!r} already has a derivative.')
            derived.add(source)


def _check_role(document: Document, place: Place, state: State, own: tuple[State, ...]) -> None:
    roles = [key for key in ('derivative_of', 'disturbance', 'integral') if getattr(state, key)]
    if len(roles) > 1:
        message = f'{state.label} cannot have both `{roles[0]}` and `{roles[1]}`. Remove one.'
        raise document.error((*place, roles[1]), message)
    if any(other.disturbance and other.name == state.derivative_of for other in own):
        message = f'{state.derivative_of!r} is a disturbance, whose rate is not used. Remove this.'
        raise document.error((*place, 'derivative_of'), message)


def _check_frame(document: Document, place: Place, state: State) -> None:
    if state.parent and not state.frame:
        message = f'{state.label} has a `parent` but no `frame` to express in it. Add `frame`.'
        raise document.error((*place, 'parent'), message)


def _check_interval(document: Document, place: Place, signal: Signal) -> None:
    if isinstance(signal, State):
        span_key, span, key, value = 'bounds', signal.bounds, 'setpoint', signal.setpoint
    else:
        assert isinstance(signal, Input)
        span_key, span, key, value = 'limits', signal.limits, 'safe', signal.safe
    if span is None:
        return
    if not span[0] < span[1]:
        message = f'expected [low, high] with low < high, found {list(span)}.'
        raise document.error((*place, span_key), message)
    # The default of zero is let through: the nearest limit then serves as the safe command.
    if not span[0] <= value <= span[1] and (value or key == 'setpoint'):
        raise document.error((*place, key), f'{value:g} is outside the {span_key} {list(span)}.')
