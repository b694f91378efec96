"""HackRF and Airspy nodes, on the real SoapySDR modules over stand-ins for their libraries."""

import re
import subprocess
import sys

import numpy as np
import pytest

from sscd_fusion.centre.decision import FREE, UNKNOWN
from support.commands import wait_for
from support.dongle import MODULES, dongle_calls, dongle_environment, module_of, stand_in
from support.sensing import busy_subbands, health_of, vouched_by


def symbols(library, which):
    listing = subprocess.check_output(["nm", "-D", f"--{which}-only", library], text=True)
    return set(re.findall(r" ([a-z]\w+)(?:@.*)?$", listing, re.MULTILINE))


@pytest.mark.parametrize("kind", MODULES)
def test_no_call_of_a_module_gets_past_its_stand_in(kind):
    called = symbols(module_of(kind), "undefined")
    radio = {name for name in called if name.startswith((kind, "libusb"))}
    assert radio and radio <= symbols(stand_in(kind), "defined")
    assert not called & {"socket", "connect", "getaddrinfo"}


def has(fault):
    return lambda decision: fault in getattr(health_of(decision, "a"), "faults", ())


@pytest.mark.parametrize(
    ("kind", "flags", "band", "said", "calls"),
    [
        (
            "hackrf",
            ("--rate", "8M", "--gain", "LNA=20,VGA=21"),
            (100e6, 112e6),
            "2 hops, .* 8 MS/s, gain LNA=16,AMP=0,VGA=20, filter 6 MHz",
            {"rate": 8_000_000, "filter": 6_000_000, "LNA": 16, "VGA": 20, "AMP": 0},
        ),
        (
            "airspy",
            (),
            (100e6, 110e6),
            "2 hops, .* 6 MS/s, gain LNA=8,MIX=8,VGA=8",
            {"rate": 6_000_000, "LNA": 8, "MIX": 8, "VGA": 8, "agc": 0},
        ),
    ],
    ids=["hackrf", "airspy"],
)
def test_a_sweep_an_overload_and_a_replug(site, tmp_path, kind, flags, band, said, calls):
    loud, unplugged, log = (tmp_path / name for name in ("loud", "unplugged", "calls"))
    (low_hz, high_hz), channels = band, [2, 7, 13, 19]  # at other places in each hop
    carriers = ",".join(f"{low_hz + (high_hz - low_hz) * (k + 0.43) / 20}:10" for k in channels)
    files = {"loud_file": loud, "unplug_file": unplugged, "log": log}
    environment = dongle_environment(kind, carriers=carriers, tune_secs=0.015, **files)
    node = site.node("a", "--device", kind, "--bias-tee", *flags, env=environment)
    site.centre(
        f"{{start: {low_hz:.0f}, stop: {high_hz:.0f}, subbands: 20}}",
        slot="200ms",
        extra="detection: {false_alarm: 0.00001}\n",
    )

    def sweeps(count):
        """The decisions of that many whole sweeps."""
        decided, seen = np.zeros(20), len(site.decisions)

        def is_last(decision):
            decided[decision.state != UNKNOWN] += vouched_by("a")(decision)
            return decided.min() >= count

        site.until(is_last)
        assert set().union(*map(busy_subbands, site.decisions[seen:][-2:])) <= set(channels)
        return site.decisions[seen:]

    decisions = sweeps(6)
    assert set().union(*map(busy_subbands, decisions)) == set(channels)
    assert re.search(said, site.log("a"))
    # An Airspy drops its queue at each retune, which is no loss. A loaded machine causes a few.
    assert np.mean([has("losing samples")(d) for d in decisions if d.nodes]) < 0.3

    loud.touch()
    for decision in site.until(has("clipping"), 4)[2:]:
        assert not (decision.state == FREE).any()
    assert "lower --gain" in site.log("a")
    loud.unlink()

    unplugged.touch()
    site.until(lambda decision: health_of(decision, "a").state == "down")
    wait_for(lambda: "was found" in site.log("a"))
    log.unlink()
    unplugged.unlink()
    sweeps(1)
    assert (calls | {"bias_tee": 1}).items() <= dict(dongle_calls(log)).items()
    assert not any((decision.state[channels] == FREE).any() for decision in site.decisions)

    node.terminate()
    assert node.wait(10) == 0
    assert dongle_calls(log)[-2:] == [("bias_tee", 0), ("close", 0)]


LISTEN = """
import sys
from sscd_node.radios import RadioOptions
from sscd_node.sources.radio import RadioSource

for options in eval(sys.argv[2]):
    with RadioSource(RadioOptions(sys.argv[1], **options)) as radio:
        (block, *_) = radio.listen(radio.abilities.rates_hz[0], 100e6, 0.001)
    print(block.tuning.gain, round(block.passband_hz))
"""


def opened(log, kind, options, **radio):
    """For each set of options: the gain's label, the passband, and what reached the library."""
    environment = dongle_environment(kind, carriers="1:0", log=log, **radio)
    line = [sys.executable, "-c", LISTEN, kind, repr(options)]
    printed = subprocess.check_output(line, env=environment, text=True, timeout=60)
    runs, last = [], {}
    for name, value in dongle_calls(log):
        last[name] = value
        if name == "close":
            runs += [last] if "rate" in last else []  # a search opens the radio too
            last = {}
    lines = map(str.split, printed.splitlines())
    return [(gain, int(hz), run) for (gain, hz), run in zip(lines, runs, strict=True)]


def test_a_hackrf_serves_what_its_real_filter_passes(tmp_path):
    options = [{"rate_hz": rate_hz} for rate_hz in (8e6, 10e6, 16e6, 20e6)]
    options.append({"rate_hz": 10e6, "bandwidth_hz": 3e6})
    runs = opened(tmp_path / "calls", "hackrf", options)
    assert [(hz / 1e6, calls["filter"] / 1e6) for _, hz, calls in runs] == [
        *[(6, 6), (7, 7), (12, 12), (15, 15)],
        (3, 3.5),
    ]


def test_a_hackrf_has_the_gains_of_its_label(tmp_path):
    gains = [30, 51, 116, {"LNA": 39, "AMP": 5}]
    for label, _, calls in opened(tmp_path / "calls", "hackrf", [{"gain": db} for db in gains]):
        assert label == "LNA={LNA},AMP={AMP},VGA={VGA}".format(**calls)
        assert calls["bias_tee"] == 0


def test_an_e4000_gets_a_gain_that_it_takes(tmp_path):
    runs = opened(tmp_path / "calls", "rtlsdr", [{"gain": 30}, {"gain": 19.5}], tuner=1)
    assert [(label.rpartition(",")[2], calls["gain"]) for label, _, calls in runs] == [
        ("TUNER=29", 290),
        ("TUNER=19", 190),
    ]
