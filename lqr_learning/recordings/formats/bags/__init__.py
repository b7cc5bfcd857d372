"""ROS 1 and ROS 2 bags, read in the order in which they were written."""
