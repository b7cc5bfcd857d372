"""From a fleet file to a `Fleet`."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.errors import InputError, listing, suggest
from lqr_learning.fleet.base import read_base
from lqr_learning.fleet.chains import one_way_links
from lqr_learning.fleet.design_settings import ControlSettings, CostSettings, LearningSettings
from lqr_learning.fleet.document import Document, read_document
from lqr_learning.fleet.fleet import Agent, Fleet
from lqr_learning.fleet.live_settings import LiveSettings
from lqr_learning.fleet.load_signals import check_records, read_signals
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.fleet.schema import check_schema, with_known_words
from lqr_learning.fleet.separation import read_separation
from lqr_learning.fleet.setting import build_section
from lqr_learning.fleet.shipped import shipped_fleets
from lqr_learning.fleet.sums import without_sums
from lqr_learning.fleet.weights import difference_weight, weight_matrix

MAX_AGENTS = 2000
MAX_SIGNALS = 5000
ONE_WAY = 'Write each link of the chain as `{from: ahead, to: behind}`.'


def find_fleet_file(fleet: str | os.PathLike[str]) -> Path:
    """Return the file meant by a path, or by the name of a fleet shipped in `config/`."""
    path = Path(fleet).expanduser()
    if os.path.exists(path) and not path.is_dir():
        return path
    shipped = shipped_fleets()
    name = os.fspath(fleet).removesuffix('.yaml')
    if name in shipped:
        return shipped[name]
    hint = '' if path.suffix else ' ' + suggest(name, shipped, 'shipped fleets')
    raise InputError(f'{path}: there is no such fleet file.{hint}')


def load_fleet(fleet: str | os.PathLike[str]) -> Fleet:
    """Read and validate a fleet file, given by path or by the name of a shipped one."""
    path = find_fleet_file(fleet)
    return fleet_from_document(read_document(path), path)


def parse_fleet(data: Mapping[str, Any], source: str = 'fleet') -> Fleet:
    """Validate a mapping laid out like a fleet file. `source` names it in messages."""
    return fleet_from_document(Document(data, source))


def fleet_from_document(document: Document, path: Path | None = None) -> Fleet:
    """Validate a document, and keep all of it but the simulated plant."""
    document = Document(_plain(document.data), document.source, document.lines)
    _check_size(document)
    document = with_known_words(document)
    check_schema(document)
    data = document.data
    namespace = _namespace(document)
    agents = _agents(document, namespace)
    n, m = agents[-1].x.stop, agents[-1].u.stop
    if m == 0:
        raise document.error(['agents'], 'no agent has an input, so there is nothing to control.')

    check_records(document, agents)
    cost = build_section(CostSettings, data.get('cost', {}))
    Q = weight_matrix(cost.Q, n, document.where('cost', 'Q'))
    Q = Q.within(np.array([not state.disturbance for agent in agents for state in agent.states]))
    if cost.differences is not None:
        Q = Q + difference_weight(agents, cost.differences, document.where('cost', 'differences'))
    W = weight_matrix(cost.disturbance, n, document.where('cost', 'disturbance'))
    control = _control(document, agents)
    agents, Q, W = without_sums(document, agents, Q, W)
    for key, matrix in ('Q', Q), ('disturbance', W):
        if not matrix.values.any():
            raise document.error(['cost', key], 'at least one entry must be positive.')

    recording = build_section(RecordingSettings, data.get('recording', {}))
    if recording.end is not None and recording.end <= (recording.start or 0):
        raise document.error(['recording', 'end'], 'the end must come after the start.')
    R = weight_matrix(cost.R, m, document.where('cost', 'R'), definite=True)
    weights: dict[str, Any] = {'Q': Q, 'R': R, 'W': W}
    return Fleet(
        agents=agents,
        **weights,
        control=control,
        learning=build_section(LearningSettings, data.get('learning', {})),
        recording=recording,
        live=build_section(LiveSettings, data.get('live', {})),
        declared={key: value for key, value in data.items() if key != 'simulation'},
        path=path,
        namespace=namespace,
        separation=read_separation(document, agents),
    )


def _namespace(document: Document) -> str:
    given = document.data.get('namespace', '')
    name = given.strip('/')
    if name and not re.fullmatch(r'[A-Za-z_]\w*(/[A-Za-z_]\w*)*', name, re.ASCII):
        raise document.error(
            ['namespace'],
            f'{given!r} is not a ROS namespace. Use letters, digits and underscores, with single '
            'slashes between its parts, and start no part with a digit.',
        )
    return f'/{name}' if name else ''


def _plain(value: Any) -> Any:
    """Turn arrays and tuples into lists, and read a key with no value as not given."""
    if isinstance(value, Mapping):
        return {
            key: _plain({name: agent or {} for name, agent in inner.items()})
            if key == 'agents' and isinstance(inner, Mapping)
            else _plain(inner)
            for key, inner in value.items()
            if inner is not None
        }
    if isinstance(value, list | tuple):
        return [inner if type(inner) is float else _plain(inner) for inner in value]
    return value.tolist() if hasattr(value, 'tolist') else value


def _check_size(document: Document) -> None:
    """Refuse an oversized fleet before any work is spent on it."""
    agents = document.data.get('agents') if isinstance(document.data, dict) else None
    if not isinstance(agents, dict):
        return
    if len(agents) > MAX_AGENTS:
        raise document.error(
            ['agents'], f'{len(agents)} agents are over the limit of {MAX_AGENTS}.'
        )
    for key in 'states', 'inputs':
        lists = [agent.get(key) for agent in agents.values() if isinstance(agent, dict)]
        count = sum(len(signals) for signals in lists if isinstance(signals, list))
        if count > MAX_SIGNALS:
            raise document.error(['agents'], f'{count} {key} are over the limit of {MAX_SIGNALS}.')


def _agents(document: Document, namespace: str) -> tuple[Agent, ...]:
    hears = _graph(document, 'edges')
    affected_by = _graph(document, 'couplings')
    agents, n, m = [], 0, 0
    for name in document.data['agents']:
        states, inputs = read_signals(document, name, namespace)
        x, u = slice(n, n + len(states)), slice(m, m + len(inputs))
        n, m = x.stop, u.stop
        coupled = affected_by[name] if affected_by else None
        heard = hears[name] if hears else ()
        base = read_base(document, name, states, inputs)
        if base:
            states = tuple(replace(s, angle=True) if s.name == base.pose[2] else s for s in states)
        agents.append(Agent(name, states, inputs, x, u, heard, coupled, base))
    return tuple(agents)


def _control(document: Document, agents: tuple[Agent, ...]) -> ControlSettings:
    control = build_section(ControlSettings, document.data.get('control', {}))
    if control.period and control.rate:
        raise document.error(['control', 'period'], 'give `rate` or `period`, not both.')
    _check_integrals(document, agents, control)
    if (name := control.string_stable) is not None:
        named = {agent.name: [s.name for s in agent.states if not s.sum_of] for agent in agents}
        shared = {s for j, i in one_way_links(agents) for s in named[j] if s in named[i]}
        if name not in shared:
            hint = suggest(name, sorted(shared), 'shared states') if shared else ONE_WAY
            message = f'no one-way link in `edges` joins two agents with a state {name!r}. {hint}'
            raise document.error(['control', 'string_stable'], message)
    return replace(control, rate=1 / control.period) if control.period else control


def _check_integrals(
    document: Document, agents: tuple[Agent, ...], control: ControlSettings
) -> None:
    held = [state.label for agent in agents for state in agent.states if state.integral]
    if held and control.law == 'static':
        message = f'a static gain has no integral action, which {listing(held)} asks for.'
        raise document.error(['control', 'law'], f'{message} Use `auto` or `dynamic`.')
    if len(held) > (m := agents[-1].u.stop):
        raise document.error(
            ['agents'],
            f'{len(held)} states have `integral` ({listing(held)}), but each input can hold only '
            f'one, and the fleet has {m}. Keep `integral` on those that matter most.',
        )


def _graph(document: Document, key: str) -> dict[str, tuple[str, ...]] | None:
    """Return, for each agent, the others with a link to it; None if the graph is not given."""
    links = document.data.get(key)
    order = {name: index for index, name in enumerate(document.data['agents'])}
    if links is None:
        return None
    if links == 'all':
        return {name: tuple(other for other in order if other != name) for name in order}
    if isinstance(links, str) and links != 'none':
        raise document.error([key], f"expected a list of links, 'all' or 'none', found {links!r}.")
    sources: dict[str, set[str]] = {name: set() for name in order}
    for index, link in enumerate([] if links == 'none' else links):
        a, b = (link['from'], link['to']) if isinstance(link, dict) else link
        for name in a, b:
            if name not in order:
                message = f'there is no agent {name!r}. {suggest(name, order, "agents")}'
                raise document.error([key, index], message)
        sources[b].add(a)
        if isinstance(link, list):
            sources[a].add(b)
    return {name: tuple(sorted(sources[name] - {name}, key=order.__getitem__)) for name in order}
