"""Says why a joint design cannot keep all its limits, and what would."""

import numpy as np

from sscd_common.arrays import Floats
from sscd_common.plan import MAX_SLOT_S, Plan
from sscd_common.units import format_seconds
from sscd_fusion.design import design_rule
from sscd_fusion.detection import Detection
from sscd_fusion.detector import censored
from sscd_fusion.detector.shape import doubt_per_slot

_SLOTS_S = [step * 10.0**power for power in range(-3, 2) for step in (1, 2, 5)] + [MAX_SLOT_S]
_MAX_RAISE_DB = 64


def explain_shortfall(
    plan: Plan, detection: Detection, shapes: Floats, snr: Floats, lone_snr: Floats
) -> str:
    """For a design that passes `max_false_alarm`; the arguments are those of `design_rule`."""

    def holds(trial_shapes: Floats, raise_db: float = 0) -> bool:
        scale = 10 ** (raise_db / 10)
        rule = design_rule(trial_shapes, snr * scale, lone_snr * scale, detection)
        return not rule.over_false_alarm.any()

    def shapes_at(slot_s: float) -> Floats:
        # Noise averages out over a longer slot, but the floor moves further between slots.
        noise = plan.slot_s / slot_s / np.maximum(shapes, 1e-9)
        step = doubt_per_slot(noise, slot_s)
        return (shapes > 0) / (noise + step + np.sqrt(step * noise / censored.INFORMATION))

    def protected_db(trial_shapes: Floats) -> int:
        low, high = 0, _MAX_RAISE_DB
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if holds(trial_shapes, middle) else (middle, high)
        return int(np.ceil(np.min(detection.protect_snr_db) + high))

    text = (
        "max_false_alarm cannot be kept together with max_miss and the interference budget. "
        "The miss rates are kept, so more false alarms are made. "
    )
    now = f"{protected_db(shapes)} dB can be protected with this slot"
    longer = [slot_s for slot_s in _SLOTS_S if slot_s > plan.slot_s]
    if longer:
        best_s = max(longer, key=lambda slot_s: float(shapes_at(slot_s).max()))
        if holds(shapes_at(best_s)):
            slot_s = next(slot_s for slot_s in longer if holds(shapes_at(slot_s)))
            return f"{text}A slot of {format_seconds(slot_s)} would keep them all, and {now}."
        if shapes_at(best_s).max() > shapes.max():
            now += f", and {protected_db(shapes_at(best_s))} dB with {format_seconds(best_s)}"
    return (
        f"{text}The uncertainty of the noise floor puts protect_snr_db out of reach at any slot "
        f"length: {now}."
    )
