"""A ROS driver for four unlike Crazyflies in RotorPy, in wind, under motion capture.

Each drone publishes `/<drone>/pose` (geometry_msgs/PoseStamped). It takes an acceleration in the
fixed frame on `/<drone>/cmd_accel` (geometry_msgs/Vector3Stamped), which its own attitude loop
follows. A drone hangs at its starting point until its first command that is not zero.
"""

import math

import numpy as np
from geometry_msgs.msg import PoseStamped, Vector3Stamped
from rclpy.qos import qos_profile_sensor_data
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.integrate import OdeSolver

from examples.common.simulator import FRAME, Simulator, main

PERIOD = 0.04  # s
ATTITUDE_PERIOD = 0.01  # s
GRAVITY = np.array([0, 0, 9.81])
# Every drone's firmware takes the stock mass for its own.
DRONES = {
    'cf1': {},
    'cf2': {'mass': 0.034, 'tau_m': 0.085, 'kp_att': 220.0, 'kd_att': 48.0},
    'cf3': {'mass': 0.028, 'tau_m': 0.06, 'kp_att': 280.0, 'kd_att': 45.0},
    'cf4': {'mass': 0.032, 'tau_m': 0.075, 'kp_att': 250.0, 'kd_att': 40.0},
}
STARTS = (1.2, 0, 1), (0, 1.2, 1), (-1.2, 0, 1), (0, -1.2, 1)  # m
SCATTER = 0.2  # m
NOISE = 0.0005  # m
WIND = np.array([1.5, -0.8, 0])  # m/s
GUSTS, GUST_TIME = 0.15, 3.0  # m/s and s
# The slowed drone has this many times the rotor drag, as if it towed a streamer.
SLOWED, DRAG = 'cf2', 2.5


class Midpoint(OdeSolver):
    """One step of the midpoint rule: ample for 10 ms, and far cheaper than RotorPy's default."""

    def _step_impl(self):
        h = self.t_bound - self.t
        self.y = self.y + h * self.fun(self.t + h / 2, self.y + h / 2 * self.fun(self.t, self.y))
        self.t = self.t_bound
        return True, None


class Drones(Simulator):
    def __init__(self, seed):
        super().__init__(list(DRONES), PERIOD)
        self.random = np.random.default_rng(seed)
        self.gust = np.zeros(3)
        self.flying = set()
        self.vehicles, self.states, self.sensors = {}, {}, {}
        solver = {'method': Midpoint}
        for (name, own), start in zip(DRONES.items(), STARTS, strict=True):
            self.vehicles[name] = vehicle = Multirotor(
                quad_params | own, control_abstraction='cmd_acc', integrator_kwargs=solver
            )
            position = start + self.random.uniform(-SCATTER, SCATTER, 3)
            self.states[name] = vehicle.initial_state | {'x': position}
            topic = f'/{name}/pose'
            self.sensors[name] = self.create_publisher(PoseStamped, topic, qos_profile_sensor_data)
        self.obey(Vector3Stamped, 'cmd_accel', components)

    def measure(self, stamp):
        for name, state in self.states.items():
            message = PoseStamped()
            message.header.stamp, message.header.frame_id = stamp, FRAME
            p, q = message.pose.position, message.pose.orientation
            p.x, p.y, p.z = self.random.normal(state['x'], NOISE).tolist()
            q.x, q.y, q.z, q.w = map(float, state['q'])
            self.sensors[name].publish(message)

    def advance(self, commands):
        kept = math.exp(-PERIOD / GUST_TIME)
        self.gust = kept * self.gust + self.random.normal(0, GUSTS * math.sqrt(1 - kept**2), 3)
        self.flying.update(name for name, command in commands.items() if any(command))
        if self.slowed:
            self.vehicles[SLOWED].rotor_drag_matrix[[0, 1], [0, 1]] = DRAG * quad_params['k_d']
        for name in self.flying:
            vehicle, state = self.vehicles[name], self.states[name] | {'wind': WIND + self.gust}
            thrust = (GRAVITY + commands.get(name, 0)) * quad_params['mass'] / vehicle.mass
            for _ in range(round(PERIOD / ATTITUDE_PERIOD)):
                state = vehicle.step(state, {'cmd_acc': thrust}, ATTITUDE_PERIOD)
            self.states[name] = state

    def truth(self):
        return [(*state['x'], heading(*state['q'])) for state in self.states.values()]


def components(message):
    return [message.vector.x, message.vector.y, message.vector.z]


def heading(x, y, z, w):
    return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


if __name__ == '__main__':
    main(Drones, __doc__)
