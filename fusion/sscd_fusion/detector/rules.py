"""Keeps the design for each set of nodes until the estimates behind it have moved."""

from dataclasses import dataclass

import numpy as np

from sscd_common.arrays import Floats
from sscd_fusion.design import Rule, design_rule
from sscd_fusion.detection import Detection

_SHAPE_TOLERANCE = 0.04
_SNR_TOLERANCE = 0.04
_MAX_USES = 64
_CELLS_PER_SLOT, _MAX_DELAY_SLOTS = 8192, 6
_MAX_CELLS = 1 << 21
_MAX_RULES = 256


@dataclass(eq=False)
class Designed:
    """A rule, and the arguments of `design_rule` that made it."""

    shapes: Floats
    snr: Floats
    lone_snr: Floats
    rule: Rule
    uses: int = 0

    def serves(self, shapes: Floats, snr: Floats) -> bool:
        # In a large design something moves in every slot, and a few slots' delay costs little.
        if self.uses < min(shapes.size // _CELLS_PER_SLOT, _MAX_DELAY_SLOTS):
            return True
        if self.uses >= _MAX_USES:  # or it could stay just inside the tolerances for ever
            return False
        if (np.abs(shapes - self.shapes) > _SHAPE_TOLERANCE * shapes).any():
            return False
        if (np.isnan(snr[0]) != np.isnan(self.snr[0])).any():
            return False
        return not (np.abs(snr - self.snr) > _SNR_TOLERANCE * self.lone_snr).any()


class Rules:
    """A sweep comes back to the same few sets of nodes and subbands, so several are kept."""

    def __init__(self, detection: Detection) -> None:
        self._detection = detection
        self._kept: dict[tuple[tuple[str, ...], bytes], Designed] = {}

    def get(
        self, names: tuple[str, ...], shapes: Floats, snr: Floats, lone_snr: Floats
    ) -> Designed:
        key = names, np.packbits(shapes > 0).tobytes()
        designed = self._kept.pop(key, None)
        if designed is None or not designed.serves(shapes, snr):
            rule = design_rule(shapes, snr, lone_snr, self._detection)
            designed = Designed(shapes, snr, lone_snr, rule)
        designed.uses += 1
        self._kept[key] = designed
        while len(self._kept) > min(_MAX_RULES, max(_MAX_CELLS // shapes.size, 2)):
            del self._kept[next(iter(self._kept))]
        return designed
