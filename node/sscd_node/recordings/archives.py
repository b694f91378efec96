"""Finds the recording in a zip, a SigMF archive or a URH .coco. Nothing is unpacked to disk."""

import re
import tarfile
import zipfile
from collections.abc import Collection
from itertools import islice
from pathlib import PurePosixPath
from typing import BinaryIO, cast

from sscd_common.errors import SscdError
from sscd_node.recordings.facts import Contents
from sscd_node.recordings.headers import MAX_SIDECAR_BYTES
from sscd_node.recordings.sigmf_meta import MAX_META_BYTES, describe, parse_metadata
from sscd_node.recordings.storage import ByteRange, Storage, read_at

_MAX_MEMBERS = 1000
_MAX_TAR_HEADER_BYTES = 1 << 16
# Folders, hidden files, and the notes and pictures that go with a capture.
_NO_CAPTURE = re.compile(r"/$|(^|/)\.[^/]*$|\.(txt|md|json|log|pdf|png|jpe?g)$", re.IGNORECASE)


class _Headers:
    """Keeps tarfile from reading a header as long as a false size says it is."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.seek, self.tell = file.seek, file.tell

    def read(self, count: int) -> bytes:
        if not 0 <= count <= _MAX_TAR_HEADER_BYTES:
            raise tarfile.ReadError("a header is too long")
        return self._file.read(count)


def read_tar(file: BinaryIO, size: int, storage: Storage, *, is_coco: bool) -> Contents:
    file.seek(0)
    try:
        with tarfile.open(fileobj=cast(BinaryIO, _Headers(file)), mode="r:") as archive:
            listed = [member for member in islice(archive, _MAX_MEMBERS) if member.isfile()]
    except (tarfile.TarError, ValueError, OverflowError, IndexError, RecursionError) as error:
        raise _damaged(error) from None
    if any(m.issparse() or not 0 <= m.size <= size - m.offset_data for m in listed):
        raise _damaged("a file in it is sparse or cut short")
    members = {member.name: ByteRange(member.offset_data, member.size) for member in listed}
    if is_coco and len(members) == 1:
        return Contents(storage, list(members.values()))
    meta, data = (members[name] for name in _pair(members))
    text = read_at(file, meta.offset, min(meta.length, MAX_META_BYTES + 1))
    return describe(parse_metadata(text), storage, data)


def read_zip(storage: Storage) -> Contents:
    """A SigMF recording, or else one file of any kind, whose own header is still to be read."""
    try:
        with zipfile.ZipFile(storage.path) as archive:
            names = [name for name in archive.namelist() if not _NO_CAPTURE.search(name)]
            if any(".sigmf-" in name.lower() for name in names):
                meta, data = _pair(names)
                with archive.open(meta) as file:
                    text = file.read(MAX_META_BYTES + 1)
            elif len(names) == 1:
                text, data = None, names[0]
            else:
                raise SscdError(
                    f"this archive holds {len(names) or 'no'} files that may be captures; "
                    "unpack it, and give the files in it"
                )
        storage = Storage(storage.path, member=data)
        with storage.open_with_progress() as file:  # to its end, where its checksum is checked
            whole = ByteRange(0, sum(map(len, iter(lambda: file.read(1 << 20), b""))))
    except SscdError:
        raise
    except (zipfile.BadZipFile, RuntimeError, ValueError, OverflowError) as error:
        raise _damaged(error) from None
    if text is None:
        return Contents(storage, [whole])
    return describe(parse_metadata(text), storage, whole)


def zipped_sidecar(storage: Storage) -> tuple[str, bytes] | None:
    """The name and the start of the .txt that lies beside a zip's capture."""
    wanted = str(PurePosixPath(storage.member).with_suffix(".txt")).lower()
    with zipfile.ZipFile(storage.path) as archive:
        for name in archive.namelist():
            if name.lower() == wanted:
                with archive.open(name) as file:
                    return PurePosixPath(name).name, file.read(MAX_SIDECAR_BYTES)
    return None


def _pair(names: Collection[str]) -> tuple[str, str]:
    """The names of the one recording's metadata and dataset."""
    # macOS adds a ._ twin of each file.
    names = [name for name in names if not PurePosixPath(name).name.startswith("._")]
    metas = [name for name in names if name.lower().endswith(".sigmf-meta")]
    datasets = [name for name in names if name.lower().endswith(".sigmf-data")]
    if not len(metas) == len(datasets) == 1:
        count = max(len(metas), len(datasets))
        what = f"{count} SigMF recordings" if count > 1 else "no whole SigMF recording"
        raise SscdError(f"this archive holds {what}; unpack it, and give the files in it")
    return metas[0], datasets[0]


def _damaged(cause: object) -> SscdError:
    return SscdError(f"this archive cannot be read ({cause}); copy it again, or unpack it")
