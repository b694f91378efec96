"""IQ recordings as users' tools save them.

`containers` and `names` gather what a file's header, sidecar and name say, as `Facts`. `metadata`
holds these against the flags and the samples themselves, and `opening` makes of the result a
`Recording`, which reads the samples.
"""

from sscd_node.recordings.facts import Segment
from sscd_node.recordings.opening import open_recording
from sscd_node.recordings.recording import Recording

__all__ = ["Recording", "Segment", "open_recording"]
