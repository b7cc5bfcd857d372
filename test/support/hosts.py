"""The package's learner and controllers as hosts of a `World`, wired as their nodes wire them."""

from types import SimpleNamespace

from lqr_learning.control.cache import Shelf
from lqr_learning.control.controller import Controller
from lqr_learning.control.history import History
from lqr_learning.control.station import Station
from lqr_learning.supervision.announcer import Announcer
from lqr_learning.supervision.options import Options
from lqr_learning.supervision.supervisor import Supervisor
from support.live import Notes


class Hosts:
    """Starts nodes. `shelves` stands for each host's disk.

    It also runs the last release, so that the state machine can be shown to find its faults.
    """

    knows_cancel_and_release = hasattr(Supervisor, 'cancel')

    def __init__(self, folder):
        self.folder, self.voice = folder, Notes()
        self.shelves = {}

    def learner(self, name, fleet, gain, send, clock):
        history = History(self.folder)
        supervisor = Supervisor(fleet, Options(gain=gain), history, self.voice, self._shelf(name))
        outbox = SimpleNamespace(
            send_order=lambda text: send('order', text),
            send_offer=lambda agent, text: send(f'{agent}/gain_offer', text),
            show_gain=lambda agent, text: send(f'{agent}/gain', text),
        )
        return LearnerHost(supervisor, Announcer(fleet, supervisor, outbox), clock)

    def controller(self, name, fleet, gain, send, clock):
        controller = Controller(fleet, name, gain)
        report, relay = (lambda text, topic=t: send(topic, text) for t in ('status', 'order'))
        supply = [lambda agent, text: send(f'{agent}/gain_offer', text)]
        supply = supply if self.knows_cancel_and_release else []
        station = Station(fleet, controller, self._shelf(name), report, relay, clock(), *supply)
        station.connected = True
        return ControllerHost(controller, station, clock)

    def forget_stops(self, name):
        """Lose them with the rest of the host's disk."""
        self.shelves.pop(name, None)

    def _shelf(self, name):
        return self.shelves.setdefault(name, Shelf())


class LearnerHost:
    def __init__(self, supervisor, announcer, clock):
        self.supervisor, self.announcer, self.clock = supervisor, announcer, clock
        self.tick()

    @property
    def has_gain(self):
        return self.supervisor.switch.choice.in_force is not None

    def deliver(self, topic, text):
        self.supervisor.hear(text, self.clock())

    def receive(self, topic, message):
        self.supervisor.receive(topic, message, round(self.clock() * 1e9), *[self.clock()] * 2)

    def call(self, service):
        supervisor = self.supervisor
        if service == 'stop':
            success, self.stop = True, supervisor.membership.stop()
        else:
            success, _ = getattr(
                supervisor.membership if service == 'resume' else supervisor, service
            )()
        self.announcer.publish(self.clock(), self.clock())
        return success

    def tick(self):
        supervisor, now = self.supervisor, self.clock()
        supervisor.tick(now, now)
        if supervisor.attempt is not None:
            supervisor.on_result(supervisor.attempt, supervisor.attempt.run())
        self.announcer.publish(now, now)


class ControllerHost:
    def __init__(self, controller, station, clock):
        self.controller, self.station, self.clock = controller, station, clock

    def deliver(self, topic, text):
        if topic == 'order':
            self.station.hear(text, self.clock(), self.clock())
        else:
            self.station.take_gain(text, topic.endswith('offer'), self.clock())

    def call(self, service):
        if service in ('release', 'engage'):
            return self.station.set_released(service == 'release')[0]
        return self.station.set_stopped(service == 'stop')[0]

    def tick(self):
        self.station.note_state(self.clock())
        if self.clock() >= self.station.deadline:
            self.station.tick(self.clock(), self.clock())
