"""The caveats that go out with decisions, in plain words."""

from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from sscd_common.arrays import Floats
from sscd_common.plan import MAX_SLOT_S, Plan
from sscd_common.units import format_seconds
from sscd_fusion.noise.floors import settled_variance
from sscd_fusion.noise.receiver import Receiver
from sscd_fusion.noise.states import DEAF, RAISED
from sscd_fusion.rule.detection import Detection
from sscd_fusion.rule.live import CachedRule, design_rule

_LISTED = 4
_LONG_LOOKS, _LONG_S = 100, 10.0
_YOUNG_SLOTS, _MATURE_SLOTS = 24, 200
_REVIEW_SLOTS = 8
_HOLD_SLOTS = 512
_SLOTS_S = [step * 10.0**power for power in range(-3, 2) for step in (1, 2, 5)] + [MAX_SLOT_S]
_MAX_RAISE_DB = 64


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _LISTED
    return ", ".join(names[:_LISTED]) + (f" and {more} more" if more > 0 else "")


class Notices:
    def __init__(self, plan: Plan, detection: Detection) -> None:
        self._plan = plan
        self._detection = detection
        self._slots = 0
        self._shortfall = ""
        self._shortfall_slot = 0
        self._miss_limit_waived: dict[str, tuple[int, int]] = {}
        """When each node's miss limit was first and last waived."""
        self._unheard = list(detection.gains_db)
        """The nodes named in `gains_db` that have never come."""
        self._too_few_samples_slot = -_HOLD_SLOTS
        self.current: tuple[str, ...] = ()

    def note_too_few_samples(self) -> None:
        self._too_few_samples_slot = self._slots

    def review(
        self,
        receivers: Mapping[str, Receiver],
        names: Sequence[str],
        cached: CachedRule | None,
        now_s: float,
    ) -> None:
        """Bring the notices up to date, now and then. `names` are the rows of `cached`."""
        self._slots += 1
        if self._slots > _YOUNG_SLOTS and self._slots % _REVIEW_SLOTS:
            return
        oldest = self._slots - _HOLD_SLOTS
        self._miss_limit_waived = {
            name: seen for name, seen in self._miss_limit_waived.items() if seen[1] > oldest
        }
        if self._shortfall_slot < oldest:
            self._shortfall = ""
        if cached is not None:
            self._review_design(names, cached, max(receivers[name].looks for name in names))

        notices = list(_floor_notices(receivers, now_s))
        if self._too_few_samples_slot > oldest:
            notices.append(
                "Some subbands have too few samples in a slot to find a signal 10 dB over the "
                "noise, and so are unknown. Give a longer slot, or wider subbands."
            )
        # A floor that has just dropped has its limit waived too, but only for a few slots.
        lasting = {
            n
            for n, (first, last) in self._miss_limit_waived.items()
            if last - first >= _YOUNG_SLOTS
        }
        if noisy := [name for name in receivers if name in lasting]:
            notices.append(
                f"Too noisy to protect a weak primary that no other node hears: {_listed(noisy)}."
            )
        self._unheard = [name for name in self._unheard if name not in receivers]
        if self._unheard and receivers:
            notices.append(f"gains_db names nodes that are not here: {_listed(self._unheard)}.")
        self.current = (*notices, self._shortfall) if self._shortfall else tuple(notices)

    def _review_design(self, names: Sequence[str], cached: CachedRule, slots: int) -> None:
        """A shortfall is passed over while the floors' youth could be its cause."""
        rule = cached.rule
        if slots < _YOUNG_SLOTS:
            return
        for name, miss_limit_waived in zip(names, rule.miss_limit_waived, strict=True):
            if miss_limit_waived.any():
                self._miss_limit_waived[name] = (
                    self._miss_limit_waived.get(name, (self._slots,))[0],
                    self._slots,
                )
        over = np.count_nonzero(rule.over_false_alarm)
        widespread = 2 * over > np.count_nonzero(cached.effective_samples.any(axis=0))
        if over and not self._shortfall and (widespread or slots > _MATURE_SLOTS):
            inputs = np.zeros((3, len(names), len(self._plan)))
            inputs[..., cached.covered] = (
                cached.effective_samples,
                cached.snr,
                cached.single_node_snr,
            )
            self._shortfall = explain_shortfall(self._plan, self._detection, *inputs)
            self._shortfall_slot = self._slots


def _floor_notices(receivers: Mapping[str, Receiver], now_s: float) -> Iterator[str]:
    def named(chosen: Callable[[Receiver], bool]) -> str:
        return _listed([name for name, receiver in receivers.items() if chosen(receiver)])

    if alone := named(lambda each: not (each.calibrated or each.awaits_tunings)):
        yield (
            f"Uncalibrated: {alone}. With no other tuning to compare, a featureless signal that "
            "fills all it hears from the start passes for noise, and its own spurs for signals. "
            "sscd calibrate lifts these limits."
        )
    if raised := named(lambda each: each.long_in(RAISED, _LONG_LOOKS, now_s - _LONG_S)):
        yield (
            f"The whole band has long stood above the noise floor at {raised}, and counts as "
            "busy, since no other tuning shows the noise to have risen. If it is the receiver or "
            "its antenna that changed, restart the node, or calibrate it again."
        )
    if deaf := named(lambda each: each.long_in(DEAF, _LONG_LOOKS, now_s - _LONG_S)):
        yield (
            f"The noise has long been far under its floor at {deaf}, which frees nothing until it "
            "hears again. Check the antenna, and lower the gain if a strong signal is near. If the "
            "change was meant, restart the node, or calibrate it again."
        )


def explain_shortfall(
    plan: Plan,
    detection: Detection,
    effective_samples: Floats,
    snr: Floats,
    single_node_snr: Floats,
) -> str:
    """For a design that passes `max_false_alarm`; the arguments are those of `design_rule`."""

    def holds(trial_samples: Floats, raise_db: float = 0) -> bool:
        scale = 10 ** (raise_db / 10)
        rule = design_rule(trial_samples, snr * scale, single_node_snr * scale, detection)
        return not rule.over_false_alarm.any()

    def samples_at(slot_s: float) -> Floats:
        # Noise averages out over a longer slot, but the floor moves further between slots.
        noise = plan.slot_s / slot_s / np.maximum(effective_samples, 1e-9)
        return (effective_samples > 0) / (noise + settled_variance(noise, slot_s))

    def protected_db(trial_samples: Floats) -> int:
        low, high = 0, _MAX_RAISE_DB
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if holds(trial_samples, middle) else (middle, high)
        return int(np.ceil(np.min(detection.protect_snr_db) + high))

    text = (
        "max_false_alarm cannot be kept together with max_miss and the interference budget. "
        "The miss rates are kept, so more false alarms are made. "
    )
    now = f"{protected_db(effective_samples)} dB can be protected with this slot"
    longer = [slot_s for slot_s in _SLOTS_S if slot_s > plan.slot_s]
    if longer:
        best_s = max(longer, key=lambda slot_s: float(samples_at(slot_s).max()))
        if holds(samples_at(best_s)):
            slot_s = next(slot_s for slot_s in longer if holds(samples_at(slot_s)))
            return f"{text}A slot of {format_seconds(slot_s)} would keep them all, and {now}."
        if samples_at(best_s).max() > effective_samples.max():
            now += f", and {protected_db(samples_at(best_s))} dB with {format_seconds(best_s)}"
    return (
        f"{text}The uncertainty of the noise floor puts protect_snr_db out of reach at any slot "
        f"length: {now}."
    )
