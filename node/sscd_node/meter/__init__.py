"""The energy meter, shared by the live node, replay and calibration."""

from sscd_node.meter.meter import Meter

__all__ = ["Meter"]
