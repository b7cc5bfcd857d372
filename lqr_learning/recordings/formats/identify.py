"""Tell a file's format by its first bytes, and only then by its name."""

from __future__ import annotations

import importlib
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from lqr_learning.errors import InputError
from lqr_learning.files import marked_encoding
from lqr_learning.fleet.recording_settings import RecordingSettings
from lqr_learning.recordings.formats.checks import WHAT_IS_READ

if TYPE_CHECKING:
    from lqr_learning.recordings.formats.columns.sheet import Sheet


@dataclass(frozen=True)
class Format:
    """`module` has `open_sheets(path, settings)`, and is imported when a file needs it."""

    name: str
    marks: tuple[bytes, ...] = ()
    suffixes: tuple[str, ...] = ()
    module: str = ''

    def open_sheets(self, path: Path, settings: RecordingSettings) -> list[Sheet]:
        """Return the sheets of a file in this format."""
        reader = importlib.import_module(f'{__package__}.{self.module}')
        sheets: list[Sheet] = reader.open_sheets(path, settings)
        for sheet in sheets:
            sheet.file = path.name
        return sheets


BAG = Format(
    'bag',
    (b'\x89MCAP', b'SQLite format 3', b'#ROSBAG', b'\x28\xb5\x2f\xfd'),
    ('.mcap', '.db3', '.bag', '.zstd'),
)
NPZ = Format('npz', suffixes=('.npz',))
TEXT = Format('table', suffixes=('.csv', '.tsv', '.txt', '.dat', '.log'), module='text.sheet')
EXCEL = Format('xlsx', suffixes=('.xlsx', '.xlsm'), module='excel')
MATLAB = Format('mat', (b'MATLAB 5.0 MAT', b'MATLAB 7.3 MAT'), ('.mat',), 'matlab.sheets')
PARQUET = Format('parquet', (b'PAR1\x15',), ('.parquet',), 'parquet')
SYSID = Format('sysid', suffixes=('.json',), module='sysid')
ULOG = Format('ulog', (b'ULog\x01\x12\x35',), ('.ulg',), 'ulog')
FORMATS = (BAG, NPZ, TEXT, EXCEL, MATLAB, PARQUET, SYSID, ULOG)

_UNPACK, _AS_CSV = 'Unpack it first.', 'Export it as CSV.'
_NOT_READ = (
    (rb'\xd0\xcf\x11\xe0', 'an old or encrypted Excel or Office file', 'Save it as .xlsx or CSV.'),
    (rb'\x89HDF\r\n', 'an HDF5 file', _AS_CSV),
    (rb'CDF[\x01\x02\x05]', 'a NetCDF file', _AS_CSV),
    (rb'\x93NUMPY', 'a NumPy .npy file', 'Save `t`, `x` and `u` with numpy.savez.'),
    (rb'\x80[\x02-\x05]', 'a Python pickle, which could run code', _AS_CSV),
    (rb'ARROW1\0|FEA1\0', 'an Arrow or Feather file', 'Save it as Parquet.'),
    (rb'WPILOG\0', 'a WPILib data log', _AS_CSV),
    (rb'\xa3\x95\x80', 'an ArduPilot DataFlash log', _AS_CSV),
    (rb'(?s)TDSm.{1,3}\0', 'a LabVIEW TDMS file', _AS_CSV),
    (rb'(MDF {5}|UnFinMF )\d\.\d', 'an ASAM MDF file', _AS_CSV),
    (rb'# Created by Octave', "a text file of Octave's", 'Save it with `save -v7`.'),
    (rb'\x1f\x8b', 'a gzip archive', _UNPACK),
    (rb'BZh\d1AY', 'a bzip2 archive', _UNPACK),
    (rb'\xfd7zXZ', 'an xz archive', _UNPACK),
    (rb'7z\xbc\xaf', 'a 7-Zip archive', _UNPACK),
    (rb'Rar!\x1a', 'a RAR archive', _UNPACK),
    (rb'(?s).{257}ustar[\0 ]', 'a tar archive', _UNPACK),
    (rb'%PDF-', 'a PDF document', WHAT_IS_READ),
    (rb'\x89PNG|\xff\xd8\xff|GIF8[79]a', 'an image', WHAT_IS_READ),
    (rb'(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html)', 'an XML or HTML file', WHAT_IS_READ),
    (rb'version https://git-lfs', 'a Git LFS pointer', 'Fetch the data with `git lfs pull`.'),
)
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{])')
_JSON_ABOVE_A_TABLE = re.compile(r'[^\r\n]*\}[ \t]*[\r\n]\s*[^\s{}\],]')
_HEAD_BYTES = 8192


def format_of(path: Path) -> Format:
    """Return the format of a file, or raise an error that names one that is not read."""
    with path.open('rb') as file:
        head = file.read(_HEAD_BYTES)
    if not head:
        raise InputError(f'{path}: the file is empty.')
    if marked := next((kind for kind in FORMATS if head.startswith(kind.marks)), None):
        return marked
    if head.startswith(b'PK\x03\x04'):
        return _zipped(path)
    for mark, what, way_out in _NOT_READ:
        if re.match(mark, head):
            raise _not_read(path, what, way_out)
    text = head.decode(marked_encoding(head[:4]) or 'latin-1', 'replace')
    if _JSON.match(text) and not _JSON_ABOVE_A_TABLE.match(text):
        return SYSID
    named = next((kind for kind in FORMATS if path.suffix.lower() in kind.suffixes), TEXT)
    # A .mat file of version 4 has no mark. `save -ascii` and others give text such names too.
    is_likely = {BAG: True, NPZ: True, MATLAB: '\0' in text, SYSID: '{' in text}
    return named if is_likely.get(named) else TEXT


def _zipped(path: Path) -> Format:
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return EXCEL if path.suffix.lower() in EXCEL.suffixes else NPZ
    if 'xl/workbook.xml' in members:
        return EXCEL
    if 'xl/workbook.bin' in members or 'mimetype' in members:
        raise _not_read(path, 'an .xlsb or OpenDocument spreadsheet', 'Save it as .xlsx or CSV.')
    if '[Content_Types].xml' in members:
        raise _not_read(path, 'an Office document or a damaged spreadsheet', WHAT_IS_READ)
    if not any(member.endswith('.npy') for member in members):
        raise _not_read(path, 'a zip archive', _UNPACK)
    return NPZ


def _not_read(path: Path, what: str, way_out: str) -> InputError:
    return InputError(f'{path}: this is {what}, a format that is not read. {way_out}')
