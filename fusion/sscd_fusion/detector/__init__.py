"""From one slot's reports to a decision, learning the receivers and the primaries on the way."""

from sscd_fusion.detector.detector import Detector

__all__ = ["Detector"]
