"""A robot driver for the MuJoCo booms. It runs on the wall clock and knows of no controller.

For each boom it publishes `/<boom>/joint_states` (sensor_msgs/JointState) and takes a torque on
`/<boom>/effort_controller/commands` (std_msgs/Float64MultiArray), as ros2_control does. The service
`/booms/push` knocks the booms. Brakes hold them until the first torque that is not zero.
"""

import argparse
import signal
import time
from functools import partial
from pathlib import Path

import mujoco
import numpy as np
import rclpy
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from rclpy.time import Time
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

MODEL = Path(__file__).with_name('booms.xml')
RATE = 50  # Hz
ANGLE_NOISE = 0.00025  # rad
SPEED_NOISE = 0.001  # rad/s
WATCHDOG = 0.5  # s without a command, after which a motor lets go
START = [0.002, -0.001, 0.002]  # rad
PUSH = [1.0, -0.7, 0.9]  # rad/s


class Driver(Node):
    """Steps the physics up to the present whenever a sensor is read or a command arrives."""

    def __init__(self, seed, log):
        super().__init__('booms')
        self.model = mujoco.MjModel.from_xml_path(str(MODEL))
        self.data = mujoco.MjData(self.model)
        self.data.qpos[:] = START
        self.random = np.random.default_rng(seed)
        self.braked = True
        self.commanded_at = np.zeros(self.model.nu)
        self.started = time.monotonic()
        self.started_ns = self.get_clock().now().nanoseconds

        self.booms = [self.model.actuator(index).name for index in range(self.model.nu)]
        self.sensors = [
            self.create_publisher(JointState, f'/{boom}/joint_states', qos_profile_sensor_data)
            for boom in self.booms
        ]
        for index, boom in enumerate(self.booms):
            topic = f'/{boom}/effort_controller/commands'
            self.create_subscription(Float64MultiArray, topic, partial(self.command, index), 1)
        self.create_service(Trigger, '~/push', self.push)
        self.create_timer(1 / RATE, self.measure)

        self.log = log
        columns = [f'{boom}.{kind}' for kind in ('angle', 'speed', 'torque') for boom in self.booms]
        print('time', *columns, sep=',', file=log)

    def advance(self):
        now = time.monotonic() - self.started
        if self.braked:
            self.data.time = now
        while self.data.time + self.model.opt.timestep / 2 < now:
            self.data.ctrl[self.data.time - self.commanded_at > WATCHDOG] = 0
            mujoco.mj_step(self.model, self.data)

    def command(self, index, message):
        if len(message.data) != 1 or not np.isfinite(message.data[0]):
            text = f'{self.booms[index]}: expected one finite torque, got {list(message.data)}.'
            self.get_logger().warning(text, throttle_duration_sec=1)
            return
        self.advance()
        self.data.ctrl[index] = message.data[0]
        self.commanded_at[index] = self.data.time
        self.braked = self.braked and message.data[0] == 0

    def push(self, request, response):
        self.advance()
        response.success = not self.braked
        if self.braked:
            response.message = 'The brakes are on.'
        else:
            self.data.qvel += PUSH
        return response

    def measure(self):
        self.advance()
        stamp = Time(nanoseconds=self.started_ns + round(self.data.time * 1e9))
        for index, sensor in enumerate(self.sensors):
            message = JointState(
                name=[self.model.joint(index).name],
                position=[float(self.random.normal(self.data.qpos[index], ANGLE_NOISE))],
                velocity=[float(self.random.normal(self.data.qvel[index], SPEED_NOISE))],
            )
            message.header.stamp = stamp.to_msg()
            sensor.publish(message)
        truth = [*self.data.qpos, *self.data.qvel, *self.data.actuator_force]
        print(stamp.nanoseconds / 1e9, *(f'{x:.6f}' for x in truth), sep=',', file=self.log)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument('--seed', type=int, default=0, help='of the sensor noise')
    parser.add_argument('--log', default='/dev/null', help='a CSV file for the true motion')
    arguments, ros_arguments = parser.parse_known_args()

    signals = []
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda number, frame: signals.append(number))
    rclpy.init(args=ros_arguments, signal_handler_options=SignalHandlerOptions.NO)
    with open(arguments.log, 'w', buffering=1, encoding='utf-8') as log:
        executor = rclpy.get_global_executor()
        executor.add_node(Driver(arguments.seed, log))
        while not signals:
            executor.spin_once(timeout_sec=0.1)
    rclpy.shutdown()


if __name__ == '__main__':
    main()
