"""Hands messages and requests to the nodes' callbacks.

rclpy's executor rebuilds its wait set and makes a task for every message, which costs more than a
controller's whole work. So the wait set is used directly, as `rclpy.wait_for_message` does. That is
no public interface: where it fails, the executor takes over.
"""

from __future__ import annotations

import contextlib
import importlib
import inspect
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from rclpy.executors import SingleThreadedExecutor

from lqr_learning.nodes.base import FleetNode

_NATIVE = 'rclpy.impl.implementation_singleton'
# What a private interface raises once it has changed.
_CHANGED = ImportError, AttributeError, TypeError, ValueError, KeyError

# Setting up a wait costs as much as taking one message for every so many subscriptions. Nodes that
# are `patient` pause this many seconds for each, after a wait that did not bring as many.
WORTH_A_WAIT, PAUSE = 10, 1e-5

_Delivery = tuple[Callable[[Any], None], Any]
# A service, what its callback returned, and the header of the request.
_Call = tuple[Any, Any, Any]


class Dispatcher:
    """Waits for the subscriptions and services of some nodes."""

    def __init__(self, nodes: Sequence[FleetNode]) -> None:
        self._nodes = nodes
        self._executor: Any = None
        self._wait_set: Any = None
        self._calls: list[_Call] = []
        self._patient, self._pause = all(node.patient for node in nodes), 0.0

    def deliver(self, timeout: float) -> None:
        """Wait up to so many seconds, and run the callbacks of what has come."""
        if self._calls:
            self._calls = [call for call in self._calls if not _answered(*call)]
        if self._executor is not None:
            self._executor.spin_once(timeout)
            # With each new timeout the executor starts over, at the calls that are waiting.
            for _ in range(sum(node.burst for node in self._nodes if node.unanswered)):
                self._executor.spin_once(0.0)
            return
        for callback, message in self._arrivals(timeout):
            callback(message)

    def close(self) -> None:
        """Let go of the nodes."""
        if self._executor is not None:
            self._executor.shutdown()

    def _arrivals(self, timeout: float) -> Iterator[_Delivery]:
        """Yield what has come. The callbacks run outside, so their errors are not caught here."""
        try:
            if self._wait_set is None or any(node.rewired for node in self._nodes):
                self._rewire()
            yield from self._take(timeout)
        except _CHANGED as error:
            self._nodes[0].log.warning(f"Using rclpy's executor, which is slower: {error!r}.")
            self._executor = SingleThreadedExecutor(context=self._nodes[0].ros.context)
            for node in self._nodes:
                node.sent = None
                self._executor.add_node(node.ros)

    def _rewire(self) -> None:
        native = importlib.import_module(_NATIVE).rclpy_implementation
        pairs = [(each, node) for node in self._nodes for each in node.subscriptions()]
        self._subscriptions = {each.handle.pointer: (each, node) for each, node in pairs}
        self._handles = [each.handle for each, _ in pairs]
        self._services = [service for node in self._nodes for service in node.ros.services]
        sizes = len(pairs), 0, 0, 0, len(self._services), 0
        self._wait_set = native.WaitSet(*sizes, self._nodes[0].ros.context.handle)

    def _take(self, timeout: float) -> Iterator[_Delivery]:
        wait_set = self._wait_set
        if self._pause and timeout:
            time.sleep(min(self._pause, timeout))
        wait_set.clear_entities()
        for handle in self._handles:
            wait_set.add_subscription(handle)
        for service in self._services:
            wait_set.add_service(service.handle)
        wait_set.wait(int(timeout * 1e9))
        pointers, count = wait_set.get_ready_entities('subscription'), len(self._handles)
        wasteful = self._patient and (len(pointers) + WORTH_A_WAIT) * WORTH_A_WAIT < count
        self._pause = PAUSE * count * wasteful
        for pointer in pointers:
            subscription, node = self._subscriptions[pointer]
            for _ in range(node.burst):
                taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
                if taken is None:
                    break
                node.sent = taken[1].get('source_timestamp')
                yield subscription.callback, taken[0]
        if self._services and (ready := wait_set.get_ready_entities('service')):
            for service in (each for each in self._services if each.handle.pointer in ready):
                taken = service.handle.service_take_request(service.srv_type.Request)
                if taken is not None and taken[1] is not None:
                    yield self._begin_call, (service, *taken)

    def _begin_call(self, taken: tuple[Any, Any, Any]) -> None:
        service, request, header = taken
        call = service, service.callback(request, service.srv_type.Response()), header
        if not _answered(*call):
            self._calls.append(call)


def _answered(service: Any, response: Any, header: Any) -> bool:
    """Send a service's response, unless its callback is a coroutine that is still waiting."""
    if inspect.iscoroutine(response):
        try:
            response.send(None)
        except StopIteration as end:
            response = end.value
        else:
            return False
    with contextlib.suppress(RuntimeError):  # The caller has left.
        service.send_response(response, header)
    return True
