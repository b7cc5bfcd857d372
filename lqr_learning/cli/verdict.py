"""What `learn` and `check` share: read the recordings, judge them, print and report."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from lqr_learning.errors import InputError, Refusal

if TYPE_CHECKING:
    from lqr_learning.fleet import Fleet
    from lqr_learning.gain import Gain
    from lqr_learning.learning.outcome import Outcome
    from lqr_learning.recordings.recording import Recording


def add_recordings(parser: argparse.ArgumentParser) -> None:
    """Add the recordings and `--report`."""
    parser.add_argument(
        'recordings',
        nargs='+',
        type=Path,
        metavar='RECORDING',
        help='a bag, a table or another log',
    )
    parser.add_argument(
        '--report', type=Path, metavar='FILE', help='write an HTML report, also on a refusal'
    )


def require_apart(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Refuse, before any work, an output that is a folder or would replace another file in use."""
    taken = [Path(os.path.realpath(path)) for path in inputs if path]
    for output in filter(None, outputs):
        target = Path(os.path.realpath(output))
        if os.path.isdir(target):
            raise InputError(f'{output}: this is a folder. Give the name of a file.')
        for path in taken:
            if path == target or path in target.parents:
                raise InputError(f'{output}: this would write over or into {path}. Choose another.')
        taken.append(target)


def judge(
    fleet: Fleet, arguments: argparse.Namespace, decide: Callable[[Recording], Outcome]
) -> Gain:
    """Print the summary and write the report; then return the gain or raise the refusal."""
    from lqr_learning.learning.outcome import Outcome
    from lqr_learning.recordings.read import read_recordings
    from lqr_learning.report.summary import summary

    recording = None
    try:
        recording = read_recordings(fleet, arguments.recordings)
        outcome = decide(recording)
    except Refusal as refusal:
        outcome = Outcome.refused(refusal)
    if text := summary(fleet, outcome, recording):
        print(text, flush=True)  # A refusal follows on the other stream.
    if arguments.report:
        from lqr_learning.report.page import write_report

        write_report(arguments.report, fleet, recording, outcome)
        print(f'Wrote {arguments.report}')
    return outcome.require_gain()
