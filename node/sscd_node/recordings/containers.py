"""Finds the file that a path stands for, and tells its kind by its first bytes."""

import difflib
import io
import re
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from sscd_common.errors import SscdError
from sscd_node.recordings import damage, gnuradio, headers, sigmf_meta, wav
from sscd_node.recordings.facts import Contents, Facts
from sscd_node.recordings.names import read_name, split_name
from sscd_node.recordings.sample_types import CU8
from sscd_node.recordings.storage import ENDLESS, ByteRange, Pipe, Storage, read_at, storage_of

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_SIGMF = (_META, ".sigmf", _DATA, ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_PORTAPACK = (".c16", ".c8")
_HDR = ".hdr"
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
    rb"\d{4}-\d\d-\d\d, ?\d\d:\d\d:\d\d(\.\d+)?, ?\d": (
        "it is an rtl_power sweep or the like, which holds no IQ; record samples instead, as with "
        "rtl_sdr or hackrf_transfer"
    ),
}


def locate(path: Path) -> Path:
    """The file meant by a path that may be a sidecar, or a SigMF recording's stem or folder."""
    if path.is_dir():
        inside = [file for file in path.iterdir() if file.name.lower().endswith(_META)]
        beside = _sibling(path.parent, path.name, *_SIGMF)
        if found := inside[0] if len(inside) == 1 else beside:
            return found
        raise SscdError("it is a folder; give the recordings in it")
    if path.exists():
        if path.suffix.lower() == _HDR and path.with_suffix("").is_file():
            return path.with_suffix("")
        is_sidecar = path.suffix.lower() == ".txt"
        return (is_sidecar and _sibling(path.parent, path.stem, *_PORTAPACK)) or path
    stem = re.sub(r"\.(sigmf-?)?$", "", path.name, flags=re.IGNORECASE)
    if found := _sibling(path.parent, stem, *_SIGMF):
        return found
    near = difflib.get_close_matches(path.name, _names_in(path.parent), 1, cutoff=0.7)
    raise SscdError(f"no such file; {f'did you mean {near[0]}?' if near else 'check the path'}")


def files_of(path: Path) -> list[Path]:
    """The file that holds the samples, and those that may describe it."""
    sidecars = (path.with_suffix(suffix) for suffix in (_META, ".txt", ".TXT"))
    return [path, path.with_name(path.name + _HDR), *sidecars]


def read_file(path: Path) -> tuple[Path, Contents]:
    """The file that holds the samples, and its contents."""
    stem, extension = split_name(path.name)
    if meta_path := path if extension == "sigmf-meta" else _sibling(path.parent, stem, _META):
        if extension in ("sigmf-meta", "sigmf-data"):
            return _read_pair(meta_path, stem)
        with suppress(SscdError):  # metadata may name a file of any kind as its dataset
            if (pair := _read_pair(meta_path, stem))[0] == path:
                return pair
    contents = _read_storage(storage_of(path), is_coco=extension == "coco")
    if contents.container == "sigmf":
        return path, contents
    stem, extension = split_name(contents.storage.name)
    if extension in ("wav", "sigmf") and not contents.container:
        contents.warnings.append(f"it has no .{extension} header, and is read as bare samples")
    if extension == "sigmf-data":
        contents.warnings.append(f"its metadata, {stem}{_META}, is not in the same folder")
    if f".{extension}" in _PORTAPACK:
        if sidecar := _portapack_sidecar(contents.storage, stem):
            contents.facts.append(headers.read_portapack_sidecar(*sidecar))
        else:
            contents.warnings.append(f"its sidecar, {stem}.TXT, is not in the same folder")
    return path, contents


def _read_storage(storage: Storage, *, is_coco: bool) -> Contents:
    with storage.open_with_progress() as file:
        head = read_at(file, 0, 512)
        size = file.seek(0, io.SEEK_END)
        if _is_tar(head):
            from sscd_node.recordings import archives

            return archives.read_tar(file, size, storage, is_coco=is_coco)
        if storage.codec or not head.startswith(_ZIP):
            if detached := _detached_header(storage):
                with detached.open("rb") as header_file:
                    return gnuradio.read_headers(header_file, size, storage, is_inline=False)
            contents = _read_stream(file, head, size, storage)
            if is_coco:
                contents.warnings.append("it has no .coco header, and is read as bare samples")
            return contents
    from sscd_node.recordings import archives

    if (zipped := archives.read_zip(storage)).container:
        return zipped
    with zipped.storage.open_with_progress() as file:
        return _read_stream(file, read_at(file, 0, 512), zipped.runs[0].length, zipped.storage)


def _detached_header(storage: Storage) -> Path | None:
    if path := _sibling(storage.path.parent, storage.name, _HDR):
        with path.open("rb") as file:
            return path if gnuradio.is_header(file.read(512)) else None
    return None


def _portapack_sidecar(storage: Storage, stem: str) -> tuple[str, bytes] | None:
    if storage.member:
        from sscd_node.recordings import archives

        if zipped := archives.zipped_sidecar(storage):
            return zipped
    if path := _sibling(storage.path.parent, stem, ".txt"):
        with path.open("rb") as file:
            return path.name, file.read(headers.MAX_SIDECAR_BYTES)
    return None


def read_pipe(path: Path, pipe: Pipe) -> Contents:
    contents = _read_stream(io.BytesIO(pipe.head), pipe.head[:512], ENDLESS, Storage(path))
    contents.facts.append(Facts("the habit of rtl_sdr", CU8, assumed=True))
    return contents


def _read_stream(file: BinaryIO, head: bytes, size: int, storage: Storage) -> Contents:
    if not head:
        raise SscdError("it is empty; check that the program that wrote it found its radio")
    if wav.is_wav(head):
        return wav.read_wav(file, size, storage, read_name(storage.name).start)
    if headers.is_sdriq(head) or split_name(storage.name)[1] == "sdriq":
        return headers.read_sdriq(head, size, storage)
    if headers.is_lte(head):
        return headers.read_lte(head, size, storage)
    if gnuradio.is_header(head):
        if size == ENDLESS:
            raise SscdError("GNU Radio's headers cannot be read from a pipe; give the file's path")
        return gnuradio.read_headers(file, size, storage, is_inline=True)
    if _is_tar(head):
        raise SscdError("an archive cannot be read from a pipe or a zip; give its own path")
    for pattern, message in _NOT_IQ.items():
        if re.match(pattern, head, re.DOTALL):
            raise SscdError(message)
    damage.refuse_text(head)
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
