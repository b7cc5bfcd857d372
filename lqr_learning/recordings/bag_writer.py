"""Write a ROS 2 bag without ROS."""

from __future__ import annotations

import os
import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lqr_learning.errors import InputError
from lqr_learning.recordings.fields import JOINT_STATE

_WRITTEN_BY = 'written_by', 'lqr_learning'


class BagWriter:
    """A context manager for a bag that `ros2 bag play` reads on every distro.

    The bag appears at `path` on leaving the block; on Ctrl-C too, but not after an error. It
    replaces only an empty folder, or a bag that this class wrote and nobody added to.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).resolve()
        self._connections: dict[str, Any] = {}

    def __enter__(self) -> BagWriter:
        from rosbags.rosbag2 import Writer

        from lqr_learning.recordings.formats.bags.decode import standard_types

        self.types = standard_types()
        with self._writable():
            self._check_replaceable()
            self.path.parent.mkdir(parents=True, exist_ok=True)
            # rosbags puts the path into a URI as it is.
            beside = None if re.search('[?#%]', str(self.path.parent)) else self.path.parent
            self._draft = Path(tempfile.mkdtemp(prefix='.bag.', suffix='.part', dir=beside))
            self._writer = Writer(self._draft / 'bag', version=8)
            self._writer.set_custom_data(*_WRITTEN_BY)
            self._writer.open()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            with self._writable():
                self._writer.close()
                if kind is None or not issubclass(kind, Exception):
                    self._check_replaceable()
                    if self.path.exists():
                        shutil.rmtree(self.path)
                    shutil.move(self._draft / 'bag', self.path)
        finally:
            shutil.rmtree(self._draft, ignore_errors=True)

    def write(
        self, topic: str, kind: str, data: bytes, receive_ns: int, latched: bool = False
    ) -> None:
        """Add a message of a standard type, serialized as CDR. `latched` is transient local."""
        with self._writable():
            if topic not in self._connections:
                self._connections[topic] = self._writer.add_connection(
                    topic, kind, typestore=self.types, offered_qos_profiles=[_qos(latched)]
                )
            self._writer.write(self._connections[topic], receive_ns, data)

    def write_joint_state(
        self,
        topic: str,
        stamp_ns: int,
        names: Sequence[str],
        position: Sequence[float] = (),
        effort: Sequence[float] = (),
    ) -> None:
        """Add a JointState, received at its stamp."""
        types: Any = self.types.types
        stamp = types['builtin_interfaces/msg/Time'](*divmod(stamp_ns, 1_000_000_000))
        message = types[JOINT_STATE](
            header=types['std_msgs/msg/Header'](stamp, ''),
            name=list(names),
            position=np.array(position, dtype=float),
            velocity=np.empty(0),
            effort=np.array(effort, dtype=float),
        )
        self.write(
            topic, JOINT_STATE, bytes(self.types.serialize_cdr(message, JOINT_STATE)), stamp_ns
        )

    def _check_replaceable(self) -> None:
        if not self.path.exists() or (self.path.is_dir() and not any(self.path.iterdir())):
            return
        metadata = self.path / 'metadata.yaml'
        if not (
            metadata.is_file()
            and {file.name for file in self.path.iterdir()} == {'metadata.yaml', 'bag.db3'}
            and ': '.join(_WRITTEN_BY).encode() in metadata.read_bytes()
        ):
            raise InputError(
                f'{self.path}: this exists and is not a bag that lqr-learning wrote, so it is left '
                'alone. Choose another path.'
            )

    @contextmanager
    def _writable(self) -> Iterator[None]:
        try:
            yield
        except (OSError, sqlite3.Error) as error:
            why = getattr(error, 'strerror', None) or error
            raise InputError(f'{self.path}: cannot be written: {why}.') from None


def _qos(latched: bool) -> Any:
    from rosbags import interfaces as q

    forever = q.QosTime(9223372036, 854775807)
    durability = q.QosDurability.TRANSIENT_LOCAL if latched else q.QosDurability.VOLATILE
    return q.Qos(
        q.QosHistory.KEEP_LAST,
        1 if latched else 100,
        q.QosReliability.RELIABLE,
        durability,
        forever,
        forever,
        q.QosLiveliness.AUTOMATIC,
        forever,
        False,
    )
