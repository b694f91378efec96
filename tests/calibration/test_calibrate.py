"""`sscd calibrate`, and its file as `sscd replay` and `sscd-node` use it."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from sscd import BUSY, FREE, Plan, SscdError, replay_recordings
from sscd_common.plan import MeterOptions
from sscd_common.report import Tuning
from sscd_node.meter import Meter
from sscd_node.meter.calibration import load_calibration
from support.commands import free_endpoint, refused, run, running, wait_for
from support.dongle import dongle_environment
from support.labelled import gaussian

NAME = "g001_433.92M_1000k.cf32"
TUNING = Tuning(1e6, 433.92e6)
SPUR = 0.2113


def receiver_noise(seed, count=1 << 20):
    """With a tilt of 6 dB, a spur and a DC spike."""
    rng = np.random.default_rng(seed)
    tilt = 10 ** (0.3 * np.fft.fftfreq(count))
    iq = np.fft.ifft(np.fft.fft(rng.normal(size=2 * count).view(complex)) * tilt) * 0.01
    iq += 0.003 * np.exp(2j * np.pi * SPUR * np.arange(count)) + 0.02
    return iq.astype(np.complex64).view(np.float32).reshape(-1, 2)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calibration")
    receiver_noise(1).tofile(folder / NAME)
    result = run("sscd", "calibrate", NAME, "-o", "rx.cal", "--plot", "rx.png", cwd=folder)
    assert result.returncode == 0, result.stderr
    return folder, result


def test_it_says_what_it_found_in_a_small_versioned_file(made):
    folder, result = made
    assert "434.131" in result.stdout.partition("spurs")[2]
    assert "warning" not in result.stderr
    assert json.loads((folder / "rx.cal").read_text())["version"] == 1
    assert (folder / "rx.cal").stat().st_size < 50_000
    assert (folder / "rx.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("subbands", "options"),
    [(7, MeterOptions(fft=64)), (28, MeterOptions(remove_dc=False)), (100, MeterOptions(fft=1024))],
)
def test_it_predicts_the_energies_of_other_plans(made, subbands, options):
    plan = Plan.uniform(433.5e6, 434.35e6, subbands, 1.0)
    meter = Meter(plan, TUNING, options, calibration=load_calibration(made[0] / "rx.cal"))
    meter.add(receiver_noise(2))
    report = meter.finish(0)
    errors = report.energies / report.baseline.energies - 1
    assert (
        np.abs(errors) < 4.5 * np.sqrt(1 / report.samples + report.baseline.floor_variance)
    ).all()


def test_a_calibrated_replay_keeps_its_rate_and_finds_a_weak_steady_signal(made, tmp_path):
    plan = Plan.uniform(433.5e6, 434.34e6, 28, 0.004)
    samples = receiver_noise(3)
    weak = gaussian(np.random.default_rng(4), len(samples), 2e-4 * 0.03 * 0.6, -0.088, -0.062)
    (samples + weak).tofile(tmp_path / NAME)
    decisions = replay_recordings(
        tmp_path / NAME, plan=plan, false_alarm=0.01, calibrations=[made[0] / "rx.cal"]
    )
    states = np.array([decision.state for decision in decisions])
    assert (states[:, 11] == BUSY).mean() > 0.98
    rest = np.delete(states, [10, 11, 12], axis=1)
    assert (rest != FREE).sum() <= stats.binom.isf(1e-4, rest.size, 0.01)


@pytest.mark.parametrize(
    ("tuning", "reason"),
    [
        (Tuning(2e6, 433.92e6), "sample rate of 1 MHz, not 2 MHz"),
        (Tuning(1e6, 868e6), "centre frequency of 433.92 MHz, not 868 MHz"),
    ],
)
def test_another_tuning_is_refused_with_the_reason(made, tuning, reason):
    flags = ["--rate", tuning.rate_hz, "--center", tuning.center_hz, "--calibration", "rx.cal"]
    assert reason in refused(run("sscd", "replay", NAME, *flags, cwd=made[0]))


@pytest.mark.parametrize(
    ("kind", "expected"), [("burst", "has bursts"), ("steady", "6 dB or more above the rest")]
)
def test_it_warns_of_what_is_not_noise(tmp_path, kind, expected):
    samples = receiver_noise(5, 1 << 18)
    part = slice(50_000, 60_000) if kind == "burst" else slice(0, len(samples))
    samples[part] += gaussian(np.random.default_rng(6), part.stop - part.start, 1e-3, 0.25, 0.35)
    samples.tofile(tmp_path / NAME)
    result = run("sscd", "calibrate", NAME, "-o", "-", cwd=tmp_path)
    assert "does not look like noise" in result.stderr
    assert expected in result.stderr
    floor_db = np.array(json.loads(result.stdout)["profiles"][0]["floor_db"])
    raised_db = floor_db[len(floor_db) * 4 // 5] - floor_db[len(floor_db) * 9 // 10]
    assert (raised_db > 6) == (kind == "steady")


@pytest.mark.parametrize(
    ("samples", "output", "cause"),
    [
        (receiver_noise(7, 3000), "rx.cal", "too short"),
        (np.zeros((100_000, 2), np.float32), "rx.cal", "digital silence"),
        (receiver_noise(7, 100_000), NAME, "is not a calibration"),
        (receiver_noise(7, 100_000), "missing/rx.cal", "folder that exists"),
    ],
    ids=["short", "silent", "over its input", "no folder"],
)
def test_bad_input_is_refused_and_nothing_is_lost(tmp_path, samples, output, cause):
    samples.tofile(tmp_path / NAME)
    assert cause in refused(run("sscd", "calibrate", NAME, "-o", output, cwd=tmp_path))
    assert [path.stat().st_size for path in tmp_path.iterdir()] == [samples.nbytes]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version":1', '"version":2', "upgrade sscd"),
        ("sscd-calibration", "other", "is not a calibration"),
        ('"rate_hz":1000000.0', '"rate_hz":-1', "damaged"),
        ("]}]}", "", "cut short"),
    ],
)
def test_a_file_that_cannot_be_trusted_is_refused(made, tmp_path, old, new, cause):
    (tmp_path / "bad.cal").write_text((made[0] / "rx.cal").read_text().replace(old, new))
    with pytest.raises(SscdError, match=cause):
        load_calibration(tmp_path / "bad.cal")


def test_a_calibration_of_version_1_still_opens():
    """The file was made by the first release, from white noise of power 2e-4."""
    calibration = load_calibration(Path(__file__).with_name("version1.cal"))
    meter = Meter(Plan.uniform(433.52e6, 434.32e6, 4, 0.01), TUNING, calibration=calibration)
    assert meter.finish(0).baseline.energies == pytest.approx(2e-4 * 0.2, rel=0.05)


def test_a_dongle_is_calibrated_for_its_plan_and_its_node_uses_that(tmp_path):
    noise = np.random.default_rng(8).normal(127.4, 6, 1 << 22)
    noise.round().astype(np.uint8).tofile(tmp_path / "noise.cu8")
    dongle = {"env": dongle_environment(file=tmp_path / "noise.cu8"), "cwd": tmp_path}
    listen = free_endpoint()
    (tmp_path / "lab.yaml").write_text(
        f"listen: {listen}\npublish: {free_endpoint()}\nslot: 50ms\n"
        "band: {start: 433.05M, stop: 434.79M, subbands: 16}\n"
    )
    radio = ["--device", "rtlsdr", "--gain", "29"]
    made = run("sscd", "calibrate", *radio, "--duration", "0.5", "-o", "rx.cal", **dongle)
    assert made.returncode == 0, made.stderr

    node = ["--connect", listen, "--calibration", "rx.cal"]
    log = tmp_path / "out.jsonl"
    with running("sscd-fusion", "--headless", "--jsonl", log, cwd=tmp_path):
        other_gain = run("sscd-node", "--device", "rtlsdr", "--gain", "40", *node, **dongle)
        assert "made at a gain of 29.7, not 40.2" in refused(other_gain)
        with running("sscd-node", *radio, *node, **dongle):
            assert wait_for(lambda: ",".join(["false"] * 16) in log.read_text())
