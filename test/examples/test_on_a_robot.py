"""The fleet file on the page that takes a user to a running controller."""

import re
from pathlib import Path

import yaml

from lqr_learning.fleet import load_fleet, parse_fleet
from lqr_learning.recordings.fields import by_topic, type_of

PAGE = Path(__file__).resolve().parents[2] / 'docs' / 'on-a-robot.md'


def test_fleet_file_on_the_page_reads_odometry_and_commands_twists(tmp_path):
    (text,) = re.findall(r'```yaml\n(.*?)```', PAGE.read_text(encoding='utf-8'), re.DOTALL)
    (tmp_path / 'fleet.yaml').write_text(text)
    r1 = load_fleet(tmp_path / 'fleet.yaml').agent('r1')
    topics = by_topic([*r1.states, *r1.inputs])
    assert {topic: type_of(signals) for topic, signals in topics.items()} == {
        '/r1/odom': 'nav_msgs/msg/Odometry',
        '/r1/cmd_vel': 'geometry_msgs/msg/Twist',
    }


def test_signals_for_ros2_control_have_the_types_that_its_controllers_take():
    rows = re.findall(r'\| `(\{name: .*\})` \|', PAGE.read_text(encoding='utf-8'))
    signals = [yaml.safe_load(row) for row in rows]
    agents = {'r1': {'states': signals[:2], 'inputs': signals[2:]}}
    fleet = parse_fleet({'version': 1, 'agents': agents})
    assert [type_of([signal]).rpartition('/')[2] for signal in (*fleet.states, *fleet.inputs)] == [
        'JointState',
        'Odometry',
        'TwistStamped',
        'Float64MultiArray',
    ]
