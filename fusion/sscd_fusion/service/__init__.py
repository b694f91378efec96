"""The live centre: its sockets, clock, logs and metrics."""

from sscd_fusion.service.outlet import Sink
from sscd_fusion.service.service import Service

__all__ = ["Service", "Sink"]
