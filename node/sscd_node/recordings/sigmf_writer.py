"""Writes a SigMF pair that is valid at every instant, so that even kill -9 leaves it whole.

The captures come last in the metadata. Each is added with one write over the closing brackets,
and before the samples that it describes, so no sample is ever labelled with another's tuning.
"""

import io
import logging
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from sscd_common.arrays import Samples
from sscd_common.errors import SscdError

_log = logging.getLogger(__name__)

_SUFFIXES = (".sigmf-meta", ".sigmf-data")
_TAIL = b"\n]}\n"


def claim_paths(path: Path) -> tuple[Path, Path]:
    """The metadata's path and the data's, once it is known that both can be made.

    A name that is taken gets a number, as in run-2, so that a node can be started again.
    """
    if str(path) == "-" or not path.name or os.path.isdir(path):  # noqa: PTH112 (it never raises)
        raise SscdError(f"--record {path}: a recording is two files; give a name, such as run1")
    stem = path.with_suffix("") if path.suffix in (*_SUFFIXES, ".sigmf") else path
    name, number = stem.name, 1
    while True:
        meta, data = (stem.with_name(name + suffix) for suffix in _SUFFIXES)
        if _is_free(meta) and _is_free(data):
            if number > 1:
                _log.info("the recording %s exists, so this one is %s", stem, name)
            return meta, data
        number += 1
        name = f"{stem.name}-{number}"


def _is_free(file: Path) -> bool:
    try:
        file.touch(exist_ok=False)
        file.unlink()
    except FileExistsError:
        return False
    except OSError as error:
        raise SscdError(
            f"--record: cannot write {file} ({error.strerror}); check the folder"
        ) from None
    return True


class SigmfFiles:
    """Made with its first capture. After an OSError, `close` still leaves a valid pair."""

    def __init__(
        self, paths: tuple[Path, Path], keys: Mapping[str, Any], capture: Mapping[str, Any]
    ) -> None:
        head = b'{"global": %b,\n"annotations": [],\n"captures": [\n%b' % (
            msgspec.json.encode(keys),
            msgspec.json.encode(capture),
        )
        self._meta = io.FileIO(paths[0], "x")
        try:
            _write_all(self._meta, head + _TAIL)
            self._data = io.FileIO(paths[1], "x")
        except OSError:
            self._meta.close()
            paths[0].unlink()
            raise
        self._tail_at = len(head)
        self._last_capture = (self._tail_at, 0)  # the sizes of the files before it was added
        self._data_bytes = 0
        self.samples = 0

    def add_capture(self, capture: Mapping[str, Any]) -> None:
        text = b",\n" + msgspec.json.encode(capture)
        self._last_capture = (self._tail_at, self._data_bytes)
        self._meta.seek(self._tail_at)
        _write_all(self._meta, text + _TAIL)
        self._tail_at += len(text)

    def add_samples(self, samples: Samples) -> None:
        _write_all(self._data, samples.data.cast("B"))
        self._data_bytes += samples.nbytes
        self.samples += len(samples)

    def close(self) -> None:
        """Cut off whatever was written in part, and a last capture that has no samples."""
        tail_at, data_bytes = self._last_capture
        if data_bytes < self._data_bytes:
            tail_at = self._tail_at
        with suppress(OSError), self._data:
            self._data.truncate(self._data_bytes)
        with suppress(OSError), self._meta:
            self._meta.seek(tail_at)
            _write_all(self._meta, _TAIL)
            self._meta.truncate()


def _write_all(file: io.FileIO, data: bytes | memoryview) -> None:
    view = memoryview(data)
    while view:
        view = view[file.write(view) :]
