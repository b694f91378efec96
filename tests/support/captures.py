"""Writes IQ as users' tools do, from their formats' descriptions and without the reader's code."""

import io
import json
import os
import struct
import tarfile
import threading
import zipfile
import zlib
from contextlib import suppress

import numpy as np

from sscd_node.recordings import open_recording

RATE = 250_000
CENTER = 433_920_000
START_S = 1_767_607_200  # 2026-01-05 10:00:00 UTC, a Monday
GPS_SECOND = 86_400 + 36_000 + 18  # that time's second of the GPS week


def capture(count=20_000, seed=1):
    """Noise with a burst at a fifth of the rate, as (n, 2) whole numbers that fit eight bits."""
    rng = np.random.default_rng(seed)
    time = np.arange(count)
    burst = 12 * np.exp(2j * np.pi * 0.2 * time) * (abs(time / count - 0.7) < 0.1)
    pairs = rng.normal(0, 6, (count, 2)) + np.column_stack([burst.real, burst.imag])
    return np.round(pairs).astype(np.int64)


def encode(levels, name):
    """The bytes of eight-bit levels in a type such as cu8 or cs16_be, at the same full scale."""
    order = ">" if name.endswith("_be") else "<"
    kind, bits = name[1].replace("s", "i"), int(name[2:].split("_")[0])
    if kind == "f":
        return (levels / 128).astype(f"{order}f{bits // 8}").tobytes()
    values = (levels + (128 if kind == "u" else 0)) << (bits - 8)
    if bits == 24:
        words = values.astype(f"{order}i4").view(np.uint8).reshape(-1, 4)
        return (words[:, 1:] if order == ">" else words[:, :3]).tobytes()
    return values.astype(f"{order}{kind}{bits // 8}").tobytes()


def levels_of(recording):
    """All of a recording's samples, back as eight-bit levels."""
    with recording:
        samples = recording.read(0, recording.samples or 10**6)
        assert samples.dtype.isnative and samples.flags.c_contiguous
        scale = {"uint8": 1, "int8": 1, "int16": 1 / 256, "float32": 128}[samples.dtype.name]
        return samples.astype(float) * scale - (128 if samples.dtype == np.uint8 else 0)


def save(path, content):
    path.write_bytes(content)
    return path


def chunk(name, body, size=None, order="<"):
    stated = len(body) if size is None else size
    return name + struct.pack(order + "I", stated) + body + b"\0" * (len(body) % 2)


def fmt(name="cs16", rate=RATE, channels=2, extensible=False):
    order = ">" if name.endswith("_be") else "<"
    coding, bits = 3 if name[1] == "f" else 1, int(name[2:].split("_")[0])
    size = channels * bits // 8
    fields = 0xFFFE if extensible else coding, channels, rate, rate * size, size, bits
    body = struct.pack(order + "HHIIHH", *fields)
    if extensible:
        body += struct.pack("<HHII", 22, bits, 3, coding) + bytes.fromhex(
            "00001000800000aa00389b71"
        )
    return chunk(b"fmt ", body, order=order)


def auxi(center=CENTER, hour=10, millisecond=0):
    time = struct.pack("<8H", 2026, 1, 1, 5, hour, 0, 0, millisecond)
    return chunk(b"auxi", time + time + struct.pack("<II", center % 2**32, RATE) + bytes(124))


def riff(*chunks, magic=b"RIFF"):
    return chunk(magic, b"WAVE" + b"".join(chunks), order=">" if magic == b"RIFX" else "<")


def wav(levels, name="cs16", *before, rate=RATE):
    return riff(fmt(name, rate), *before, chunk(b"data", encode(levels, name)))


def rf64(levels, stated=None):
    data = encode(levels, "cs16")
    stated = len(data) if stated is None else stated
    sizes = chunk(b"ds64", struct.pack("<QQQI", stated + 72, stated, len(levels), 0))
    return b"RF64\xff\xff\xff\xffWAVE" + sizes + fmt() + chunk(b"data", data, 0xFFFFFFFF)


def kiwi(levels, rate=RATE, second=GPS_SECOND, true_rate=None, lost=(), fix_age=1):
    """Blocks of 512 samples, the first two with stale stamps. `lost` blocks are left out."""
    chunks = [fmt(rate=rate)]
    for block, start in enumerate(range(0, len(levels), 512)):
        time = [0, second - 9000][block] if block < 2 else second + start / (true_rate or rate)
        stamp = struct.pack("<BBII", fix_age, 0, *divmod(round(time % 604_800 * 1e9), 10**9))
        if block not in lost:
            data = encode(levels[start : start + 512], "cs16")
            chunks += [chunk(b"kiwi", stamp), chunk(b"data", data)]
    return riff(*chunks)


def sdriq(levels, bits=16, time=START_S * 1000):
    header = struct.pack("<IQQII", RATE, CENTER, time, bits, 0)
    data = (levels << (bits - 8)).astype("<i2" if bits == 16 else "<i4").tobytes()
    return header + struct.pack("<I", zlib.crc32(header)) + data


def lte_header():
    magic = 73492.215, -0.7923597, -189978508, 93.126712, -53243.129, 8.123898e-4, -6.0098321, 237.1
    values = CENTER, CENTER, RATE, RATE, 0, 0, 0, 0
    return b"".join(struct.pack("<dQ", *pair) for pair in zip(magic, values, strict=True))


def gnuradio_header(length, time=(START_S, 0.0), rate=RATE, center=CENTER, kind=5, size=8):
    """What a File Meta Sink writes before `length` bytes. Only floats are marked as complex."""

    def entries(**values):
        keyed = (struct.pack(">H", len(key)) + key.encode() + v for key, v in values.items())
        return b"".join(b"\x09\x07\x02" + entry for entry in keyed) + b"\x06"

    extras = entries(rx_freq=struct.pack(">Bd", 4, center)) if center else entries()
    fixed = entries(
        strt=struct.pack(">BQ", 11, 149 + len(extras)),
        bytes=struct.pack(">BQ", 11, length),
        cplx=bytes([size != 8]),
        type=struct.pack(">Bi", 3, kind),
        size=struct.pack(">Bi", 3, size),
        rx_time=struct.pack(">BIBQBd", 12, 2, 11, time[0], 4, time[1]),
        rx_rate=struct.pack(">Bd", 4, rate),
        version=struct.pack(">Bi", 3, 0),
    )
    return fixed + extras


def xml_auxi():
    text = (
        '<?xml version="1.0"?><SDR-XML-Root><Definition CurrentTimeUTC="05-01-2026 10:00:00" '
        f'RadioCenterFreq="{CENTER}" UTCSeconds="{START_S}"/></SDR-XML-Root>'
    )
    return chunk(b"auxi", text.encode("utf-16-le"))


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def meta(datatype="ci16_le", captures=None, **more):
    """SigMF metadata. Keys are given without their `core:`."""

    def core(entries):
        return {f"core:{key}": value for key, value in entries.items()}

    first = {"sample_start": 0, "frequency": CENTER, "datetime": "2026-01-05T10:00:00Z"}
    top = {"datatype": datatype, "version": "1.2.0", "sample_rate": RATE} | more
    listed = [first] if captures is None else captures
    document = {"global": core(top), "captures": list(map(core, listed)), "annotations": []}
    return json.dumps(document).encode()


def tar(files, compression=""):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode=f"w:{compression}") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def tool_forms(levels):
    """For each tool, the files that it would write: the one to open first, then its sidecars."""
    cu8, cs8, cs16, cf32 = (encode(levels, name) for name in ("cu8", "cs8", "cs16", "cf32"))
    stamp = "20260105_100000"
    urh = f"HackRF-{stamp}-433_92MHz-250KSps-1_75MHz"
    sidecar = b"center_frequency=433920000\r\nsample_rate=250000\r\n"
    return {
        "rtl_433": {"g001_433.92M_250k.cu8": cu8},
        "rtl_433 cs16": {"g001_433.92M_250k.cs16": cs16},
        "rtl_433 2015": {"gfile001.data": cu8},
        "rtl_sdr": {"rtl_sdr_433.92MHz_250ksps.bin": cu8},
        "gqrx": {f"gqrx_{stamp}_433920000_250000_fc.raw": cf32},
        "SDR#": {f"SDRSharp_{stamp}Z_433920000Hz_IQ.wav": wav(levels, "cf32")},
        "SDR# kHz": {f"SDRSharp_{stamp}Z_433920kHz_IQ.wav": wav(levels, "cu8")},
        "SDR++": {"baseband_433920000Hz_10-00-00_05-01-2026.wav": wav(levels, "cs32")},
        "HDSDR": {f"HDSDR_{stamp}Z_433920kHz_RF.wav": wav(levels, "cs24", auxi())},
        "SDRuno": {f"SDRuno_{stamp}Z_433920kHz.wav": rf64(levels)},
        "hackrf_transfer": {f"HackRF_{stamp}Z_433920kHz_IQ.wav": wav(levels, "cu8")},
        "URH": {f"{urh}.complex16s": cs8},
        "URH cu16": {f"{urh}.complex32u": encode(levels, "cu16")},
        "URH coco": {f"{urh}.coco": tar({"tmp/tmpx1": cf32}, "bz2")},
        "PortaPack": {"BBD_0001.C16": cs16, "BBD_0001.TXT": sidecar},
        "PortaPack C8": {
            "a_20260105T100000_433920000Hz.C8": cs8,
            "a_20260105T100000_433920000Hz.TXT": sidecar,
        },
        "KiwiSDR": {"20260105T100000Z_433920000_site_iq.wav": kiwi(levels)},
        "SDRangel": {"rec.sdriq": sdriq(levels)},
        "SDRangel 24": {"rec.sdriq": sdriq(levels, 24, START_S)},
        "SDRangel WAV": {"rec_2026-01-05T10_00_00_000.wav": wav(levels, "cs16", auxi(hour=12))},
        "LTE scanner": {"f433.92_s0.25_g0_1s.bin": lte_header() + cu8},
        "SDR Console": {"05-Jan-2026 110000.000 433.920MHz.wav": wav(levels, "cs16", xml_auxi())},
        "osmocom_fft": {"name-f4.339200e+08-s2.500000e+05-t20260105100000.cfile": cf32},
        "GNU Radio": {"rx.dat": gnuradio_header(len(cf32)) + cf32},
        "GNU Radio detached": {"rx.dat": cf32, "rx.dat.hdr": gnuradio_header(len(cf32))},
        "zip": {"issue.zip": zipped({"g001_433.92M_250k.cu8": cu8})},
        "SigMF": {"a.sigmf-meta": meta("ci16_be"), "a.sigmf-data": encode(levels, "cs16_be")},
        "SigMF archive": {"a.sigmf": tar({"a/a.sigmf-data": cs16, "a/a.sigmf-meta": meta()})},
    }


def save_form(folder, files, rename=str):
    folder.mkdir(exist_ok=True)
    paths = [save(folder / rename(name), content) for name, content in files.items()]
    return paths[0]


def piped(tmp_path, content, **flags):
    """Open a pipe that is fed in pieces which split samples."""
    path = tmp_path / "pipe"
    os.mkfifo(path)

    def feed():
        with suppress(BrokenPipeError), path.open("wb", buffering=0) as pipe:
            for start in range(0, len(content), 999):
                pipe.write(content[start : start + 999])

    threading.Thread(target=feed, daemon=True).start()
    return open_recording(path, **flags)
