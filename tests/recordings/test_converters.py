"""Recordings made behind a converter, which moves the band and may invert it."""

import numpy as np
import pytest

from sscd_common.errors import SscdError
from sscd_node.recordings import open_recording
from support.captures import CENTER, capture, encode, levels_of, save
from support.replays import sigmf


@pytest.mark.parametrize("kind", ["cu8", "cs16", "cs24", "cf32"])
def test_swap_iq_exchanges_the_channels(tmp_path, kind):
    path = save(tmp_path / f"a_250k.{kind}", encode(capture()[:, ::-1], kind))
    assert np.array_equal(levels_of(open_recording(path, swap_iq=True)), capture())


def test_lo_offset_moves_every_tuning(tmp_path):
    path = sigmf(tmp_path, capture(), "a", [(0, 132e6, 0), (10_000, 139e6, 0.04)])
    recording = open_recording(path, lo_offset_hz=-125e6)
    assert recording.center_hz == 7e6
    assert [segment.center_hz for segment in recording.segments] == [7e6, 14e6]
    assert open_recording(path, center_hz=133e6, lo_offset_hz=-125e6).center_hz == 8e6


@pytest.mark.parametrize(
    ("center_hz", "offset_hz", "message"),
    [(None, 1e6, "give --center"), (CENTER, -1e9, "to -566.08 MHz"), (CENTER, np.nan, "moves")],
)
def test_lo_offset_must_lead_to_a_frequency(tmp_path, center_hz, offset_hz, message):
    path = save(tmp_path / "a_250k.cu8", encode(capture(), "cu8"))
    with pytest.raises(SscdError, match=message):
        open_recording(path, center_hz=center_hz, lo_offset_hz=offset_hz)
