"""The first release's learner and controllers as hosts of a `World`. It imports only with that
release on the path, as `benchmarks.protocol` arranges.
"""

import contextlib
import math
from types import SimpleNamespace

from support.live import Notes

from lqr_learning.control.controller import Controller
from lqr_learning.control.follower import LEASE
from lqr_learning.control.history import History
from lqr_learning.control.protocol import decode_bulletin, encode
from lqr_learning.control.supervisor import Options, Supervisor
from lqr_learning.errors import InputError
from lqr_learning.nodes.announcer import Announcer
from lqr_learning.nodes.controller import REPORT_PERIOD


class EarlierHosts:
    def __init__(self, folder):
        self.folder, self.caches = folder, {}

    def learner(self, name, fleet, gain, send, clock):
        return Learner(fleet, gain, History(self.folder), send, clock)

    def controller(self, name, fleet, gain, send, clock):
        cache = self.caches.setdefault(name, {})
        return Robot(Controller(fleet, name, gain, recall=cache.get), cache, send, clock)

    def forget_stops(self, name):
        """That release keeps no stops, but a spare robot has no stored gain either."""
        self.caches.pop(name, None)


class Learner:
    """Stands in for the ROS node of that release's own announcer."""

    def __init__(self, fleet, gain, history, send, clock):
        self.ros, self.send, self.clock, self.callbacks = self, send, clock, {}
        options = Options(gain=gain)
        self.supervisor = Supervisor(fleet, options, history, Notes(), lambda: int(clock() * 1e9))
        self.announcer = Announcer(self, self.supervisor, clock)

    @property
    def has_gain(self):
        return self.supervisor.switch.order.gain is not None

    def create_publisher(self, kind, topic, qos):
        topic = topic.removeprefix('/lqr_learning').lstrip('/')
        return SimpleNamespace(topic=topic, publish=lambda message: self.send(topic, message.data))

    def destroy_publisher(self, publisher):
        self.send(publisher.topic, None)

    def create_subscription(self, kind, topic, callback, qos):
        self.callbacks[topic.removeprefix('/lqr_learning/')] = callback

    def deliver(self, topic, text):
        self.callbacks[topic](SimpleNamespace(data=text))

    def receive(self, topic, message):
        self.supervisor.receive(topic, message, 0, self.clock())

    def call(self, service):
        if service in ('stop', 'resume'):
            self.supervisor.switch.set_stopped(service == 'stop')
            self.announcer.publish(self.clock())
        elif service == 'start':
            self.supervisor.start()
        else:
            getattr(self.supervisor, service)(self.clock())

    def tick(self):
        self.supervisor.tick(self.clock())
        self.announcer.publish(self.clock())


class Robot:
    """Does with the follower what that release's controller node does."""

    def __init__(self, controller, cache, send, clock):
        self.controller, self.follower = controller, controller.follower
        self.cache, self.send, self.clock = cache, send, clock
        self.next_report = -math.inf

    def deliver(self, topic, text):
        follower, now, before = self.follower, self.clock(), self.follower.order
        with contextlib.suppress(InputError):
            if topic == 'order':
                follower.hear(decode_bulletin(text), now)
            elif held := follower.hold(text) if 'offer' in topic else follower.take(text, now):
                self.cache[held] = text
        if topic != 'order' or follower.order != before:
            self.next_report = now

    def call(self, service):
        self.follower.set_stopped(service == 'stop', int(self.clock() * 1e9))
        self.next_report = self.clock()

    def tick(self):
        if (now := self.clock()) >= self.next_report:
            self.next_report = now + REPORT_PERIOD
            self.send('status', encode(self.controller.status(now)))
            if bulletin := self.follower.bulletin(now, LEASE / 4):
                self.send('order', encode(bulletin))
