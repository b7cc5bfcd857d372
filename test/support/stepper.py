"""A plant's side of real controller nodes, on a clock that waits for every answer."""

from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState


class Stepper:
    """A busy host thus adds no delay.

    Samples are {topic: ({name: value}, age in periods)}, and are published in that order.
    """

    def __init__(self, bench, agents, rate):
        self._bench, self._rate, self._step, self._outlets = bench, rate, rate, {}
        self._heard = [bench.listen(f'/{name}/command') for name in agents]
        self._clock = bench.node.create_publisher(Clock, '/clock', 10)

    def hold(self, samples, until):
        """Let the time pass on the same samples, until every controller sends and `until()`."""

        def ready():
            self._step += 1
            self._publish(samples)
            return all(self._heard) and until()

        self._bench.until(ready)

    def step(self, samples):
        """Move on by a period, and return each agent's answer."""
        self._step += 1
        stamp = self._stamp(0)

        def answered():
            done = all(commands[-1].header.stamp == stamp for commands in self._heard)
            return done or self._publish(samples)

        self._bench.until(answered)
        return [list(commands[-1].effort) for commands in self._heard]

    def _stamp(self, age):
        return Time(nanoseconds=(self._step - age) * 10**9 // self._rate).to_msg()

    def _publish(self, samples):
        self._clock.publish(Clock(clock=self._stamp(0)))
        for topic, (values, age) in samples.items():
            if topic not in self._outlets:
                self._outlets[topic] = self._bench.node.create_publisher(JointState, topic, 10)
            message = JointState(name=list(values), position=list(map(float, values.values())))
            message.header.stamp = self._stamp(age)
            self._outlets[topic].publish(message)
