"""The documented habits of the drivers that cannot be run without their radios."""

import time
from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from sscd_common.errors import SscdError
from sscd_common.hops import Hop, hops_for
from sscd_common.plan import MeterOptions, Plan
from sscd_node.radios import RadioError, RadioOptions, libsoapy
from sscd_node.radios.libsoapy import CORRUPTION, OVERFLOW, RX, TIMEOUT
from sscd_node.radios.soapy import SoapyRadio
from sscd_node.runtime.metering import Metering
from sscd_node.runtime.slots import Piece, SlotEnd
from sscd_node.sources import Control, Timetable
from sscd_node.sources.radio import RadioSource
from sscd_node.sources.stream import Stream
from support.scripted_radio import ScriptedDevice

PLAN = Plan.uniform(433.5e6, 434.5e6, 10, 0.1)
STREAM_ERROR, NOT_SUPPORTED = -2, -5
HACKRF_STAGES = {"LNA": (0, 40), "AMP": (0, 14), "VGA": (0, 62)}
SDRPLAY_STAGES = {"IFGR": (20, 59), "RFGR": (0, 9)}


@pytest.fixture
def scripted(monkeypatch):
    return lambda **habits: ScriptedDevice(**habits).install(monkeypatch)


def stream(options, until=lambda blocks, control: True, plan=PLAN, look_around=False):
    """Run a radio as a node does, until its blocks and its state satisfy a condition."""
    with RadioSource(options) as source:
        hops = hops_for(plan, source.reach(plan, MeterOptions()))
        control = Control(Timetable(plan, MeterOptions(), hops, time.monotonic_ns(), look_around))
        blocks = []
        with closing(source.blocks(control)) as coming:
            for block in coming:
                blocks.append(block)
                if until(blocks, control):
                    return blocks, control


def tuning_of(device, **options):
    return stream(RadioOptions(device, **options))[0][0].tuning


def counted(fault):
    return lambda blocks, control: control.faults[fault] and blocks[-1].lost


def test_zero_length_reads_do_not_spin_and_end_in_a_reopening(scripted):
    device = scripted(script=[None] * 10 + [0] * 10_000)
    original = device.call

    def call(method, *arguments):
        if method == "unmake":
            device.script.clear()
        return original(method, *arguments)

    device.call = call
    stream(RadioOptions("airspy", rate_hz=2e6), counted("reopens"))
    assert len(device.called("make")) == 2
    assert len(device.called("readStream")) < 500


def test_a_rate_that_airspy_would_only_echo_is_refused(scripted):
    device = scripted(rates=(2.5e6, 10e6))
    with pytest.raises(SscdError, match=r"3 MHz, but this Airspy takes 2\.5 MHz, 10 MHz"):
        RadioSource(RadioOptions("airspy", rate_hz=3e6))
    assert not device.called("setSampleRate")
    assert device.called("unmake")
    assert tuning_of("airspy").rate_hz == 2.5e6


def test_the_rate_that_is_read_back_counts(scripted):
    scripted(actual_rate=lambda rate: 1.25e6)
    with RadioSource(RadioOptions("plutosdr", rate_hz=2e6)) as source:
        assert source.reach(PLAN, MeterOptions()).span_hz == 0.9 * 1.25e6
    assert tuning_of("plutosdr", rate_hz=2e6).rate_hz == 1.25e6


def test_a_tuning_that_the_driver_did_not_take_measures_nothing(scripted):
    scripted(actual_frequency=lambda frequency: 200e6)
    (block, *_), _ = stream(RadioOptions("sdrplay"))
    assert block.tuning.center_hz == 200e6
    metering = Metering(PLAN, MeterOptions(), None)
    metering.add(Piece(block.samples, 0, 0, 0, block.tuning, block.hop.subbands, False, False))
    assert metering.finish(SlotEnd(0, False)) is None


def test_a_frequency_out_of_range_never_reaches_the_driver(scripted):
    device = scripted()
    with pytest.raises(SscdError, match="tunes from 70 MHz to 6 GHz"):
        RadioSource(RadioOptions("hackrf", center_hz=7e9))
    with pytest.raises(SscdError, match=r"no subband of the band from 10 MHz"):
        stream(RadioOptions("hackrf"), plan=Plan.uniform(10e6, 11e6, 4, 0.1))
    assert not device.called("setFrequency")


def test_ppm_goes_into_the_tuning_where_the_driver_has_none(scripted):
    device = scripted(has_ppm=False)
    assert tuning_of("hackrf", ppm=20, center_hz=434e6).center_hz == 434e6
    assert device.frequency * (1 + 20e-6) == pytest.approx(434e6, abs=0.01)
    assert not device.called("setFrequencyCorrection")


def test_ppm_goes_to_a_driver_that_has_it(scripted):
    device = scripted(has_ppm=True)
    tuning_of("sdrplay", ppm=1.5, center_hz=434e6)
    assert device.called("setFrequencyCorrection") == [(RX, 0, 1.5)]
    assert device.frequency == 434e6


def test_more_gain_is_less_reduction_on_an_sdrplay(scripted):
    device = scripted(stages=SDRPLAY_STAGES)
    assert tuning_of("sdrplay", gain=10).gain == "IFGR=49,RFGR=2"
    assert tuning_of("sdrplay", gain=30).gain == "IFGR=29,RFGR=2"
    assert tuning_of("sdrplay", gain={"RFGR": 5}).gain == "IFGR=40,RFGR=5"
    assert not device.called("setGain")
    methods = [call[0] for call in device.calls]
    assert methods.index("setGainMode") < methods.index("setGainElement")
    assert {call[-1] for call in device.called("setGainMode")} == {False}


def test_stages_antenna_channel_and_settings_are_applied(scripted):
    device = scripted(
        stages=HACKRF_STAGES, antennas=("TX/RX", "RX2"), channels=2, settings={"bias_tx": True}
    )
    tuning = tuning_of("hackrf", gain={"lna": 24}, antenna="rx2", channel=1, bias_tee=True)
    assert tuning.gain == "LNA=24,AMP=0,VGA=20"
    assert device.called("setAntenna") == [(RX, 1, "RX2")]
    assert device.called("setupStream") == [("CF32", 1)]
    assert device.called("writeSetting") == [("bias_tx", "true"), ("bias_tx", "false")]


def test_an_unknown_driver_gets_a_listed_rate_and_half_its_gain(scripted):
    scripted(native="CS8", stages={"PGA": (0, 60)})
    (block, *_), _ = stream(RadioOptions("bladerf"))
    assert (block.tuning.rate_hz, block.tuning.gain, block.samples.dtype) == (2e6, "30", np.int8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"gain": {"LNA": 48}}, "--gain LNA is 48; give a value from 0 to 40"),
        ({"gain": {"MIX": 1}}, "no stage MIX; it has LNA, AMP, VGA"),
        ({"gain": 200}, "from 0 to 116"),
        ({"channel": 1}, "only channel 0"),
        ({"antenna": "B"}, "has RX"),
        ({"rate_hz": 30e6}, "takes 1 MHz to 20 MHz"),
        ({"bias_tee": True}, "--bias-tee"),
        ({"settings": {"pack": "maybe"}}, "give true or false"),
        ({"settings": {"pakc": "true"}}, "did you mean pack"),
    ],
)
def test_what_the_radio_cannot_do_is_refused(scripted, options, message):
    scripted(stages=HACKRF_STAGES, settings={"pack": True})
    with pytest.raises(SscdError, match=message):
        RadioSource(RadioOptions("hackrf", **options))


def test_short_reads_are_joined_and_counted(scripted):
    scripted(longest_read=10_000)
    blocks, control = stream(RadioOptions("sdrplay"), lambda blocks, _: len(blocks) == 5)
    assert control.faults["short_reads"] >= 5
    assert len(blocks[-1].samples) == 24 * 4096
    assert all((block.samples == 1).all() for block in blocks)


@pytest.mark.parametrize(
    ("codes", "fault"),
    [([OVERFLOW], "overflows"), ([CORRUPTION], "overflows"), ([TIMEOUT] * 2, "timeouts")],
)
def test_a_passing_fault_is_counted_and_flagged(scripted, codes, fault):
    device = scripted(script=[None] * 12 + codes)
    stream(RadioOptions("uhd"), counted(fault))
    assert len(device.called("make")) == 1


def test_a_loss_that_pluto_does_not_report_shows_against_the_clock(scripted):
    def lose():
        device.due += 0.1

    device = scripted(script=[None] * 15 + [lose])
    blocks, _ = stream(RadioOptions("plutosdr"), counted("behind"))
    assert blocks[-1].start_ns - blocks[-2].end_ns > 50e6


@pytest.mark.parametrize(
    "codes", [[STREAM_ERROR], [NOT_SUPPORTED], [CORRUPTION] * 10, [OVERFLOW] * 20]
)
def test_a_broken_stream_is_closed_in_order_and_opened_as_before(scripted, codes):
    device = scripted(script=[None] * 3 + codes, has_ppm=True)
    stream(RadioOptions("uhd", gain=12, ppm=3), counted("reopens"))
    calls = [call for call in device.calls if call[0] != "readStream"]
    first, second = calls[: len(calls) // 2], calls[len(calls) // 2 :]
    assert first == second
    assert [call[0] for call in first[-3:]] == ["deactivateStream", "closeStream", "unmake"]


def test_a_loss_during_a_retune_lets_no_old_sample_through(scripted):
    device = scripted(mtu=20_000)
    with closing(SoapyRadio(RadioOptions("uhd"))) as radio:
        live = Stream(radio, radio.open(), Counter(), 2e6, Hop(100e6, 0, 1), 0.01)
        while not live.read():
            pass
        live.tune(Hop(200e6, 1, 1))
        device.due += 0.05
        old_reads = [np.zeros((20_000, 2), np.float32)]
        read = radio.read
        radio.read = lambda count: read(count) * (old_reads.pop() if old_reads else 1)
        while not (blocks := live.read()):
            pass
    assert blocks[0].lost and all(block.samples.all() for block in blocks)


def test_a_stream_that_does_not_start_is_an_error(scripted):
    scripted(activation=NOT_SUPPORTED)
    with (
        RadioSource(RadioOptions("uhd")) as source,
        pytest.raises(SscdError, match="did not start"),
    ):
        next(source.listen(2e6, 434e6, 0.1))


def senses(blocks, control):
    return not blocks[-1].is_reference


@pytest.mark.parametrize(("center_hz", "look_around"), [(434e6, True), (None, False)])
def test_a_radio_stays_put_with_center_or_under_a_released_centre(scripted, center_hz, look_around):
    device = scripted()
    blocks, _ = stream(RadioOptions("uhd", center_hz=center_hz), senses, look_around=look_around)
    assert len(device.called("setFrequency")) == len(blocks) == blocks[0].tunings == 1


def test_slots_too_short_to_hold_a_reference_promise_none(scripted):
    scripted(rate_ranges=((5e4, 1e6),), mtu=256)
    plan = Plan.uniform(434e6, 434.04e6, 1, 0.001)
    (block,), _ = stream(RadioOptions("sdrplay", rate_hz=62.5e3), plan=plan, look_around=True)
    assert (block.is_reference, block.tunings) == (False, 1)


def test_a_reference_that_the_driver_did_not_take_is_neither_sent_nor_promised(scripted):
    scripted(actual_frequency=lambda frequency: min(frequency, 440e6))
    blocks, _ = stream(RadioOptions("uhd"), senses, look_around=True)
    assert [round(block.tuning.center_hz / 1e6) for block in blocks] == [427, 417, 434]
    assert blocks[-1].tunings == 3


def test_a_reference_is_unbroken_and_comes_again_for_the_next_centre(scripted):
    scripted(script=[None] * 12 + [OVERFLOW])

    def second_tour(blocks, control):
        control.joined_ns = int(not all(block.is_reference for block in blocks))
        return sum(block.is_reference for block in blocks) == 8

    blocks, control = stream(RadioOptions("uhd"), second_tour, look_around=True)
    assert control.faults["overflows"] == 1 and blocks[-1].end_ns - blocks[0].end_ns < 10e9
    assert [block.is_reference for block in blocks[:5]] == [True] * 4 + [False]
    for block in filter(lambda block: block.is_reference, blocks):
        assert not block.lost and block.end_ns - block.start_ns >= 16e6


def test_a_pluto_that_its_driver_can_never_find_again_ends_the_node(scripted, monkeypatch):
    def unplug():
        device.script += [STREAM_ERROR]
        monkeypatch.setattr(libsoapy, "Device", gone)

    def gone(arguments):
        raise RadioError("make failed: no device context found")

    device = scripted(script=[None] * 3 + [unplug])
    monkeypatch.setattr(libsoapy, "find", lambda arguments: [{"uri": "usb:1.5.5"}])
    with pytest.raises(SscdError, match="the Pluto has left its USB address"):
        stream(RadioOptions("plutosdr"), lambda blocks, control: False)


def test_a_stall_as_the_stream_starts_puts_the_times_of_its_backlog_in_doubt(scripted):
    device = scripted(mtu=20_000)
    original = device.call

    def call(method, *arguments):
        result = original(method, *arguments)
        if method == "activateStream":
            time.sleep(0.2)
        return result

    # The backlog is read no faster than it grows, so its arrival does not give it away.
    device.call, device.script = call, [lambda: time.sleep(0.01)] * 100
    with closing(SoapyRadio(RadioOptions("uhd"))) as radio:
        live = Stream(radio, radio.open(), Counter(), 2e6, Hop(100e6, 0, 1), 0.01)
        while not live.heard_ns:
            live.read()
        live.tune(Hop(200e6, 1, 1))
        tuned_s = time.monotonic()
        while not (blocks := live.read()):
            pass
    assert device.due - sum(len(block.samples) for block in blocks) / 2e6 >= tuned_s


@pytest.mark.parametrize("options", [{}, {"center_hz": 7.1e6}])
def test_a_band_under_a_dongles_range_names_direct_sampling(scripted, options):
    scripted()
    plan = Plan.uniform(7e6, 7.2e6, 4, 0.1)
    with pytest.raises(SscdError, match="--setting direct_samp=2"):
        stream(RadioOptions("rtlsdr", **options), plan=plan)
    with pytest.raises(SscdError) as refusal:
        stream(RadioOptions("uhd", **options), plan=plan)
    assert "direct" not in str(refusal.value)


def test_a_converter_moves_the_range_the_hops_and_the_references(scripted):
    device = scripted()
    options, plan = RadioOptions("uhd", lo_offset_hz=-125e6), Plan.uniform(7e6, 7.2e6, 4, 0.1)
    blocks, _ = stream(options, senses, plan, look_around=True)
    tuned_hz = {call[2] for call in device.called("setFrequency")}
    assert tuned_hz == {block.tuning.center_hz + 125e6 for block in blocks}
    assert len(tuned_hz) == 5 and min(tuned_hz) > 125e6
    with pytest.raises(SscdError, match="tunes only up to 6 GHz"):
        RadioSource(RadioOptions("uhd", lo_offset_hz=-9.75e9))
