"""Time whole processes side by side."""

import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

LQR_LEARNING = str(Path(sys.executable).with_name('lqr-learning'))
# A child's peak memory counts from its parent's, so a small process starts each command.
_STARTER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, status)
"""


@dataclass
class Timing:
    seconds: float
    megabytes: float
    succeeded: bool


def side_by_side(commands, repeats):
    """Run the commands in turn, `repeats` times over, and return each one's median wall time."""
    runs = {name: [] for name in commands}
    for _ in range(repeats):
        for name, command in commands.items():
            words = [sys.executable, '-S', '-c', _STARTER, *map(str, command)]
            printed = subprocess.run(words, capture_output=True, text=True, check=True).stdout
            runs[name].append([float(word) for word in printed.split()])
    timings = {}
    for name, rows in runs.items():
        seconds, kilobytes, statuses = zip(*rows, strict=True)
        timings[name] = Timing(statistics.median(seconds), max(kilobytes) / 1024, not any(statuses))
    return timings
