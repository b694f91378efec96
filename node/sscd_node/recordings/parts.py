"""Joins the files into which a program has split one long recording."""

import re
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from difflib import SequenceMatcher
from itertools import accumulate, pairwise

import numpy as np

from sscd_common.arrays import Samples
from sscd_common.plan import NS_PER_S
from sscd_node.recordings.recording import Recording

# Programs stamp a part by the computer's clock, which strays from the radio's count of samples.
_SLACK_SHARE = 0.01
_MOST_SLACK_NS = NS_PER_S


@dataclass(frozen=True, eq=False)
class JoinedRecording(Recording):
    """It has the name and the path of its first part. `starts` are the parts' first samples."""

    parts: tuple[Recording, ...] = field(default=(), repr=False)
    starts: tuple[int, ...] = field(default=(), repr=False)

    @property
    def is_seekable(self) -> bool:
        return all(part.is_seekable for part in self.parts)

    def read(self, start: int, count: int, *, mapped: bool = False) -> Samples:
        first = bisect_right(self.starts, start) - 1
        pieces = []
        for index in range(first, max(bisect_left(self.starts, start + count), first + 1)):
            skip = max(start - self.starts[index], 0)
            wanted = start + count - self.starts[index] - skip
            pieces.append(self.parts[index].read(skip, wanted, mapped=mapped))
            if start + count >= self.starts[index] + (self.parts[index].samples or 0):
                self.parts[index].close()  # or a night's parts would all stay open
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def close(self) -> None:
        for part in self.parts:
            part.close()


def group_parts(recordings: Sequence[Recording]) -> list[list[Recording]]:
    """Each recording alone, or with its other parts in order of time."""
    groups: list[list[Recording]] = []
    for recording in sorted(recordings, key=lambda recording: recording.start_ns or 0):
        # Where several receivers split their files at once, the closest name is the right one.
        group = max(
            (group for group in groups if _continues(group[-1], recording)),
            key=lambda group: SequenceMatcher(None, group[-1].name, recording.name).ratio(),
            default=None,
        )
        if group:
            group.append(recording)
        else:
            groups.append([recording])
    return sorted(groups, key=lambda group: min(map(recordings.index, group)))


def join_parts(parts: Sequence[Recording]) -> Recording:
    """The samples run on unbroken, but where the stamps are fine enough to show a gap."""
    first = parts[0]
    if len(parts) == 1:
        return first
    *starts, samples = accumulate((part.samples or 0 for part in parts), initial=0)
    segments, offset_ns = list(first.segments), 0
    for (before, part), start in zip(pairwise(parts), starts[1:], strict=True):
        offset_ns += _length_ns(before)
        if _apart_ns(first, part) - offset_ns >= _rounding_ns(first, part):
            offset_ns = _apart_ns(first, part)
        segments += [
            replace(each, start=each.start + start, offset_ns=each.offset_ns + offset_ns)
            for each in part.segments
        ]
    whole = replace(first, samples=samples, segments=tuple(segments))
    return JoinedRecording(
        **{each.name: getattr(whole, each.name) for each in fields(whole)},
        parts=tuple(replace(part, metadata={}, segments=()) for part in parts),
        starts=tuple(starts),
    )


def _continues(before: Recording, after: Recording) -> bool:
    if before.start_ns is None or after.start_ns is None or after.start_ns <= before.start_ns:
        return False
    if not (_may_be_part(before) and _may_be_part(after)):
        return False
    slack_ns = min(_SLACK_SHARE * _length_ns(before), _MOST_SLACK_NS)
    late_ns = _apart_ns(before, after) - _length_ns(before)
    is_on_time = abs(late_ns) < _rounding_ns(before, after) + slack_ns
    return is_on_time and _receiver(before) == _receiver(after)


def _may_be_part(recording: Recording) -> bool:
    """A node never splits its own recording."""
    is_a_nodes = "sscd:version" in recording.metadata.get("global", {})
    return recording.samples is not None and not is_a_nodes and not recording.at_other_rates


def _receiver(recording: Recording) -> tuple[object, ...]:
    """What the parts of a recording have in common. Their names differ only in numbers."""
    return (
        recording.path.absolute().parent,
        re.sub(r"[\d\W_]", "", recording.name),
        recording.sample_type,
        recording.rate_hz,
        recording.center_hz,
        recording.passband_hz,
        recording.swap_iq,
    )


def _length_ns(recording: Recording) -> int:
    last = recording.segments[-1]
    return last.offset_ns + round((last.samples or 0) * NS_PER_S / recording.true_rate_hz)


def _apart_ns(before: Recording, after: Recording) -> int:
    return (after.start_ns or 0) - (before.start_ns or 0)


def _rounding_ns(before: Recording, after: Recording) -> float:
    return max(before.start_precision_s, after.start_precision_s) * NS_PER_S
