"""The meters of one receiver, one for each tuning that its schedule visits."""

from collections import Counter

from sscd_common.plan import MeterOptions, Plan
from sscd_common.report import Tuning
from sscd_node.meter.calibration import Calibration
from sscd_node.meter.meter import Meter
from sscd_node.meter.spectrum import Spectrum

_REFERENCES = 32  # meters of noise references, which are small


class MeterCache:
    """Keeps `hops` meters, and some for noise references. They share the FFT's buffers.

    `looks` counts the looks that each tuning has had so far.
    """

    def __init__(
        self,
        plan: Plan,
        options: MeterOptions,
        calibration: Calibration | None,
        hops: int,
        *,
        picture: bool = False,
    ) -> None:
        self.plan, self.options, self.hops = plan, options, hops
        self.looks: Counter[Tuning] = Counter()
        self._calibration, self._picture = calibration, picture
        self._meters: dict[tuple[Tuning, range | None], Meter] = {}
        self._spectra: dict[tuple[object, ...], Spectrum] = {}

    def get(self, tuning: Tuning, subbands: range | None, *, compiled: bool) -> Meter:
        """The meter for a look that begins now."""
        meter = self._meters.pop((tuning, subbands), None) or Meter(
            self.plan,
            tuning,
            self.options,
            subbands=subbands,
            calibration=self._calibration,
            compiled=compiled,
            picture=self._picture,
            spectra=self._spectra,
        )
        self._meters[tuning, subbands] = meter
        while len(self._meters) > self.hops + _REFERENCES:
            del self._meters[next(iter(self._meters))]
        meter.number = self.looks[tuning]
        self.looks[tuning] += 1
        return meter
