"""`markers_node`: the graph, the places and each agent's mode, as markers for RViz."""

from __future__ import annotations

import contextlib
import math
import sys
import time
from functools import partial
from typing import Any

from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA, String
from visualization_msgs.msg import Marker, MarkerArray

from lqr_learning.control.protocol import Status, decode
from lqr_learning.control.sensors import Source
from lqr_learning.errors import InputError
from lqr_learning.fleet import Fleet, load_fleet
from lqr_learning.nodes.base import LATEST, RELIABLE, FleetNode
from lqr_learning.nodes.loop import run_nodes
from lqr_learning.nodes.names import Names, place
from lqr_learning.nodes.parameters import Parameters
from lqr_learning.nodes.scene import Figure, Position, Scene
from lqr_learning.nodes.topics import Feed, follow_static

# In seconds on the wall clock: between pictures, and between looks at the publishers.
PERIOD, LOOK_PERIOD = 0.1, 1.0
SIZE = 0.2  # m
GREY = 0.6, 0.6, 0.6, 1.0
GHOST = 0.6, 0.6, 0.6, 0.4
COLOURS = {
    'probing': (0.9, 0.62, 0.0, 1.0),
    'control': (0.0, 0.62, 0.45, 1.0),
    'fallback': (0.34, 0.71, 0.91, 1.0),
    'safe': (0.84, 0.15, 0.16, 1.0),
}


class MarkersNode(FleetNode):
    """Only listens. It draws in the frame that the positions come in, or else in `map`."""

    def __init__(self, fleet: Fleet, names: Names, parameters: Parameters) -> None:
        self._scene = Scene(fleet)
        super().__init__('markers', names.namespace, parameters, lean=False)
        sensors = self._scene.sensors
        sources: dict[str, list[Source]] = {}
        for source in sensors.sources:
            sources.setdefault(source.topic, []).append(source)
        self._feeds = {
            topic: Feed(self, topic, group[0].signals, LATEST, partial(self._on_state, group))
            for topic, group in sources.items()
        }
        follow_static(self, sensors.sources)
        self.ros.create_subscription(String, names.status, self._on_status, LATEST)
        topic = f'{names.namespace}/lqr_learning/markers'
        self._publisher = self.ros.create_publisher(MarkerArray, topic, RELIABLE)
        self._next_look = 0.0

    def tick(self, now: float) -> None:
        """Publish a picture, if anyone is looking."""
        self.deadline = now + PERIOD
        if now >= self._next_look:
            self._next_look = now + LOOK_PERIOD
            for feed in self._feeds.values():
                feed.check()
        if self._publisher.get_subscription_count():
            markers = self._draw(self._scene.figures(self.clock.now(now), now))
            frame = self._frame()
            for marker in markers:
                marker.header.frame_id = frame
            self._publisher.publish(MarkerArray(markers=markers))

    def _draw(self, figures: dict[str, Figure]) -> list[Any]:
        graph = _marker('graph', 0, Marker.LINE_LIST, (0.0, 0.0, 0.0), (SIZE / 10, 0.0, 0.0), GREY)
        markers = [Marker(action=Marker.DELETEALL)]
        for number, agent in enumerate(self._scene.agents):
            if figure := figures.get(agent.name):
                markers += _agent(number, agent.name, figure)
                for other in filter(None, map(figures.get, agent.hears)):
                    graph.points += [_point(figure.position), _point(other.position)]
        return [*markers, graph] if graph.points else markers

    def _frame(self) -> str:
        lead = self._scene.sensors.leads[self._scene.agents[0].name]
        header = getattr(self._feeds[lead.topic].last, 'header', None)
        parent: str | None = getattr(lead.signals[0], 'parent', None)
        return parent or (header and header.frame_id) or 'map'

    def _on_state(self, sources: list[Source], message: Any) -> None:
        now = self.clock.now(time.monotonic())
        for source in sources:
            self._scene.sensors.update(source, source.read(message), source.stamp_of(message), now)

    def _on_status(self, message: Any) -> None:
        with contextlib.suppress(InputError):  # The learner reports what is not a status.
            if isinstance(status := decode(message.data), Status):
                self._scene.hear(status, time.monotonic())


def _agent(number: int, name: str, figure: Figure) -> list[Any]:
    """Return an agent's body, its label and its place."""
    colour, (x, y, z) = COLOURS.get(figure.mode, GREY), figure.position
    if figure.heading is None:
        body = _marker('agents', number, Marker.SPHERE, figure.position, (SIZE,) * 3, colour)
    else:
        scale = 1.5 * SIZE, SIZE / 2, SIZE / 2
        body = _marker('agents', number, Marker.ARROW, figure.position, scale, colour)
        turn = body.pose.orientation
        turn.z, turn.w = math.sin(figure.heading / 2), math.cos(figure.heading / 2)
    above = x, y, z + 1.5 * SIZE
    label = _marker('modes', number, Marker.TEXT_VIEW_FACING, above, (0.0, 0.0, SIZE / 2), colour)
    label.text = f'{name}\n{figure.mode}'
    if figure.place is None:
        return [body, label]
    scale = 1.5 * SIZE, 1.5 * SIZE, SIZE / 10
    return [body, label, _marker('places', number, Marker.CYLINDER, figure.place, scale, GHOST)]


def _marker(
    group: str, number: int, kind: int, at: Position, scale: Position, colour: tuple[float, ...]
) -> Any:
    marker = Marker(ns=group, id=number, type=kind)
    marker.pose.position = _point(at)
    marker.scale = Vector3(**dict(zip('xyz', scale, strict=True)))
    marker.color = ColorRGBA(**dict(zip('rgba', colour, strict=True)))
    return marker


def _point(position: Position) -> Any:
    return Point(**dict(zip('xyz', position, strict=True)))


def build(parameters: Parameters) -> list[MarkersNode]:
    """Return the node for the fleet that the parameters name."""
    fleet = load_fleet(parameters.text('fleet', required=True) or '')
    return [MarkersNode(*place(fleet, parameters.namespace), parameters)]


def main() -> int:
    """Publish markers until SIGINT or SIGTERM."""
    return run_nodes('markers', build)


if __name__ == '__main__':
    sys.exit(main())
