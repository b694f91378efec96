"""IQ recordings as users' tools save them.

`opening` gathers what a file's header, sidecar and name say, weighs that against the flags and
the samples themselves, and gives a `Recording`, which reads the samples.
"""

from sscd_node.recordings.opening import open_recording
from sscd_node.recordings.recording import Recording
from sscd_node.recordings.segments import Segment

__all__ = ["Recording", "Segment", "open_recording"]
