"""Guess a formation of mobile bases: a Twist command and a pose in the plane for each."""

from __future__ import annotations

import cmath
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from lqr_learning.recordings.draft.from_topics import frames_in, is_command
from lqr_learning.recordings.draft.guess import (
    NOT_A_SIGNAL,
    AgentGuess,
    Guess,
    agent_name,
    in_order,
)
from lqr_learning.recordings.inventory.inventory import Entry

CLOSE = 0.1  # Metres: the error at which the drafted weights call for the largest command.
TURNED = 0.5  # The same for a heading, in radians.
_POSE = (
    r'(^|\.)(position\.|translation\.)?x$',
    r'(^|\.)(position\.|translation\.)?y$',
    r'(yaw|theta)$',
)
_DRIVE = {'cmd_vx': 'linear.x', 'cmd_vy': 'linear.y', 'cmd_wz': 'angular.z'}


@dataclass(frozen=True)
class _Pose:
    """The `fields` of x, y and the heading in a topic or frame, and where it was `last`."""

    entry: Entry
    fields: Sequence[str]
    last: complex


def formation(entries: list[Entry]) -> dict[str, AgentGuess]:
    """Return the bases, if every commanded robot is one.

    A lone robot that reports its speeds is left to be drafted as a speed loop.
    """
    entries = [entry for entry in entries if not NOT_A_SIGNAL.search(entry.name)]
    commands = [entry for entry in entries if is_command(entry) and _moving(entry)]
    poses = [*_frame_poses(entries), *(_pose(e) for e in entries if not is_command(e))]
    moving = [pose for pose in poses if pose and set(pose.fields) <= set(_moving(pose.entry))]
    found: dict[str, tuple[Entry, _Pose]] = {}
    for command in sorted(commands, key=lambda entry: not entry.name.endswith('/cmd_vel')):
        home, pose = _own_pose(command, moving, alone=len(commands) == 1)
        if pose and {'cmd_vx', 'cmd_wz'} <= _drive(command).keys():
            found.setdefault(home, (command, pose))
        elif home not in found:
            return {}
    if len(found) == 1 and any('Odometry' in entry.type for entry in entries):
        return {}
    return {agent_name(home): _base(*found[home]) for home in in_order(found)}


def _moving(entry: Entry) -> list[str]:
    return [path for path, (low, high) in entry.numbers.items() if low < high]


def _drive(command: Entry) -> dict[str, str]:
    paths = _moving(command)
    return {name: path for name, end in _DRIVE.items() for path in paths if path.endswith(end)}


def _pose(entry: Entry) -> _Pose | None:
    paths = [path for path in entry.numbers if not re.search('twist|linear|angular| ', path)]
    fields = [path for end in _POSE for path in paths if re.search(end, path)]
    if len(fields) != len(_POSE):
        return None
    x, y, _ = (entry.traces[path].values[-1] for path in fields)
    return _Pose(entry, fields, complex(x, y))


def _frame_poses(entries: list[Entry]) -> list[_Pose]:
    """Return each TF frame's pose in the root of its tree, which robots on one map share."""
    parents = {child: parent for entry in entries for child, parent in entry.parents.items()}
    frames = (_pose(frame) for entry in entries for frame in frames_in(entry))
    links = {str(pose.entry.keys['frame']): pose for pose in frames if pose}
    poses = []
    for frame, pose in links.items():
        last, above = pose.last, [frame, parents.get(frame, '')]
        while (link := links.get(above[-1])) and above[-1] not in above[:-1]:
            last = link.last + last * cmath.rect(1.0, link.entry.traces[link.fields[2]].values[-1])
            above.append(parents.get(above[-1], ''))
        keys = pose.entry.keys | ({'parent': above[-1]} if len(above) > 2 else {})
        poses.append(_Pose(replace(pose.entry, keys=keys), pose.fields, last))
    return poses


def _own_pose(command: Entry, poses: list[_Pose], alone: bool) -> tuple[str, _Pose | None]:
    """Return the deepest namespace of a command that also names a pose, and the best such pose."""
    parts = command.name.strip('/').split('/')
    for home in ('/'.join(parts[:end]) for end in range(len(parts) - 1, 0, -1)):
        pattern = f'/{re.escape(home)}($|/|_(?!\\d))'
        if named := [pose for pose in poses if re.search(pattern, pose.entry.name)]:
            return home, min(named, key=_rank)
    return '', min(poses, key=_rank) if alone and poses else None


def _rank(pose: _Pose) -> tuple[bool, bool, bool]:
    """Prefer a body to its odometry frame, a shared map to odometry, and that to the rest."""
    entry = pose.entry
    is_body = 'frame' not in entry.keys or not entry.name.endswith('odom')
    return not is_body, 'parent' not in entry.keys, 'Odometry' not in entry.type


def _base(command: Entry, pose: _Pose) -> AgentGuess:
    agent, entry, drive = AgentGuess(), pose.entry, _drive(command)
    places = {'x': pose.last.real, 'y': pose.last.imag}
    for name, path in zip(('x', 'y', 'yaw'), pose.fields, strict=True):
        keys = {'name': name, 'topic': entry.name, **entry.keys, 'field': path}
        guess = Guess(dict(keys), entry.traces[path], size=CLOSE if name in places else TURNED)
        if name in places:
            guess.keys['setpoint'], guess.reason = round(places[name], 2), 'where it was last'
        else:
            guess.keys['angle'] = True
        agent.states.append(guess)
    for name, path in drive.items():
        most = max(map(abs, command.numbers[path]))
        unit = 10.0 ** (math.floor(math.log10(most)) - 1)
        most = math.ceil(round(most / unit, 6)) * unit
        signal = {'name': name, 'topic': command.name, 'field': path, 'limits': [-most, most]}
        reason = 'limits from the largest command'
        agent.inputs.append(Guess(signal, command.traces[path], reason=reason, size=most))
    agent.base = {'pose': ['x', 'y', 'yaw'], 'drive': list(drive)}
    if 'cmd_vy' not in drive:
        agent.base['point'] = CLOSE
    return agent
