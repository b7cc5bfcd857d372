"""Reading users' text files and replacing files without damaging them."""

from __future__ import annotations

import codecs
import os
import secrets
from pathlib import Path

from lqr_learning.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, 'utf-32'),
    (codecs.BOM_UTF32_BE, 'utf-32'),
    (codecs.BOM_UTF8, 'utf-8-sig'),
    (codecs.BOM_UTF16_LE, 'utf-16'),
    (codecs.BOM_UTF16_BE, 'utf-16'),
)


def marked_encoding(head: bytes) -> str | None:
    """Return the encoding that a file's first bytes reveal, if they do."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and head[1] == head[3] == 0 != head[0]:
        return 'utf-16-le'
    if len(head) >= 4 and head[0] == head[2] == 0 != head[1]:
        return 'utf-16-be'
    return None


def is_mostly_utf8(data: bytes) -> bool:
    """Tell UTF-8, even with a stray byte, from a one-byte code page."""
    text = data.decode('utf-8', 'replace')
    return 2 * text.count('\ufffd') <= len(text) - len(text.encode('ascii', 'ignore'))


def read_text(path: Path, max_bytes: int) -> str:
    """Read UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252, with any line ending."""
    try:
        with path.open('rb') as file:
            data = file.read(max_bytes + 1)
    except OSError as error:
        raise InputError(f'{path}: cannot be read: {error.strerror}.') from None
    if len(data) > max_bytes:
        raise InputError(f'{path}: the file is larger than the limit of {max_bytes >> 20} MiB.')
    encoding = marked_encoding(data[:4]) or ('utf-8' if is_mostly_utf8(data) else 'cp1252')
    return data.decode(encoding, 'replace').replace('\r\n', '\n').replace('\r', '\n')


def write_atomically(path: Path, data: bytes) -> None:
    """Give `path` the new content whole, or leave it as it was."""
    try:
        if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
            path.write_bytes(data)
            return
        target = path.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f'.{target.name}.{secrets.token_hex(4)}.part')
        try:
            with draft.open('xb') as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f'{path}: cannot be written: {error.strerror}.') from None
