"""Print each status on /diagnostics as a line of JSON, for a test outside the namespace."""

import json

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.signals import SignalHandlerOptions


def show(array):
    for status in array.status:
        values = {pair.key: pair.value for pair in status.values}
        print(json.dumps({**values, 'node': status.name, 'message': status.message}), flush=True)


if __name__ == '__main__':
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node('monitor')
    node.create_subscription(DiagnosticArray, '/diagnostics', show, 100)
    rclpy.spin(node)
