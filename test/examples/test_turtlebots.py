"""The fleet file on the page that takes TurtleBots to a formation."""

import re
from pathlib import Path

from lqr_learning.fleet import load_fleet
from lqr_learning.recordings.fields import by_topic, type_of

PAGE = Path(__file__).resolve().parents[2] / 'docs' / 'turtlebots.md'


def test_each_robot_on_the_page_is_a_base_with_its_own_frame_and_twist(tmp_path):
    (text,) = re.findall(r'```yaml\n(.*?)```', PAGE.read_text(encoding='utf-8'), re.DOTALL)
    (tmp_path / 'fleet.yaml').write_text(text)
    fleet = load_fleet(tmp_path / 'fleet.yaml')
    assert [agent.name for agent in fleet.agents if agent.base] == ['r1', 'r2', 'r3']
    for agent in fleet.agents:
        assert {state.frame for state in agent.states} == {f'{agent.name}/base_link'}
        topics = by_topic([*agent.states, *agent.inputs])
        assert {topic: type_of(signals) for topic, signals in topics.items()} == {
            '/tf': 'tf2_msgs/msg/TFMessage',
            f'/{agent.name}/cmd_vel': 'geometry_msgs/msg/Twist',
        }
