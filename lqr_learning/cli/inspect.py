"""`lqr-learning inspect`."""

from __future__ import annotations

import argparse
import dataclasses
import json
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lqr_learning.recordings.inventory.inventory import Entry, Inventory


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's arguments."""
    parser.add_argument('recording', metavar='RECORDING', help='a bag, a table or an .npz file')
    parser.add_argument('--json', action='store_true', help="print JSON, with each topic's fields")


def execute(arguments: argparse.Namespace) -> int:
    """Print what the recording holds."""
    from lqr_learning.recordings.inventory.take import take_inventory

    inventory = take_inventory(arguments.recording)
    print(json.dumps(_as_json(inventory), indent=2) if arguments.json else _as_text(inventory))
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
    unit = 'messages' if inventory.kind_of_entry == 'topic' else 'rows'
    rows = [[inventory.kind_of_entry, 'type', 'count', 'Hz', 'seconds', 'gaps', '']]
    rows += [_row(entry) for entry in inventory.entries]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [f'{inventory.path}: {inventory.format}, {inventory.messages} {unit}']
    for row in rows if inventory.entries else []:
        cells = zip(row, '<<>>>><', widths, strict=True)
        lines.append('  '.join(f'{cell:{side}{width}}' for cell, side, width in cells).rstrip())
    lines += [f'Warning: {warning}' for warning in inventory.warnings]
    return '\n'.join(''.join(c if c.isprintable() else '?' for c in line) for line in lines)


def _row(entry: Entry) -> list[str]:
    timing = entry.timing
    remarks = [
        entry.remark,
        f'longest gap {timing.longest_gap:.3g} s' * bool(timing.gaps),
        f'time starts over {timing.restarts}×' * bool(timing.restarts),
    ]
    spacing = [f'{timing.rate or 0:.4g}', f'{timing.seconds:.5g}', str(timing.gaps)]
    return [
        entry.name,
        entry.type,
        str(entry.count),
        *(spacing if timing.rate else ['-'] * 3),
        '; '.join(filter(None, remarks)),
    ]
