"""How long `--help` takes beside importing NumPy: `python -m benchmarks.startup`."""

import sys

from benchmarks.processes import LQR_LEARNING, side_by_side

if __name__ == '__main__':
    commands = {
        "python -c 'import numpy'": [sys.executable, '-c', 'import numpy'],
        'lqr-learning --help': [LQR_LEARNING, '--help'],
    }
    timings = side_by_side(commands, 21)
    base = next(iter(timings.values())).seconds
    print('| Command | Median of 21 | Ratio |\n|---|--:|--:|')
    for name, timing in timings.items():
        print(f'| `{name}` | {1000 * timing.seconds:.0f} ms | {timing.seconds / base:.2f}× |')
