"""Publishes the goal, sets it off once a gain is deployed, slows one robot, and judges the run.

It writes `result.json`. The exit status is 3 unless the formation followed the goal closely, and
its robots kept any `separation`.
"""

import json
import math
import signal
import sys
import time
from pathlib import Path

from geometry_msgs.msg import PoseStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from examples.common.onlooker import FAILURES, Onlooker
from examples.common.simulator import FRAME
from examples.formation.motion import Motion
from examples.formation.show import SHOWS
from lqr_learning.fleet import load_fleet

PATIENCE = 900  # simulated seconds
CLOSE = 0.05  # m


class Audience(Onlooker):
    """Goes by /clock."""

    def __init__(self, show):
        super().__init__()
        self._show, self._time = show, 0.0
        self._goal = self.create_publisher(PoseStamped, '/goal', 1)
        newest = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.create_subscription(Clock, '/clock', self._on_clock, newest)

    def now(self):
        return self._time

    def heard_by(self, agent):
        """Return the topics that an agent's controller subscribes to."""
        topics = self.get_subscriber_names_and_types_by_node(f'{agent}_controller', '/')
        return sorted(topic for topic, _ in topics)

    def _on_clock(self, message):
        self._time = message.clock.sec + message.clock.nanosec * 1e-9
        x, y, z, heading = self._show.goal(
            self._time - self.events.get('moving', math.inf)
        ).tolist()
        goal = PoseStamped()
        goal.header.stamp, goal.header.frame_id = message.clock, FRAME
        goal.pose.position.x, goal.pose.position.y, goal.pose.position.z = x, y, z
        goal.pose.orientation.z, goal.pose.orientation.w = (
            math.sin(heading / 2),
            math.cos(heading / 2),
        )
        self._goal.publish(goal)


def main(name, fleet_file, out):
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    show, fleet = SHOWS[name], load_fleet(fleet_file)
    audience = Audience(show)
    audience.wait(PATIENCE, 'collecting')
    begun, wall = audience.now(), time.monotonic()
    if audience.wait_for_deployment(PATIENCE) and 'watching' in audience.events:
        print('The goal sets off.', flush=True)
        audience.note('moving')
        audience.wait(show.moving, *FAILURES)
        print('One robot is slowed.', flush=True)
        audience.trigger('/simulator/slow', 'slowed')
        audience.wait(show.slowed, *FAILURES)
    audience.note('end')

    events = audience.events
    result = {'example': name, 'fleet': fleet_file, 'events': events}
    result['speed'] = (events['end'] - begun) / (time.monotonic() - wall)
    failure = next((event for event in FAILURES if event in events), None)
    if failure or 'moving' not in events:
        verdict = f'No formation: {failure or "no new gain"} after {events["end"]:.0f} s.'
    else:
        motion = Motion(show, fleet, Path(out), events)
        result |= {**motion.scores(), 'closest': motion.closest()}
        result['subscriptions'] = {a.name: audience.heard_by(a.name) for a in fleet.agents}
        verdict = (
            f'Deployed after {events["watching"]:.0f} s. On the moving goal no robot was over '
            f'{100 * result["error"]:.1f} cm from its place ({100 * CLOSE:.0f} cm is allowed). '
            f'With one robot slowed, the shape was {100 * result["slowed_shape"]:.1f} cm off. '
            f'No two robots came closer than {100 * result["closest"]:.0f} cm.'
        )
    apart = fleet.separation.distance if fleet.separation else 0.0
    result['success'] = result.get('error', math.inf) < CLOSE and result['closest'] >= apart
    Path(out, 'result.json').write_text(json.dumps(result, indent=1))
    print(f'{verdict} The results are in {out}.', flush=True)
    return 0 if result['success'] else 3


if __name__ == '__main__':
    sys.exit(main(*sys.argv[1:]))
