"""Names what has befallen a recording on its way: text in its place, text mode, a bad channel."""

import re
from collections.abc import Sequence

import numpy as np

from sscd_common.arrays import Floats
from sscd_common.errors import SscdError
from sscd_node.recordings.reader import Reader
from sscd_node.recordings.sample_types import SampleType
from sscd_node.recordings.sniffing import channel_likeness

_CONTROL = re.compile(rb"[\0-\x08\x0e-\x1f\x7f]")
_MARKUP = re.compile(rb"(\xef\xbb\xbf)?\s*(<[!?a-zA-Z]|\[?\{\s*\")")
_MOST_UNDECODED = 0.05  # the accents of a text that is not UTF-8
# Each character's upper byte is small. Samples would have 0xFF there whenever they are negative.
_UTF_16 = re.compile(rb"\xff\xfe(?:.[\0-\x25]){16,}\Z", re.DOTALL)

_LEAST_LINE_ENDS = 4  # by chance, one 0x0A in a hundred or so follows a 0x0D
_SCANNED_BLOCKS, _SCANNED_BYTES = 256, 1 << 18

_ONE_SIGNAL = 0.9999
_FRAME = 256
_STRONG = 100  # times the median power of a frame
_LEAST_STRONG_CELLS = 8
_CLEAR_MIRROR = 0.01  # of the signal's power; a receiver's own imbalance gives less


def refuse_text(head: bytes) -> None:
    if _UTF_16.match(head):
        raise SscdError(
            "it is UTF-16 text, not IQ, as PowerShell's > makes of anything; have the recording "
            "program write the file itself"
        )
    is_markup = _MARKUP.match(head)
    undecoded = head.decode(errors="replace")[:-1].count("\N{REPLACEMENT CHARACTER}")
    if (
        (is_markup or b"\n" in head)
        and not _CONTROL.search(head)
        and undecoded <= _MOST_UNDECODED * len(head)
    ):
        hint = " (a download may have saved the web page, not the file)" if is_markup else ""
        raise SscdError(f"it is text, not IQ{hint}; give a file of samples")


class TextModeCheck:
    """Windows text mode puts 0x0D before every 0x0A, which moves all the samples that follow.

    One 0x0A without it clears a stream for good. Quiet cu8 has none until a strong signal comes.
    """

    def __init__(self) -> None:
        self._line_ends = 0
        self.is_cleared = False

    def add(self, block: bytes | memoryview) -> None:
        if self.is_cleared or b"\n" not in (block := bytes(block)):
            return
        line_ends = block.count(b"\r\n")
        self.is_cleared = block.count(b"\n", 1) > line_ends
        self._line_ends += line_ends
        if not self.is_cleared and self._line_ends >= _LEAST_LINE_ENDS:
            raise SscdError(
                "it was written in Windows text mode, which put 0x0D before every 0x0A and so "
                "mixed up I and Q; have the program write a file itself, or mend a copy with: "
                "perl -pe 's/\\r\\n/\\n/' OLD > NEW"
            )


def refuse_text_mode(reader: Reader) -> None:
    check = TextModeCheck()
    for block in reader.spread(_SCANNED_BLOCKS, _SCANNED_BYTES):
        check.add(block)
        if check.is_cleared:
            return


def mirror_warnings(blocks: Sequence[bytes], stated: SampleType) -> list[str]:
    """Faults of one channel, which show each signal on both sides of the centre."""
    if channel_likeness(blocks, stated) > _ONE_SIGNAL:
        cause = "I and Q carry one signal, or one of them is empty"
    elif _is_one_channel_late(blocks, stated):
        cause = "one of I and Q seems to be a sample late, as some sound cards make it"
    else:
        return []
    return [f"{cause}, so each signal has a mirror image across the centre, which is called busy"]


def _is_one_channel_late(blocks: Sequence[bytes], stated: SampleType) -> bool:
    """Whether strong signals have mirrors that go when Q is moved by one sample."""
    frames = []
    for block in blocks:
        with np.errstate(invalid="ignore"):
            pairs = stated.decode(np.frombuffer(block, np.uint8).copy()).astype(float)
        if np.isfinite(pairs).all():
            frames += list(pairs[: len(pairs) // _FRAME * _FRAME].reshape(-1, _FRAME, 2))
    if not frames:
        return False
    centred = np.array(frames) - np.mean(frames, axis=1, keepdims=True)
    i, q = np.fft.rfft(centred.transpose(2, 0, 1) * np.hanning(_FRAME))
    power = abs(i) ** 2 + abs(q) ** 2  # at a frequency and its mirror together
    strong = power > _STRONG * np.median(power, axis=1, keepdims=True)
    if strong.sum() < _LEAST_STRONG_CELLS:
        return False

    def mirror_share(delay: int) -> float:
        moved = q * np.exp(2j * np.pi * np.fft.rfftfreq(_FRAME) * delay)
        weaker: Floats = np.minimum(abs(i + 1j * moved), abs(i - 1j * moved)) ** 2 / 2
        return float(weaker[strong].sum() / power[strong].sum())

    as_it_is, realigned = mirror_share(0), min(mirror_share(-1), mirror_share(1))
    return realigned < min(_CLEAR_MIRROR, as_it_is / 10) and as_it_is > _CLEAR_MIRROR
