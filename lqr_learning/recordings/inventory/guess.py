"""Guess agents, states and inputs from the names and types in a recording."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from lqr_learning.recordings.inventory.inventory import Entry, Inventory, Span

DEFAULT_AGENT = 'robot'

_COMMAND_TOPIC = re.compile(r'(^|[/_])(cmd|commands?|inputs?|ctrl|control|u)(\d*$|[/_])', re.I)
_MEASURED_TOPIC = re.compile(r'odom|state|meas|sensor|ft_|mocap|vicon|estimat|velocity', re.I)
_COMMAND_COLUMN = re.compile(
    r'(^|[\W_])(u|tau|cmd|commands?|inputs?|torque|force|effort|volt\w*|heater|pwm|duty|throttle|'
    r'thrust|steer\w*|action)(\d*$|[\W_\d])',
    re.I,
)
_NOT_A_SIGNAL = re.compile(
    r'set[ _]?point|target|desired|goal|(^|[\W_])(ref|reference)($|[\W_])|header|covariance|'
    r'^(episode|index|seq)$|layout|initialpose|clicked_point|orientation\W[xyzw]$',
    re.I,
)
_CONTROLLER_INTERNALS = re.compile('control|feed_?forward|saturat|error|flag|status|mode$', re.I)
# An agent's states are taken from the first of these types that it has.
_STATE_TYPES = ('Odometry', 'JointState', 'Pose', 'Twist', 'MultiArray', 'Float', 'Imu')


@dataclass
class Guess:
    """One signal: its keys in the fleet file, and the range that it was seen in."""

    keys: dict[str, str | bool]
    span: Span | None = None
    used: bool = True


@dataclass
class AgentGuess:
    """The signals of one agent. Those not `used` are offered in comments."""

    states: list[Guess] = field(default_factory=list)
    inputs: list[Guess] = field(default_factory=list)


def guess_agents(inventory: Inventory) -> dict[str, AgentGuess]:
    """Return the agents by name. Signals that never change are left out, or only offered."""
    guess = {'npz': _from_arrays, 'table': _from_columns}.get(inventory.format, _from_topics)
    agents = guess([entry for entry in inventory.entries if entry.numbers])
    for agent in agents.values():
        taken: set[str] = set()
        for signal in agent.states + agent.inputs:
            name = wish = str(signal.keys['name'])
            while name in taken:
                name = f'{wish}_{len(taken)}' if name == wish else name + '_'
            taken.add(name)
            if name != wish and signal.keys.keys() == {'name'}:
                signal.keys['field'] = f'effort[{wish}]'
            signal.keys['name'] = name
    return agents


def _from_arrays(entries: list[Entry]) -> dict[str, AgentGuess]:
    agent = AgentGuess()
    for entry in entries:
        signals = agent.states if entry.name == 'x' else agent.inputs
        signals += [Guess({'name': name}, span) for name, span in entry.numbers.items()]
    return {DEFAULT_AGENT: agent}


def _from_columns(entries: list[Entry]) -> dict[str, AgentGuess]:
    entries = [entry for entry in entries if not _NOT_A_SIGNAL.search(entry.name)]
    commands = [entry.name for entry in entries if _COMMAND_COLUMN.search(entry.name)]
    commands = commands or [entry.name for entry in entries[1:][-1:]]
    paths = {e.name: '/' + '/'.join(re.findall(r'[^./]+', e.name)) for e in entries}
    paths = {name: '/_' if re.search(r'[ (]', name) else path for name, path in paths.items()}
    homes = _homes(
        {paths[name] for name in commands}, {paths[n] for n in paths if n not in commands}
    )
    agents: dict[str, AgentGuess] = {}
    for entry in entries:
        home, span = homes[paths[entry.name]], entry.numbers['']
        own = paths[entry.name].removeprefix(home + '/') if home else entry.name
        name = _identifier(re.sub(r'\s*\(.*\)$', '', own))
        keys: dict[str, str | bool] = {'name': name}
        if entry.name != f'{_agent_name(home)}.{name}':
            keys['column'] = entry.name
        agent = agents.setdefault(_agent_name(home), AgentGuess())
        signals = agent.inputs if entry.name in commands else agent.states
        likely = entry.name in commands or not _CONTROLLER_INTERNALS.search(own)
        signals.append(Guess(keys, span, likely and span[0] < span[1]))
    return agents


def _from_topics(entries: list[Entry]) -> dict[str, AgentGuess]:
    entries = [entry for entry in entries if not _NOT_A_SIGNAL.search(entry.name)]
    commands = {entry.name for entry in entries if _is_command(entry)}
    homes = _homes(commands, {entry.name for entry in entries} - commands)
    agents: dict[str, AgentGuess] = {}
    for home in sorted(set(homes.values()), key=lambda home: re.sub(r'\d+', _padded, home)):
        name = _agent_name(home)
        agent = agents.setdefault(name, AgentGuess())
        mine = [entry for entry in entries if homes[entry.name] == home]
        moving = [
            e for e in mine if e.name not in commands and any(a < b for a, b in e.numbers.values())
        ]
        best = min(map(_state_rank, moving), default=None)
        for entry in mine:
            if entry.name in commands:
                agent.inputs += _signals(entry, name, True, True)
            elif entry in moving:
                agent.states += _signals(entry, name, False, _state_rank(entry) == best)
    return agents


def _is_command(entry: Entry) -> bool:
    last = '/'.join(entry.name.split('/')[-2:])
    if _COMMAND_TOPIC.search(last) and not re.search('odom|states?$', entry.name):
        return True
    usual = re.search(r'/(Twist|Wrench|AckermannDrive)(Stamped)?$', entry.type)
    return bool(usual and not _MEASURED_TOPIC.search(last))


def _state_rank(entry: Entry) -> int:
    return next((k for k, word in enumerate(_STATE_TYPES) if word in entry.type), len(_STATE_TYPES))


def _homes(commands: set[str], states: set[str]) -> dict[str, str]:
    """Give each path its agent's namespace: the deepest that holds a command and a state."""

    def above(path: str) -> list[str]:
        parts = path.split('/')
        return ['/'.join(parts[:end]) for end in range(len(parts) - 1, 0, -1)]

    measured = {space for path in states for space in above(path)}
    homes = {path: next((s for s in above(path) if s in measured), '') for path in commands}
    spaces = set(homes.values())
    for path in states:
        homes[path] = next((space for space in above(path) if space in spaces), above(path)[0])
    return homes


def _signals(entry: Entry, agent: str, is_input: bool, used: bool) -> list[Guess]:
    moving = {path: span for path, span in entry.numbers.items() if span[0] < span[1]}
    signals = []
    default_topic = entry.name == f'/{agent}/{"command" if is_input else "state"}'
    for path, span in (moving or entry.numbers).items():
        joint = re.fullmatch(r'(position|velocity|effort)\[(.+)\]', path)
        if default_topic and joint and joint[1] == ('effort' if is_input else 'position'):
            signals.append(Guess({'name': joint[2]}, span, used and bool(moving)))
            continue
        name = _short_name(path, entry.name)
        keys: dict[str, str | bool] = {'name': f'cmd_{name}' if is_input else name}
        keys |= {'topic': entry.name, 'field': path}
        if re.search(r'(orientation|rotation)\.(roll|pitch|yaw)$', path) and not is_input:
            keys['angle'] = True
        # Velocities are what a Twist commands directly. Efforts and accelerations are no states.
        extra = path.startswith('pose.') and any(other.startswith('twist.') for other in moving)
        extra |= not is_input and path.startswith(('effort[', 'linear_acceleration'))
        signals.append(Guess(keys, span, used and bool(moving) and not extra))
        if joint and not is_input and not any(p.startswith('velocity[') for p in moving):
            signals.append(Guess({'name': f'{name}_rate', 'derivative_of': name}, None, False))
    return signals


def _short_name(path: str, topic: str) -> str:
    for pattern, name in (
        (r'position\[(.+)\]', r'\1'),
        (r'(velocity|effort)\[(.+)\]', r'\2_\1'),
        (r'.*linear\.([xyz])', r'v\1'),
        (r'.*angular(?:_velocity)?\.([xyz])', r'w\1'),
        (r'.*(?:position|orientation)\.(\w+)', r'\1'),
        (r'data(\[\d+\])?', _identifier(topic.split('/')[-1]) + r'\1'),
    ):
        if match := re.fullmatch(pattern, path):
            return _identifier(match.expand(name))
    return _identifier(path)


def _agent_name(namespace: str) -> str:
    return _identifier(namespace) if namespace else DEFAULT_AGENT


def _identifier(text: str) -> str:
    return re.sub(r'\W+', '_', text).strip('_') or 'signal'


def _padded(digits: re.Match[str]) -> str:
    return digits[0].zfill(20)
