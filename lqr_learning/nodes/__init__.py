"""The ROS 2 nodes: wiring around `control` and `simulation`."""

import sys

# This is so while `python -m` looks for a node's module, whose first lines import the libraries.
if sys.argv[:1] == ['-m']:
    from lqr_learning.nodes.executables import explain_missing_libraries

    explain_missing_libraries()
