"""Promised against measured rates: on off-air captures, and in simulation.

    SSCD_RECORDINGS=FOLDER python benchmarks/rates.py [--update docs/rates.md] [TABLE...]

Prints the tables of docs/rates.md, or rewrites them there. It takes about five minutes.
"""

import argparse
import os
import re
import resource
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from sscd import BUSY, FREE, Plan, replay_recordings
from sscd_fusion.rule.detection import Detection
from support import energies, labelled, scenes

NOISY = {
    "wmbus samples2": "samples2",
    "URH pwm": "pwm",
    "rtl-sdr-LTE f1860": "f1860_s1.92_g0_1s.bin",
    "rtl_433 xc0348": "xc0348",
    "rtl_433 ec3k": "ec3k",
    "wmbus issue48": "issue48",
    "rtl_433 generic_remote": "generic_remote",
}


def table(heading, rows):
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def calibrated(folder):
    def row(title, name):
        rates = labelled.calibrated_rates(labelled.load(folder, name))
        shares = (rates[key] for key in ("unknown", "found", "burst_free", "free_after"))
        measured = f"{rates['false_alarm']:.4f}"
        return [title, rates["cells"], 0.01, measured, *(f"{share:.1%}" for share in shares)]

    heading = ["Recording", "Cells", "Promised", "Measured", "Unknown", "0 dB signal found"]
    return table([*heading, "Burst called free", "Free after it"], map(row, NOISY, NOISY.values()))


def uncalibrated(folder):
    def row(title, name):
        capture = labelled.load(folder, name)
        rate = ["too short", ""]
        if len(capture.noise()) > 100 * labelled.SLOT:
            measured, left_out = labelled.uncalibrated_rate(capture)
            rate = [f"{measured:.4f}", left_out]
        found, free = np.array([]), None
        if "signals" in capture.labels:
            found, free = labelled.bursts_and_silence(capture)
        bursts = [f"{sum(found)} of {len(found)}", f"{free:.1%}"] if len(found) else ["none", ""]
        return [title, *rate, *bursts]

    heading = ["Recording", "Measured for 0.01", "Subbands left out", "Bursts found at 0.001"]
    return table([*heading, "Silence free"], map(row, NOISY, NOISY.values()))


def steady(folder):
    rows = [
        [title, *(f"{x:.1%}" for x in labelled.steady_signals(labelled.load(folder, name), slot))]
        for title, name, slot in [("dfmIQ", "dfmIQ", 2048), ("HackRF LTE", "hackrf", 19_200)]
    ]
    return table(["Recording", "Least busy of the loud subbands", "Quiet band free"], rows)


def default_rate(folder):
    def row(title, name):
        capture = labelled.load(folder, name)
        busy, cells = labelled.calibrated_false_alarms(capture, 0.001)
        alone = "too short"
        if len(capture.noise()) > 100 * labelled.SLOT:
            alone = f"{labelled.uncalibrated_rate(capture, 0.001)[0]:.4f}"
        return [title, busy, cells, alone]

    rows = list(map(row, NOISY, NOISY.values()))
    rows.append(["All", sum(row[1] for row in rows), sum(row[2] for row in rows), ""])
    rows = [
        [title, f"{busy} of {cells}", f"{busy / cells:.4f}", alone]
        for title, busy, cells, alone in rows
    ]
    return table(["Recording", "Calibrated: busy cells", "Rate", "Uncalibrated"], rows)


def lte(folder):
    def row(name):
        path = folder / "rtl-sdr-lte" / name
        plan = Plan(next(replay_recordings(path)).plan.subbands_hz, 0.1)
        states = scenes.states(replay_recordings(path, plan=plan))
        return [name, *(f"{(states == state).mean():.1%}" for state in (BUSY, FREE))]

    names = ["f1860_s1.92_g0_1s_strong.bin", "f2585_s1.92_g0_0.8s.bin"]
    return table(["Recording", "Busy", "Free"], map(row, names))


def weakest(_):
    """The lowest SNR, in whole decibels, from which a signal is busy in 90% of slots."""
    edges_hz = scenes.ONE_TUNING.low_hz

    def lowest_db(low_hz, high_hz, carrier=False, **options):
        def found(snr_db):
            power = scenes.db(snr_db) * (high_hz - low_hz)
            scene = scenes.wide_signal((low_hz + high_hz) / 2, high_hz - low_hz, snr_db)
            if carrier:
                scene = scenes.noise
                options["lines"] = lambda hz, _: (
                    [(low_hz + 20e3 - hz, power)] * int(abs(hz - low_hz) < 1e6)
                )
            return scenes.share(scenes.watch(scene, 4, **options)[10:], BUSY, 20) >= 0.9

        snr_db = 8
        while snr_db > -25 and found(snr_db - 1):
            snr_db -= 1
        return f"{snr_db} dB" if snr_db < 8 else "never"

    references = {
        "Its own spectrum": {"looks_around": False},
        "Other tunings": {},
        "A calibration": {"looks_around": False, "calibrated": True},
    }
    rows = [
        [
            title,
            lowest_db(edges_hz[20], edges_hz[21], carrier=True, **options),
            lowest_db(edges_hz[20], edges_hz[21], **options),
            lowest_db(edges_hz[15], edges_hz[26], **options),
            lowest_db(432e6, 436e6, **options),
        ]
        for title, options in references.items()
    ]
    kinds = ["A carrier", "One subband", "A third of the band", "All that the radio hears"]
    return table(["The floor rests on", *kinds], rows)


def television(_):
    rng, looks = np.random.default_rng(0), []
    for seed in range(5):
        snr_db = np.where(rng.random(28) < 0.6, rng.uniform(6, 20, 28), np.nan)
        decisions = scenes.watch(scenes.television(snr_db), 56, scenes.TV_EU, seed=seed)
        on_air = np.repeat(~np.isnan(snr_db), 4)
        vacant = scenes.share(decisions[112:], FREE, ~on_air)
        looks.append([scenes.share(decisions, FREE, on_air), vacant])
    heading = ["Television called free", "Vacant channels free, from the second sweep"]
    return table(heading, [[f"{share:.1%}" for share in np.mean(looks, axis=0)]])


def wandering(_):
    rng, rows = np.random.default_rng(1), []
    for title, correlation in (("Afresh in each slot", 0), ("Over about ten slots", 0.9)):
        for asked in (0.01, 0.001):
            runs = [energies.wandering_receiver(rng, asked, correlation) for _ in range(4)]
            measured, *shares = np.mean([[*run.values()] for run in runs], axis=0)
            rows.append([title, asked, f"{measured:.4f}", *(f"{x:.1%}" for x in shares)])
    heading = ["The gain wanders", "Promised", "Measured", "Unknown", "0 dB signal found"]
    return table([*heading, "Burst called free"], rows)


def white(_):
    rng, rows = np.random.default_rng(1), []
    for nodes, samples, asked in [(1, 16, 0.01), (1, 64, 1e-3), (1, 5000, 0.01), (4, 64, 1e-3)]:
        noise = energies.draw(rng, np.ones((4200, nodes, round(0.25 / asked))), samples)
        busy = energies.states_of(Detection(asked), noise, samples)[200:] == BUSY
        error = 2 * np.sqrt(asked / busy.size)
        rows.append([nodes, samples, asked, f"{busy.mean():.5f} ± {error:.5f}"])
    return table(["Nodes", "Samples", "Promised", "Measured, with two standard errors"], rows)


def shadowed(_):
    spans = {
        "Slots 100 to 500": slice(100, 500),
        "Slots 500 to 2000": slice(500, 2000),
        "The 100 slots after the move": slice(2000, 2100),
        "From 500 slots after it": slice(2500, 4000),
    }
    cases = list(enumerate([1, 1, 20, 20]))
    runs = [energies.shadowed_run(*case) for case in cases]
    stronger = [energies.shadowed_run(seed, 1, moved_db=3, slots=500) for seed in range(4)]
    scores = {title: [score(span) for score in runs] for title, span in spans.items()}
    scores["The 50 slots after a move, 3 dB stronger"] = [s(slice(500, 550)) for s in stronger]
    for title, given in (
        ("Slots 500 to 2000, from IQ", False),
        ("The same, with `gains_db`", True),
    ):
        scores[title] = [
            energies.shadowed_run(*case, iq=True, given=given, moves=False)(slice(500, 2000))
            for case in cases
        ]
    rows = [
        [title, *(f"{min(column):.2f} to {max(column):.2f}" for column in np.transpose(values))]
        for title, values in scores.items()
    ]
    return table(["When", "Interference over budget", "Throughput over the optimum"], rows)


def day(_):
    rows = []
    for quarter, (stated, measured) in enumerate(energies.drifting_day(86_400)):
        rates = (f"{rate:.4f}" for rate in np.transpose([stated, measured]).ravel())
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        rows.append([f"{6 * quarter} to {6 * quarter + 6}", *rates, peak_mb])
    heading = ["Hours", "False alarms stated", "Measured", "Misses stated", "Measured", "Peak MB"]
    return table(heading, rows)


# The day comes first, while the process's peak memory is its own.
MEASURES = (
    day,
    calibrated,
    uncalibrated,
    default_rate,
    steady,
    lte,
    weakest,
    television,
    wandering,
    white,
    shadowed,
)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", type=Path, help="rewrite the tables in this page")
    parser.add_argument("tables", nargs="*", help="only these, by their names in the page")
    arguments = parser.parse_args()
    page = arguments.update
    if not (folder := os.environ.get("SSCD_RECORDINGS")):
        sys.exit("set SSCD_RECORDINGS to a folder of off-air captures and their manifest.jsonl")
    for measure in MEASURES:
        if arguments.tables and measure.__name__ not in arguments.tables:
            continue
        name, text = measure.__name__, measure(Path(folder))
        print(f"{name}\n\n{text}\n", flush=True)
        if page:
            marked = re.compile(rf"(<!-- {name} -->\n\n)(\|.*\n)*")
            page.write_text(marked.sub(rf"\g<1>{text}\n", page.read_text()))


if __name__ == "__main__":
    main()
