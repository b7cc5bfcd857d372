"""`lqr-learning export`: a gain for firmware, MATLAB or NumPy."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from lqr_learning.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument('gain', metavar='GAIN', type=Path, help='a gain file')
    parser.add_argument(
        '--to', required=True, choices=['c', 'mat', 'npz'], type=str.lower, help='the format'
    )
    parser.add_argument(
        '--out',
        metavar='FILE',
        type=Path,
        help='default: standard output for c, and GAIN with the suffix .mat or .npz for those',
    )
    parser.add_argument(
        '--prefix', default='lqr', help='the start of every name in a C header (default: lqr)'
    )


def execute(arguments: argparse.Namespace) -> int:
    """Write the gain in the chosen format."""
    from lqr_learning.gain import load_gain
    from lqr_learning.gain.export import c_header, export_gain
    from lqr_learning.gain.signals import signals_of

    gain = load_gain(arguments.gain)
    try:
        signals_of(gain)
    except InputError as error:
        raise InputError(f'{arguments.gain}: {error}') from None
    if arguments.to == 'c' and arguments.out is None:
        sys.stdout.write(c_header(gain, arguments.prefix))
        return 0
    out = arguments.out or arguments.gain.with_suffix(f'.{arguments.to}')
    if out.resolve() == arguments.gain.resolve():
        raise InputError(f'{out}: this is the gain file itself. Choose another with --out.')
    export_gain(gain, arguments.to, out, arguments.prefix)
    print(f'Wrote {out}', file=sys.stderr)
    return 0
