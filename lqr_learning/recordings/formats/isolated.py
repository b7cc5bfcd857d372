"""Run a library's parser in a process of its own.

SciPy's and HDF5's parsers can crash on damaged bytes, and they and pyulog can loop or fill the
memory. In a process with limits, each of these ends as a message.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from lqr_learning.errors import InputError
from lqr_learning.recordings.formats.checks import damage_named, damaged

# What a sound file may take: a fixed part for loading the library, and a part for each byte.
BASE_SECONDS, SECONDS_PER_BYTE = 10, 1e-6
BASE_MEMORY, MEMORY_PER_BYTE = 768 << 20, 16

# With the parent's path, so that nothing is imported from the folder that holds the data.
_START = f'import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()'

Result = TypeVar('Result')


def isolated(parse: Callable[[Path], Result], path: Path, what: str, size: int) -> Result:
    """Return `parse(path)`, for a file that is `what` and unpacks to `size` bytes."""
    child = subprocess.run(
        [sys.executable, '-c', _START, *sys.path],
        input=pickle.dumps((parse, path, what, size)),
        capture_output=True,
        env={**os.environ, 'OPENBLAS_NUM_THREADS': '1'},
        check=False,
    )
    if child.returncode == 1:
        cause = child.stderr.decode(errors='replace').strip().rpartition('\n')[2]
        raise InputError(f'{path}: the process that reads a {what} failed: {cause}')
    if child.returncode:
        raise damaged(path, what, 'its parser crashed or did not come to an end')
    answer: Result | Exception = pickle.loads(child.stdout)
    if isinstance(answer, Exception):
        raise answer
    return answer


def serve() -> None:
    """Be the child: take the job from standard input, and answer on standard output."""
    parse, path, what, size = pickle.load(sys.stdin.buffer)
    _limit(round(BASE_SECONDS + SECONDS_PER_BYTE * size), BASE_MEMORY + MEMORY_PER_BYTE * size)
    try:
        with damage_named(path, what), contextlib.redirect_stdout(sys.stderr):
            answer = parse(path)
    except InputError as error:
        answer = error
    except MemoryError:
        answer = damaged(path, what, 'it claims more data than fits in memory')
    pickle.dump(answer, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)


def _limit(seconds: int, memory: int) -> None:
    """Limit this process's CPU time and memory, where the system can, and keep tighter limits."""
    with contextlib.suppress(ImportError):
        import resource

        wanted = {
            resource.RLIMIT_CPU: seconds,
            resource.RLIMIT_DATA: memory,
            resource.RLIMIT_CORE: 0,
        }
        for kind, most in wanted.items():
            present, hard = resource.getrlimit(kind)
            if present == resource.RLIM_INFINITY or present > most:
                with contextlib.suppress(ValueError, OSError):
                    resource.setrlimit(kind, (most, hard))
