"""The same fleet with longer time headways, to try where a chain is not string stable."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

from lqr_learning.fleet.fleet import Fleet
from lqr_learning.fleet.load import parse_fleet

FACTORS = 1.3, 1.7, 2.2, 3.0, 4.5, 7.0


def longer_headways(fleet: Fleet) -> Iterator[tuple[Fleet, str]]:
    """Yield the fleet with ever more weight, in each sum, on the state that must not be amplified.

    Each comes with its last such sum, as it is written in a fleet file.
    """
    name = fleet.control.string_stable
    for factor in FACTORS:
        # Through JSON, so that entries which YAML's anchors share are changed only once.
        data, written = json.loads(json.dumps(fleet.declared)), ''
        for agent in (agent for agent in fleet.agents if agent.sums):
            entries = data['agents'][agent.name]['states']
            for k, state in enumerate(agent.listed):
                entry: Any = {'name': state.name} if isinstance(entries[k], str) else entries[k]
                entries[k] = entry = entry | {'setpoint': state.setpoint}
                if state.sum_of and name and (terms := entry['sum_of']).get(name):
                    terms[name] = float(f'{factor * terms[name]:.2g}')
                    del entry['setpoint']
                    pairs = ', '.join(f'{term}: {weight:g}' for term, weight in terms.items())
                    written = f'`sum_of: {{{pairs}}}` for {state.name}'
        if written:
            yield parse_fleet(data), written
