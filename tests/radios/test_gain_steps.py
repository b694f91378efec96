import pytest

from sscd_common.report import Tuning
from sscd_node.meter.calibration import Profile, Spread
from sscd_node.radios.gain_steps import rtl_tuner_named


@pytest.mark.parametrize(
    ("tuner", "db", "whole", "asked", "real"),
    [
        ("Rafael Micro R820T", 29, True, 29, 29.7),
        ("Rafael Micro R828D", 29.7, True, 29, 29.7),
        ("Rafael Micro R820T", 43.9, True, 43, 43.4),
        ("Rafael Micro R820T", 43.9, False, 43.9, 43.9),
        ("Elonics E4000", 30, False, 29, 29),
        ("Elonics E4000", 21.5, False, 21.5, 21.5),
        ("Elonics E4000", 22, True, 24, 24),
        ("Fitipower FC0012", 5, True, 5, 19.2),
        ("Fitipower FC0013", 8, True, 8, 17.9),
    ],
)
def test_a_tuner_is_asked_for_a_gain_that_it_takes(tuner, db, whole, asked, real):
    assert rtl_tuner_named(tuner).settle(db, whole=whole) == (asked, real)


@pytest.mark.parametrize(
    ("released", "today", "serves"),
    [
        ("29", "29.7", True),
        ("30", "32.8", True),
        ("29.5", "29.7", True),
        ("10", "19.2", True),
        ("LNA=20,AMP=0,VGA=21", "LNA=16,AMP=0,VGA=20", True),
        ("30", "29.7", False),
        ("28", "29.7", False),
        ("29", "19.7", False),
        ("18.4", "19.7", False),
        ("30", "29", False),  # an E4000 rejected 30, so that noise is of some other gain
        ("LNA=24,AMP=0,VGA=20", "LNA=16,AMP=0,VGA=20", False),
        ("LNA=9,MIX=8,VGA=8", "LNA=8,MIX=8,VGA=8", False),
        ("high", "29.7", False),
    ],
)
def test_a_calibration_serves_the_same_real_gain_under_either_label(released, today, serves):
    # The second order is a new calibration with a released node's recording.
    for made, used in [(released, today), (today, released)]:
        profile = Profile(1e6, 433e6, made, 1.0, -60.0, [Spread(0.1, 0.0, [0.0])], [-50.0] * 16)
        assert (profile.mismatch(Tuning(1e6, 433e6, used)) is None) == serves
