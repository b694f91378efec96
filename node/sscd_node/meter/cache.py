"""The meters of one receiver, one for each tuning that its schedule visits."""

from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_node.meter.calibration import Calibration
from sscd_node.meter.meter import Meter
from sscd_node.meter.spectrum import Spectrum


class MeterCache:
    """Keeps `hops` meters. They take turns, and so share the FFT's buffers."""

    def __init__(
        self, plan: Plan, options: MeterOptions, calibration: Calibration | None, hops: int
    ) -> None:
        self.plan, self.options, self.hops = plan, options, hops
        self._calibration = calibration
        self._meters: dict[tuple[Tuning, range | None], Meter] = {}
        self._spectra: dict[tuple[float, int], Spectrum] = {}

    def get(self, tuning: Tuning, subbands: range | None, *, compiled: bool) -> Meter:
        meter = self._meters.pop((tuning, subbands), None) or Meter(
            self.plan,
            tuning,
            self.options,
            subbands=subbands,
            calibration=self._calibration,
            compiled=compiled,
            spectra=self._spectra,
        )
        self._meters[tuning, subbands] = meter
        while len(self._meters) > self.hops:
            del self._meters[next(iter(self._meters))]
        return meter
