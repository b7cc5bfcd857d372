"""An inventory in words and as a table, for the terminal and for the page."""

from __future__ import annotations

from lqr_learning.recordings.inventory.inventory import Entry, Inventory


def headline(inventory: Inventory) -> str:
    """Return the format and the size, as in `mcap, 120 messages`."""
    unit = 'messages' if inventory.kind_of_entry == 'topic' else 'rows'
    return f'{inventory.format}, {inventory.messages} {unit}'


def table_of(inventory: Inventory) -> list[list[str]]:
    """Return a row of titles, and a row for each entry."""
    titles = [inventory.kind_of_entry, 'type', 'count', 'Hz', 'seconds', 'gaps', '']
    return [titles, *map(_row, inventory.entries)]


def _row(entry: Entry) -> list[str]:
    timing = entry.timing
    remarks = [
        entry.remark,
        f'longest gap {timing.longest_gap:.3g} s' if timing.gaps else '',
        f'time starts over {timing.restarts}×' if timing.restarts else '',
    ]
    seconds = f'{timing.seconds:.5g}' if timing.seconds < 1e4 else f'{timing.seconds:.0f}'
    spacing = [f'{timing.rate or 0:.4g}', seconds, str(timing.gaps)]
    return [
        entry.name,
        entry.type,
        str(entry.count),
        *(spacing if timing.rate else ['-'] * 3),
        '; '.join(filter(None, remarks)),
    ]
