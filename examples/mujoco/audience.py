"""Waits for the gain to be deployed, pushes the booms, and gives them time to recover.

It notes on the wall clock when each thing happened. The exit status is 3 if no gain stays deployed.
"""

import json
import sys
import time
from pathlib import Path

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from std_srvs.srv import Trigger

PATIENCE = 180  # s
RECOVERY = 6  # s


def main(out):
    rclpy.init(args=[])
    node = rclpy.create_node('audience')
    push = node.create_client(Trigger, '/booms/push')
    events = {}

    def note(array):
        for status in array.status:
            values = {pair.key: pair.value for pair in status.values}
            if status.name == 'learner':
                events.setdefault(values['phase'], time.time())
            elif 'outside its bounds' in status.message:
                events.setdefault('fallen', time.time())
            elif values['gain']:
                events.setdefault('caught', time.time())

    def spin(seconds, *until):
        end = time.monotonic() + seconds
        while time.monotonic() < end and not any(name in events for name in until):
            rclpy.spin_once(node, timeout_sec=0.1)

    node.create_subscription(DiagnosticArray, '/diagnostics', note, 100)
    spin(PATIENCE, 'deployed', 'refused', 'rolled_back', 'fallen')
    if 'deployed' in events and push.wait_for_service(PATIENCE):
        print('Pushing the booms.', flush=True)
        events['pushed'] = time.time()
        push.call_async(Trigger.Request())
        spin(RECOVERY)
    Path(out, 'events.json').write_text(json.dumps(events, indent=1))
    return 0 if 'pushed' in events else 3


if __name__ == '__main__':
    sys.exit(main(sys.argv[1]))
