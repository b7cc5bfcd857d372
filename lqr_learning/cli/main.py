"""`lqr-learning`: parse the arguments, run one command, and turn its errors into a status.

A command is a module here with `add_arguments(parser)` and `execute(arguments) -> int`. It imports
heavy libraries inside `execute`, so that `--help` answers at once.
"""

from __future__ import annotations

import argparse
import atexit
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

from lqr_learning.errors import InputError, LqrLearningError, Refusal, missing_library
from lqr_learning.progress import progress_in_logs

FEW_COLLECTIONS = 200_000  # New objects between two searches for garbage.
COMMANDS = {
    'run': 'learn and deploy on a simulated fleet of ROS 2 nodes',
    'learn': 'learn a gain from bags, tables or other logs',
    'simulate': 'record the simulated fleet, without ROS',
    'check': 'judge an existing gain against a recording',
    'inspect': "list or plot a recording's topics or columns",
    'init': 'print a starter fleet file for a recording',
    'export': 'write a gain for firmware, MATLAB or NumPy',
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return the exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if argv is None:  # The process is ours, and nearly all that it makes lives until its end.
        gc.set_threshold(FEW_COLLECTIONS)
        atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors='backslashreplace')
    try:
        arguments = _parser(words).parse_args(words)
        with progress_in_logs():
            status: int = arguments.execute(arguments)
        sys.stdout.flush()
    except Refusal as refusal:
        print(f'No gain: {refusal}', file=sys.stderr)
        return 3
    except LqrLearningError as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except ImportError as error:
        print(missing_library(error), file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print('Interrupted.', file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return status


def _parser(words: list[str]) -> argparse.ArgumentParser:
    """Return the parser, with the arguments of only the command that `words` name."""
    parser = argparse.ArgumentParser(
        prog='lqr-learning',
        description='Learn distributed feedback gains from states and inputs, and deploy them.',
        epilog='Exit status: 0 done; 2 bad usage or input; 3 the data does not support a gain.',
    )
    commands = parser.add_subparsers(title='commands', required=True, metavar='COMMAND')
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:
            module = importlib.import_module(f'lqr_learning.cli.{name}')
            module.add_arguments(command)
            command.set_defaults(execute=module.execute)
    return parser
