"""Finds the samples that a path stands for, in a file or an archive. Nothing goes to disk."""

import difflib
import io
import re
import tarfile
import zipfile
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import BinaryIO, cast

from sscd_common.errors import SscdError
from sscd_node.recordings import headers, sigmf_meta, wav
from sscd_node.recordings.facts import Contents, Facts
from sscd_node.recordings.names import read_name, split_name
from sscd_node.recordings.sample_types import CU8
from sscd_node.recordings.sigmf_meta import MAX_META_BYTES, describe, parse_metadata
from sscd_node.recordings.storage import ENDLESS, ByteRange, Pipe, Storage, read_at, storage_of

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_SIGMF = (_META, ".sigmf", _DATA, ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_PORTAPACK = (".c16", ".c8")
_ZIP = b"PK\3\4"
_NOT_IQ = {
    rb"OggS\0|fLaC[\0\x80]|ID3[\x02-\x04]\0|.{4}ftyp|FORM.{4}AIF": (
        "it is demodulated audio or a video, not IQ; record the baseband (IQ) instead"
    ),
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a|\x28\xb5\x2f\xfd|\x1f\x8b\x08|\xfd7zXZ|BZh.1AY|PK\x03\x04": (
        "it is an archive or is compressed; unpack it first"
    ),
    rb"riff\x2e\x91|RIFF.{4}[A-Z]|\x93NUMPY|\x89HDF|MATLAB \d": (
        "this kind of file is not supported; save its samples as SigMF, WAV or raw cf32"
    ),
    rb"\x89PNG|%PDF-|SQLite format|\x7fELF[\x01\x02]|\xff\xd8\xff\xe0..JFIF": (
        "it is not an IQ recording; give a file of samples"
    ),
    rb"\d{4}-\d\d-\d\d, ?\d\d:\d\d:\d\d, ?\d": (
        "it is an rtl_power sweep, which holds no IQ; record samples with rtl_sdr instead"
    ),
    rb"(?:\xef\xbb\xbf)?(?=.*\n)[\t\r\n -~]+\Z": "it is text, not IQ; give a file of samples",
}
_MAX_MEMBERS = 1000
_MAX_TAR_HEADER_BYTES = 1 << 16


def locate(path: Path) -> Path:
    """The file meant by a path that may be a sidecar, or a SigMF recording's stem or folder."""
    if path.is_dir():
        inside = [file for file in path.iterdir() if file.name.lower().endswith(_META)]
        beside = _sibling(path.parent, path.name, *_SIGMF)
        if found := inside[0] if len(inside) == 1 else beside:
            return found
        raise SscdError("it is a folder; give the recordings in it")
    if path.exists():
        is_sidecar = path.suffix.lower() == ".txt"
        return (is_sidecar and _sibling(path.parent, path.stem, *_PORTAPACK)) or path
    stem = re.sub(r"\.(sigmf-?)?$", "", path.name, flags=re.IGNORECASE)
    if found := _sibling(path.parent, stem, *_SIGMF):
        return found
    near = difflib.get_close_matches(path.name, _names_in(path.parent), 1, cutoff=0.7)
    raise SscdError(f"no such file; {f'did you mean {near[0]}?' if near else 'check the path'}")


def read_file(path: Path) -> tuple[Path, Contents]:
    """The file that holds the samples, and its contents."""
    stem, extension = split_name(path.name)
    if meta_path := path if extension == "sigmf-meta" else _sibling(path.parent, stem, _META):
        if extension in ("sigmf-meta", "sigmf-data"):
            return _read_pair(meta_path, stem)
        with suppress(SscdError):  # metadata may name a file of any kind as its dataset
            if (pair := _read_pair(meta_path, stem))[0] == path:
                return pair
    storage = storage_of(path)
    with storage.open() as file:
        head = read_at(file, 0, 512)
        size = file.seek(0, io.SEEK_END)
        if _is_tar(head) or (head.startswith(_ZIP) and not storage.codec):
            if head.startswith(_ZIP):
                return path, read_zip(storage)
            return path, read_tar(file, size, storage, is_coco=extension == "coco")
        contents = _read_stream(file, head, size, storage)
    if extension in ("wav", "sigmf", "coco") and not contents.container:
        contents.warnings.append(f"it has no .{extension} header, and is read as bare samples")
    if extension == "sigmf-data":
        contents.warnings.append(f"its metadata, {stem}{_META}, is not in the same folder")
    if f".{extension}" in _PORTAPACK:
        if sidecar := _sibling(path.parent, stem, ".txt"):
            contents.facts.append(headers.read_portapack_sidecar(sidecar))
        else:
            contents.warnings.append(f"its sidecar, {stem}.TXT, is not in the same folder")
    return path, contents


def read_pipe(path: Path, pipe: Pipe) -> Contents:
    contents = _read_stream(io.BytesIO(pipe.head), pipe.head[:512], ENDLESS, Storage(path))
    contents.facts.append(Facts("the habit of rtl_sdr", CU8, assumed=True))
    return contents


def _read_stream(file: BinaryIO, head: bytes, size: int, storage: Storage) -> Contents:
    if not head:
        raise SscdError("it is empty; check that the program that wrote it found its radio")
    if wav.is_wav(head):
        return wav.read_wav(file, size, storage, read_name(storage.path.name).start)
    if headers.is_sdriq(head) or split_name(storage.path.name)[1] == "sdriq":
        return headers.read_sdriq(head, size, storage)
    if headers.is_lte(head):
        return headers.read_lte(head, size, storage)
    if _is_tar(head):
        raise SscdError("an archive cannot be read from a pipe; give its path")
    for pattern, message in _NOT_IQ.items():
        if re.match(pattern, head, re.DOTALL):
            raise SscdError(message)
    return Contents(storage, [ByteRange(0, size)])


def _is_tar(head: bytes) -> bool:
    """By the checksum, since the oldest form of tar has no magic word."""
    stated = re.fullmatch(rb" *([0-7]+)[ \0]*", head[148:156])
    return bool(stated and int(stated[1], 8) == sum(head[:148] + b" " * 8 + head[156:512]))


def _read_pair(meta_path: Path, stem: str) -> tuple[Path, Contents]:
    with meta_path.open("rb") as file:
        length = min(meta_path.stat().st_size, sigmf_meta.MAX_META_BYTES + 1)
        meta = sigmf_meta.parse_metadata(file.read(length))
    dataset = re.split(r"[/\\]", str(meta["global"].get("core:dataset") or ""))[-1]
    named = _sibling(meta_path.parent, dataset, "") if dataset else None
    if not (path := named or _sibling(meta_path.parent, stem, _DATA)):
        raise SscdError(
            f"its samples are missing; put {dataset[:255] or stem + _DATA} in the same folder"
        )
    return path, sigmf_meta.describe(
        meta, Storage(path.absolute()), ByteRange(0, path.stat().st_size)
    )


def _sibling(folder: Path, stem: str, *extensions: str) -> Path | None:
    """The first of these files that exists, in any letter case, though this very stem first."""
    names = [name for name in _names_in(folder) if name.lower().startswith(stem.lower())]
    names.sort(key=lambda name: (not name.startswith(stem), name))
    for extension in extensions:
        wanted = (stem + extension).lower()
        for name in names:
            if name.lower() == wanted and (folder / name).is_file():
                return folder / name
    return None


def _names_in(folder: Path) -> list[str]:
    try:
        return [file.name for file in folder.iterdir()]
    except OSError:
        return []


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
    try:
        with zipfile.ZipFile(storage.path) as archive:
            meta, data = _pair(archive.namelist())
            with archive.open(meta) as file:
                text = file.read(MAX_META_BYTES + 1)
            with archive.open(data) as file:  # to its end, where its checksum is checked
                size = sum(map(len, iter(lambda: file.read(1 << 20), b"")))
    except SscdError:
        raise
    except (zipfile.BadZipFile, RuntimeError, ValueError, OverflowError) as error:
        raise _damaged(error) from None
    return describe(parse_metadata(text), Storage(storage.path, member=data), ByteRange(0, size))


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
