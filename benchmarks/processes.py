"""Time whole processes side by side."""

import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

LQR_LEARNING = str(Path(sys.executable).with_name('lqr-learning'))
# A child's peak memory counts from its parent's, so a small process starts each command.
_STARTER = """
import contextlib, glob, pathlib, resource, subprocess, sys, threading, time
workers = {}

def watch():
    while True:
        for children in glob.glob(f'/proc/{process.pid}/task/*/children'):
            with contextlib.suppress(OSError, IndexError):
                for pid in pathlib.Path(children).read_text().split():
                    status = pathlib.Path(f'/proc/{pid}/status').read_text()
                    workers[pid] = int(status.split('VmHWM:')[1].split()[0])
        time.sleep(0.1)

start = time.perf_counter()
process = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
threading.Thread(target=watch, daemon=True).start()
status = process.wait()
seconds, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
print(seconds, used.ru_maxrss, status, used.ru_utime + used.ru_stime, sum(list(workers.values())))
"""


@dataclass
class Timing:
    """`together` is the peak MB of a process plus those of its workers, which needs Linux."""

    seconds: float
    megabytes: float
    succeeded: bool
    processor: float
    together: float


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
        seconds, kilobytes, statuses, processor, workers = zip(*rows, strict=True)
        timings[name] = Timing(
            statistics.median(seconds),
            max(kilobytes) / 1024,
            not any(statuses),
            statistics.median(processor),
            (max(kilobytes) + max(workers)) / 1024,
        )
    return timings
