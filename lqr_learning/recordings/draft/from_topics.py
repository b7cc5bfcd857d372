"""Guess agents, states and inputs from the names and types of topics."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

from lqr_learning.recordings.draft.guess import (
    DEFAULT_AGENT,
    NOT_A_SIGNAL,
    AgentGuess,
    Guess,
    agent_name,
    homes_of,
    identifier,
    in_order,
)
from lqr_learning.recordings.inventory.inventory import IN_FRAME, Entry
from lqr_learning.recordings.paths import ANGLES

_COMMAND_TOPIC = re.compile(r'(^|[/_])(cmd|commands?|inputs?|ctrl|control|u)(\d*$|[/_])', re.I)
_MEASURED_TOPIC = re.compile(r'odom|state|meas|sensor|ft_|mocap|vicon|estimat|velocity', re.I)
# An agent's states are taken from the first of these types that it has.
_STATE_TYPES = ('Odometry', 'JointState', 'Pose', 'Twist', 'MultiArray', 'Float', 'Imu')
# The torque commands of PX4's rate controller, in its newer and its older logs.
_PX4_TORQUES = {'vehicle_torque_setpoint': 'xyz', 'actuator_controls_0': 'control'}


def from_px4(entries: list[Entry]) -> dict[str, AgentGuess]:
    """Return the loop from torque commands to body rates, if it is logged."""
    topics = {entry.name: entry for entry in entries}
    torque = next((topic for topic in _PX4_TORQUES if topic in topics), None)
    if torque is None or 'vehicle_angular_velocity' not in topics:
        return from_topics([replace(entry, name=f'/{entry.name}') for entry in entries])

    def guess(name: str, topic: str, path: str, used: bool = True) -> list[Guess]:
        trace = topics[topic].traces.get(path) if topic in topics else None
        keys = {'name': name, 'topic': topic, 'field': path} | ({} if used else {'angle': True})
        return [Guess(keys, trace, used)] if trace else []

    agent = AgentGuess()
    for k, axis in enumerate(ANGLES):
        agent.states += guess(f'{axis}_rate', 'vehicle_angular_velocity', f'xyz[{k}]')
        agent.states += guess(axis, 'vehicle_attitude', f'q.{axis}', used=False)
        agent.inputs += guess(f'{axis}_torque', torque, f'{_PX4_TORQUES[torque]}[{k}]')
    return {DEFAULT_AGENT: agent}


def from_topics(entries: list[Entry]) -> dict[str, AgentGuess]:
    """Return an agent for each namespace that has states."""
    entries = [entry for entry in entries if not NOT_A_SIGNAL.search(entry.name)]
    trees = [entry for entry in entries if any(IN_FRAME in path for path in entry.numbers)]
    entries = [entry for entry in entries if entry not in trees]
    commands = {entry.name for entry in entries if is_command(entry)}
    if not any(_moves(entry) for entry in entries if entry.name not in commands):
        entries += [frame for tree in trees for frame in frames_in(tree)]
    homes = homes_of(commands, {entry.name for entry in entries} - commands)
    agents: dict[str, AgentGuess] = {}
    for home in in_order(set(homes.values())):
        name = agent_name(home)
        agent = agents.setdefault(name, AgentGuess())
        mine = [entry for entry in entries if homes[entry.name] == home]
        moving = [entry for entry in mine if entry.name not in commands and _moves(entry)]
        best = min(map(_state_rank, moving), default=None)
        for entry in mine:
            if entry.name in commands:
                agent.inputs += _signals(entry, name, True, True)
            elif entry in moving:
                agent.states += _signals(entry, name, False, _state_rank(entry) == best)
    return agents


def _moves(entry: Entry) -> bool:
    return any(low < high for low, high in entry.numbers.values())


def frames_in(tree: Entry) -> list[Entry]:
    """Return each child frame on a TF topic as if it were a topic of that name."""
    frames: dict[str, Entry] = {}
    for path, trace in tree.traces.items():
        field, _, frame = path.partition(IN_FRAME)
        if not frame:
            continue
        if frame not in frames:
            keys: dict[str, str | int] = {'topic': tree.name, 'frame': frame}
            frames[frame] = Entry('/' + frame.strip('/'), tree.type, tree.count, keys=keys)
        frames[frame].numbers[field], frames[frame].traces[field] = trace.span, trace
    return list(frames.values())


def is_command(entry: Entry) -> bool:
    """Tell by its name and type whether a topic holds commands."""
    last = '/'.join(entry.name.split('/')[-2:])
    if _COMMAND_TOPIC.search(last) and not re.search('odom|states?$', entry.name):
        return True
    usual = re.search(r'/(Twist|Wrench|AckermannDrive)(Stamped)?$', entry.type)
    return bool(usual and not _MEASURED_TOPIC.search(last))


def _state_rank(entry: Entry) -> int:
    return next((k for k, word in enumerate(_STATE_TYPES) if word in entry.type), len(_STATE_TYPES))


def _signals(entry: Entry, agent: str, is_input: bool, used: bool) -> list[Guess]:
    moving = {path: span for path, span in entry.numbers.items() if span[0] < span[1]}
    signals = []
    default_topic = entry.name == f'/{agent}/{"command" if is_input else "state"}'
    for path in moving or entry.numbers:
        trace = entry.traces[path]
        joint = re.fullmatch(r'(position|velocity|effort)\[(.+)\]', path)
        if default_topic and joint and joint[1] == ('effort' if is_input else 'position'):
            signals.append(Guess({'name': joint[2]}, trace, used and bool(moving)))
            continue
        name = _short_name(path, entry.name)
        keys: dict[str, Any] = {'name': f'cmd_{name}' if is_input else name}
        keys |= {'topic': entry.name, **entry.keys, 'field': path}
        if re.search(r'(orientation|rotation|\bq)\.(roll|pitch|yaw)$', path) and not is_input:
            keys['angle'] = True
        # Velocities are what a Twist commands directly. Efforts and accelerations are no states.
        extra = path.startswith('pose.') and any(other.startswith('twist.') for other in moving)
        extra |= not is_input and path.startswith(('effort[', 'linear_acceleration'))
        signals.append(Guess(keys, trace, used and bool(moving) and not extra))
        if joint and not is_input and not any(p.startswith('velocity[') for p in moving):
            signals.append(Guess({'name': f'{name}_rate', 'derivative_of': name}, None, False))
    return signals


def _short_name(path: str, topic: str) -> str:
    for pattern, name in (
        (r'(position|velocity|effort)\[(\d+)\]', r'\1_\2'),
        (r'position\[(.+)\]', r'\1'),
        (r'(velocity|effort)\[(.+)\]', r'\2_\1'),
        (r'.*linear\.([xyz])', r'v\1'),
        (r'.*angular(?:_velocity)?\.([xyz])', r'w\1'),
        (r'.*(?:position|orientation|translation|rotation)\.(\w+)', r'\1'),
        (r'data(\[\d+\])?', identifier(topic.split('/')[-1]) + r'\1'),
    ):
        if match := re.fullmatch(pattern, path):
            return identifier(match.expand(name))
    return identifier(path)
