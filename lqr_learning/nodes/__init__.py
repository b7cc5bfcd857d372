"""The ROS 2 nodes: wiring around `control` and `simulation`."""
