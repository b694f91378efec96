"""The gains that tuners really have. Their drivers read back whatever was asked for.

A gain's *label*, such as "29.7" or "LNA=16,AMP=0,VGA=20", names the real gain. The first release
labelled a gain as it was asked for, and such labels live on in calibrations and recordings.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class RtlTuner:
    """`between` is what the tuner does when it is asked for a gain that is not a step."""

    name: str
    range_hz: tuple[float, float]
    steps_db: tuple[float, ...]
    between: Literal["next up", "highest", "rejects"]

    def gives(self, db: float) -> float | None:
        """The real gain after it is asked for this one, or None if it rejects it."""
        if db in self.steps_db:
            return db
        if self.between == "rejects" or not self.steps_db:
            return None
        higher = [step for step in self.steps_db if step > db and self.between == "next up"]
        return min(higher, default=self.steps_db[-1])

    def settle(self, db: float, *, whole: bool) -> tuple[float, float]:
        """What to ask for, and the real gain. With `whole`, only whole decibels can be asked."""
        asked = int(db) if whole else round(db, 1)
        if (real := self.gives(asked)) is not None:
            return asked, real
        steps = [step for step in self.steps_db if not whole or step == int(step)]
        nearest = min(steps, key=lambda step: abs(step - db))
        return nearest, nearest


def _steps(text: str) -> tuple[float, ...]:
    return tuple(map(float, text.split()))


_R82XX_DB = _steps(
    "0 0.9 1.4 2.7 3.7 7.7 8.7 12.5 14.4 15.7 16.6 19.7 20.7 22.9 25.4 28 29.7 32.8 33.8 36.4 "
    "37.2 38.6 40.2 42.1 43.4 43.9 44.5 48 49.6"
)
_E4000_DB = _steps("-1 1.5 4 6.5 9 11.5 14 16.5 19 21.5 24 29 34 37 42")
_FC0013_DB = _steps(
    "-9.9 -7.3 -6.5 -6.3 -6 -5.8 -5.4 5.8 6.1 6.3 6.5 6.7 6.8 7 7.1 17.9 18.1 18.2 18.4 18.6 "
    "18.8 19.1 19.7"
)
R820T = RtlTuner("R820T", (24e6, 1764e6), _R82XX_DB, "next up")
RTL_TUNERS = {
    1: RtlTuner("E4000", (52e6, 2200e6), _E4000_DB, "rejects"),
    2: RtlTuner("FC0012", (22e6, 948.6e6), _steps("-9.9 -4 7.1 17.9 19.2"), "highest"),
    3: RtlTuner("FC0013", (22e6, 1100e6), _FC0013_DB, "next up"),
    4: RtlTuner("FC2580", (146e6, 924e6), (), "rejects"),
    5: R820T,
}
"""By librtlsdr's number. Any other, such as the R828D, counts as an R820T."""

HACKRF_STEPS_DB = {"LNA": 8, "VGA": 2, "AMP": 14}
"""Each stage rounds down to a multiple of its step."""


def rtl_tuner_named(title: str) -> RtlTuner:
    return next((tuner for tuner in RTL_TUNERS.values() if tuner.name in title), R820T)


def same_gain(one: str, other: str) -> bool:
    """Whether two labels, of any release, stand for one real gain of one receiver."""
    if one == other:
        return True
    try:
        first, second = _stages(one), _stages(other)
    except ValueError:
        return False
    if first.keys() != second.keys():
        return False
    if first.keys() == HACKRF_STEPS_DB.keys():
        return all(first[name] // db == second[name] // db for name, db in HACKRF_STEPS_DB.items())
    if first.keys() != {""}:
        return first == second
    # A label does not name its tuner. Two steps of one tuner are taken for two gains.
    pair = {first[""], second[""]}
    tuners = [tuner for tuner in RTL_TUNERS.values() if tuner.steps_db]
    return not any(pair <= set(tuner.steps_db) for tuner in tuners) and any(
        {tuner.gives(db) for db in pair} in ({min(pair)}, {max(pair)})
        for tuner in tuners
        if tuner.steps_db[0] <= min(pair) and max(pair) <= tuner.steps_db[-1]
    )


def _stages(label: str) -> dict[str, float]:
    """A lone gain is that of the stage with no name."""
    return {name: float(db) for name, _, db in (s.rpartition("=") for s in label.split(","))}
