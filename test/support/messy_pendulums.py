"""Three coupled inverted pendulums, recorded under feedback as a real network would deliver it."""

import numpy as np
from scipy.linalg import expm

from support.recordings import EPOCH, MS, in_order, joints, message
from support.reference import lqr

RATES, COMMAND_RATE, LAG = (100, 50, 30), 50, 0.04
SETPOINTS = np.array([0.3, 0, -0.2, 0, 0.1, 0])
MASK = np.kron([[1, 1, 0], [1, 1, 1], [0, 1, 1]], [1, 1]).astype(bool)

A, B = np.zeros((6, 6)), np.zeros((6, 3))
A[::2, 1::2] = np.eye(3)
A[1::2, ::2] = np.diag([9.8, 7.0, 12.0]) - 2 * np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]])
A[1::2, 1::2] = -0.2 * np.eye(3)
B[1::2] = np.diag([1.0, 0.7, 1.4])

FLEET = {
    'version': 1,
    'agents': {
        f'p{i}': {
            'states': [
                {
                    'name': 'angle',
                    'topic': f'/p{i}/joint_states',
                    'field': 'position[hinge]',
                    'setpoint': float(SETPOINTS[2 * i]),
                },
                {'name': 'rate', 'topic': f'/p{i}/joint_states', 'field': 'velocity[hinge]'},
            ],
            'inputs': [{'name': 'torque', 'topic': f'/p{i}/commands', 'field': 'data[0]'}],
        }
        for i in range(3)
    },
    'edges': [['p0', 'p1'], ['p1', 'p2']],
    'control': {'rate': COMMAND_RATE, 'delay': 0},
}


def messy_events(seed, seconds=60, noise=0.002):
    """Return (receive time, topic, message). The commands have no stamps, and get lost too."""
    rng = np.random.default_rng(seed)
    step = expm(np.block([[A, B], [np.zeros((3, 9))]]) * 0.001)[:6]
    K, every, late = lqr(A, B)[0], 1000 // COMMAND_RATE, round(LAG * 1000)
    x, u = np.zeros((seconds * 1000 + 1, 6)), np.zeros((seconds * COMMAND_RATE, 3))
    x[0] = SETPOINTS
    trim = -np.linalg.lstsq(B, A @ SETPOINTS, rcond=None)[0]
    for k in range(seconds * 1000):
        if k % every == 0:
            error = x[k] + rng.normal(0, noise, 6) - SETPOINTS
            u[k // every] = trim - K @ error + rng.normal(0, 2, 3)
        x[k + 1] = step @ np.append(x[k], u[(k - late) // every] if k >= late else trim)

    events = []

    def send(ms, topic, made, latency, repeats):
        fate = rng.random()
        for copy in range(0 if fate < 0.05 else 2 if repeats and fate > 0.98 else 1):
            events.append((EPOCH + round((ms + latency + 15 * copy) * MS), topic, made))

    for i, rate in enumerate(RATES):
        for k in range(1, seconds * rate):
            ms = round(1000 * k / rate + rng.uniform(-2, 2))
            names = list(rng.permutation(['hinge', 'fan', 'lamp']))
            made = joints(EPOCH + ms * MS, **dict.fromkeys(names, np.nan))
            made.velocity = made.position.copy()
            measured = x[ms, 2 * i : 2 * i + 2] + rng.normal(0, noise, 2)
            made.position[names.index('hinge')], made.velocity[names.index('hinge')] = measured
            send(ms, f'/p{i}/joint_states', made, 0.5 + rng.exponential(3), True)
        for k, torque in enumerate(u[:, i]):
            made = message('std_msgs/Float64MultiArray', data=[torque])
            send(k * every, f'/p{i}/commands', made, rng.uniform(0.2, 1), False)
    return in_order(events)
