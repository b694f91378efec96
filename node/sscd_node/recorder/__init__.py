"""`--record`: saves the samples that are metered as SigMF, without ever holding up the sensing."""

from sscd_node.recorder.recorder import Recorder

__all__ = ["Recorder"]
