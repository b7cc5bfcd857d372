"""How well a run kept its formation, by the driver's log of the true motion."""

import numpy as np


class Motion:
    """`poses` is time × robot × (x, y, z, heading), and `points` and `places` have x, y and z.

    A robot's point is what the law holds at its place: ahead of the axle on a differential drive.
    """

    def __init__(self, show, fleet, out, events):
        # The driver may be in the middle of the last line.
        log = np.loadtxt((out / 'motion.csv').read_text().splitlines()[1:-1], delimiter=',')
        log = log[log[:, 0] <= events['end']]
        self.events, self.time = events, log[:, 0]
        self.poses = log[:, 1:].reshape(len(log), -1, 4)
        ahead = np.array([agent.base.point if agent.base else 0 for agent in fleet.agents])
        heading = self.poses[..., 3]
        forward = np.stack([np.cos(heading), np.sin(heading), np.zeros_like(heading)], axis=-1)
        self.points = self.poses[..., :3] + ahead[:, None] * forward
        setpoints = [{s.name: s.setpoint for s in agent.states} for agent in fleet.agents]
        offsets = [[own.get(axis, 0) for axis in 'xyz'] for own in setpoints]
        self.goal = show.goal(self.time - events['moving'])
        self.places = self.goal[:, None, :3] + offsets

    def closest(self):
        """Return the least distance between the centres of any two robots, over the whole run."""
        i, j = np.triu_indices(self.poses.shape[1], 1)
        return float(np.linalg.norm(self.poses[:, i, :3] - self.poses[:, j, :3], axis=-1).min())

    def scores(self):
        """Return, in metres, the largest error on the moving goal and the slowed fleet's shape.

        The shape's error is the largest distance of a robot from its place, once the places have
        been shifted to the fleet's centre.
        """
        errors = self.points - self.places
        slowed = self.time >= self.events['slowed']
        moving = (self.time >= self.events['moving']) & ~slowed
        shape = errors - errors.mean(axis=1, keepdims=True)
        return {
            'error': float(np.linalg.norm(errors[moving], axis=-1).max()),
            'slowed_shape': float(np.linalg.norm(shape[slowed], axis=-1).max()),
        }
