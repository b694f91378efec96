"""What the user asks of the detector: the `detection:` section of the configuration."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

PerSubband: TypeAlias = float | tuple[float, ...]

DEFAULT_FALSE_ALARM = 0.001


@dataclass(frozen=True)
class Detection:
    """Limits for the joint design or, where `false_alarm` is set, a fixed false-alarm rate.

    In the paper's letters, `max_miss` is alpha, `max_false_alarm` beta, `interference_budget`
    epsilon, `rate` r and `cost` c. With no budget, only `max_miss` limits the misses.
    `gains_db` gives, by node name, the SNR at which that node hears each subband's primary;
    it takes the place of learned gains.
    """

    false_alarm: PerSubband | None = None
    protect_snr_db: PerSubband = -10.0
    max_miss: PerSubband = 0.1
    max_false_alarm: PerSubband = 0.5
    interference_budget: float | None = None
    rate: PerSubband = 1.0
    cost: PerSubband = 1.0
    gains_db: Mapping[str, PerSubband] = field(default_factory=dict)
