"""Walk a rosbag2 sqlite3 file without writing to it or beside it."""

from __future__ import annotations

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from lqr_learning.recordings.formats.bags.storage import Damaged, Message, Scan

MARK = b'SQLite format 3\0'


def walk_sqlite(scan: Scan) -> Iterator[Message]:
    """Yield the wanted messages."""
    with ExitStack() as stack:
        path, mode = scan.path, 'immutable=1'
        logs = [Path(f'{path}-{kind}') for kind in ('wal', 'journal')]
        if logs := [log for log in logs if log.is_file() and log.stat().st_size]:
            # A crash left messages in the log. SQLite writes as it recovers them, so use a copy.
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for file in path, *logs:
                shutil.copyfile(file, folder / file.name)
            path, mode = folder / path.name, 'mode=rw'
        try:
            database = sqlite3.connect(f'{path.resolve().as_uri()}?{mode}', uri=True)
            yield from _messages(scan, stack.enter_context(closing(database)))
        except sqlite3.Error as error:
            raise Damaged(f'SQLite reports: {error}') from None


def _messages(scan: Scan, database: sqlite3.Connection) -> Iterator[Message]:
    database.text_factory = lambda data: data.decode(errors='replace')
    # With this, SQLite opens a file that is shorter than its header says.
    database.execute('PRAGMA writable_schema = ON')
    tables = {
        row[0] for row in database.execute("SELECT name FROM sqlite_master WHERE type='table'")
    }
    if not {'topics', 'messages'} <= tables:
        raise Damaged('it has no tables of topics and messages')
    definitions = {}
    if 'message_definitions' in tables:
        query = 'SELECT topic_type, encoded_message_definition FROM message_definitions'
        definitions = dict(database.execute(query))
    topics = database.execute('SELECT id, name, type, serialization_format FROM topics').fetchall()
    channels = {
        number: scan.found(str(name), str(kind), str(encoding), str(definitions.get(kind) or ''))
        for number, name, kind, encoding in topics
        if isinstance(number, int)
    }
    wanted = ','.join(str(number) for number, channel in channels.items() if channel)
    try:
        last = database.execute('SELECT max(rowid) FROM messages').fetchone()[0] or 1
    except sqlite3.DatabaseError:
        last = 0
    bytes_a_row = scan.path.stat().st_size / last if last else 0
    # The data of other topics is not even fetched from the disk.
    column = 'data' if all(channels.values()) else f'CASE WHEN topic_id IN ({wanted}) THEN data END'
    held = 0
    try:
        for number, received, data in database.execute(
            f'SELECT topic_id, timestamp, {column} FROM messages ORDER BY rowid'
        ):
            if number not in channels or type(received) is not int:
                raise Damaged('it was cut short')
            held += 1
            if not held & 4095:
                scan.advance(int(held * bytes_a_row))
            if channel := channels[number]:
                yield channel, received, data if type(data) is bytes else b''
    finally:
        scan.held = held
    if not last or scan.path.stat().st_size % database.execute('PRAGMA page_size').fetchone()[0]:
        raise Damaged('it was cut short')
