"""A ROS driver for five unlike differential-drive robots in ir-sim.

Each robot publishes `/<robot>/odom` (nav_msgs/Odometry), with its pose in the room's frame, and
takes `/<robot>/cmd_vel` (geometry_msgs/TwistStamped). ir-sim has the kinematics, the limits on
speed and acceleration, the wheels' slip and the collisions. The driver adds each robot's motors.
"""

import contextlib
import math
from pathlib import Path

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data

from examples.common.simulator import FRAME, Simulator, main

# On import, ir-sim prints each window system that it cannot find. None is needed here.
with contextlib.redirect_stdout(None):
    import irsim

WORLD = Path(__file__).with_name('world.yaml')
# The motors' lag in seconds, and the speed and the rate of turn that a unit command gives.
MOTORS = {
    'r1': (0.10, 1.0, 1.0),
    'r2': (0.30, 0.8, 0.9),
    'r3': (0.20, 1.2, 1.1),
    'r4': (0.15, 0.9, -1.0),  # Its turn is wired backwards.
    'r5': (0.25, 1.1, 0.8),
}
SCATTER = 0.2  # m
NOISE = 0.001, 0.001, 0.002  # m, m and rad
# The slowed robot's motors give this share of their speed, as on a flat battery.
SLOWED, SHARE = 'r3', 0.5


class Bases(Simulator):
    def __init__(self, seed):
        self.world = irsim.make(str(WORLD), headless=True, seed=seed, log_level='ERROR')
        super().__init__(list(MOTORS), self.world.step_time)
        self.random = np.random.default_rng(seed)
        self.bodies = {name: self.world.get_object_by_name(name) for name in MOTORS}
        self.motors = {name: np.zeros(2) for name in MOTORS}
        self.sensors = {
            name: self.create_publisher(Odometry, f'/{name}/odom', qos_profile_sensor_data)
            for name in MOTORS
        }
        for body in self.bodies.values():
            shift = self.random.uniform(-1, 1, 3) * [SCATTER, SCATTER, math.pi]
            body.set_state((body.state[:, 0] + shift).tolist())
        self.obey(TwistStamped, 'cmd_vel', lambda m: [m.twist.linear.x, m.twist.angular.z])

    def measure(self, stamp):
        for name, body in self.bodies.items():
            message = Odometry(child_frame_id=f'{name}/base_link')
            message.header.stamp, message.header.frame_id = stamp, FRAME
            pose, twist = message.pose.pose, message.twist.twist
            x, y, yaw = self.random.normal(body.state[:, 0], NOISE).tolist()
            pose.position.x, pose.position.y = x, y
            pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
            twist.linear.x, twist.angular.z = map(float, body.velocity[:, 0])
            self.sensors[name].publish(message)

    def advance(self, commands):
        speeds = {}
        for name, (lag, *scale) in MOTORS.items():
            share = SHARE if self.slowed and name == SLOWED else 1
            target = share * np.multiply(scale, commands.get(name, 0))
            gap, kept = self.motors[name] - target, math.exp(-self.period / lag)
            self.motors[name] = target + kept * gap
            # ir-sim holds a speed for the whole step, so it gets the motors' mean over the step.
            speeds[name] = (target + gap * (1 - kept) * lag / self.period).tolist()
        self.world.step(speeds)
        for name, body in self.bodies.items():
            if body.collision:
                self.get_logger().error(f'{name} has collided, and stays where it is.', once=True)

    def truth(self):
        return [(x, y, 0, yaw) for x, y, yaw in (body.state[:, 0] for body in self.bodies.values())]


if __name__ == '__main__':
    main(Bases, __doc__)
