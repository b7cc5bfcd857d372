"""The agents that a recording seems to hold."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

from lqr_learning.recordings.draft import behaviour
from lqr_learning.recordings.draft.formation import formation
from lqr_learning.recordings.draft.from_columns import from_columns
from lqr_learning.recordings.draft.from_topics import from_px4, from_topics
from lqr_learning.recordings.draft.guess import DEFAULT_AGENT, AgentGuess, Guess
from lqr_learning.recordings.inventory.inventory import Entry, Inventory


@dataclass(frozen=True)
class FleetGuess:
    """The agents by name. If they are `apart`, the data cannot show how they affect each other."""

    agents: dict[str, AgentGuess]
    apart: bool


def guess_fleet(inventory: Inventory) -> FleetGuess:
    """Return the agents. Signals that are unlikely to be wanted are only offered."""
    by_kind = {'array': _from_arrays, 'column': from_columns, 'topic': from_topics}
    guess = from_px4 if inventory.format == 'ulog' else by_kind[inventory.kind_of_entry]
    entries = [entry for entry in inventory.entries if entry.numbers]
    agents = (formation(entries) if guess is from_topics else None) or guess(entries)
    for agent in agents.values():
        _make_names_unique(agent)
    apart = inventory.kind_of_entry == 'column' and _are_driven_alike(agents)
    for agent in agents.values():
        if apart and not any(signal.used for signal in agent.inputs):
            for signal in [state for state in agent.states if state.used]:
                signal.used, signal.reason = False, 'no input of its own moves it'
    return FleetGuess(agents, apart)


def _from_arrays(entries: list[Entry]) -> dict[str, AgentGuess]:
    agent = AgentGuess()
    for entry in entries:
        signals = agent.states if entry.name == 'x' else agent.inputs
        signals += [Guess({'name': name}, trace) for name, trace in entry.traces.items()]
    return {DEFAULT_AGENT: agent}


def _make_names_unique(agent: AgentGuess) -> None:
    taken: set[str] = set()
    for signal in agent.states + agent.inputs:
        name = wish = str(signal.keys['name'])
        while name in taken:
            name = f'{wish}_{len(taken)}' if name == wish else name + '_'
        taken.add(name)
        if name != wish and signal.keys.keys() == {'name'}:
            signal.keys['field'] = f'effort[{wish}]'
        signal.keys['name'] = name


def _are_driven_alike(agents: dict[str, AgentGuess]) -> bool:
    """Tell whether two agents got the same commands, as the sides of a drivetrain do in a test."""
    inputs = [
        (name, signal.trace)
        for name, agent in agents.items()
        for signal in agent.inputs
        if signal.used and signal.trace
    ]
    if not 2 <= len(inputs) <= behaviour.MOST_SIGNALS:
        return False
    data = behaviour.on_one_axis([trace for _, trace in inputs]).T
    return any(
        inputs[i][0] != inputs[j][0] and behaviour.move_together(data[i], data[j])
        for i, j in combinations(range(len(inputs)), 2)
    )
