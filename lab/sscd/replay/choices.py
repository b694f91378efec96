"""What the user chose for a replay or a calibration, over and above the configuration."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Choices:
    """The tuning flags, parsed. None leaves the choice to the configuration or the recordings."""

    band_hz: tuple[float, float] | None = None
    subbands: int | None = None
    slot_s: float | None = None
    fft: int | None = None
    overlap: float | None = None
    keep_dc: bool = False
    start_together: bool = False
