"""`lqr-learning inspect`."""

from __future__ import annotations

import argparse
import dataclasses
import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lqr_learning.cli.verdict import require_apart

if TYPE_CHECKING:
    from lqr_learning.recordings.inventory.inventory import Inventory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument('recording', metavar='RECORDING', help='a bag, a table or another log')
    parser.add_argument('--json', action='store_true', help="print JSON, with each topic's fields")
    parser.add_argument(
        '--report', type=Path, metavar='FILE', help='write an HTML page that plots the signals'
    )


def execute(arguments: argparse.Namespace) -> int:
    """Print what the recording holds."""
    from lqr_learning.recordings.inventory.take import take_inventory

    require_apart([arguments.report], [Path(arguments.recording).expanduser()])
    inventory = take_inventory(arguments.recording, for_plots=bool(arguments.report))
    print(json.dumps(_as_json(inventory), indent=2) if arguments.json else _as_text(inventory))
    if arguments.report:
        from lqr_learning.report.inventory_page import write_inventory_page

        write_inventory_page(arguments.report, inventory)
        print(f'Wrote {arguments.report}', file=sys.stderr if arguments.json else sys.stdout)
    return 0


def _as_json(inventory: Inventory) -> dict[str, Any]:
    entries = [
        {
            'name': entry.name,
            'type': entry.type,
            'count': entry.count,
            **dataclasses.asdict(entry.timing),
            'remark': entry.remark,
            'fields': [name for name in entry.numbers if name],
        }
        for entry in inventory.entries
    ]
    return {
        'path': inventory.path,
        'format': inventory.format,
        'messages': inventory.messages,
        f'{inventory.kind_of_entry}s': entries,
        'warnings': inventory.warnings,
    }


def _as_text(inventory: Inventory) -> str:
    from lqr_learning.recordings.inventory.summary import headline, table_of

    rows = table_of(inventory)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [f'{inventory.path}: {headline(inventory)}']
    for row in rows if inventory.entries else []:
        cells = zip(row, '<<>>>><', widths, strict=True)
        lines.append('  '.join(f'{cell:{side}{width}}' for cell, side, width in cells).rstrip())
    lines += [f'Warning: {warning}' for warning in inventory.warnings]
    return '\n'.join(''.join(c if c.isprintable() else '?' for c in line) for line in lines)
