"""Promised against measured rates: on off-air captures, and in simulation.

    SSCD_RECORDINGS=FOLDER python benchmarks/rates.py [--update docs/rates.md]

Prints the tables of docs/rates.md, or rewrites them there. It takes about three minutes.
"""

import argparse
import os
import re
import resource
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from sscd import BUSY
from sscd_fusion.rule.detection import Detection
from support import energies, labelled

NOISY = {
    "wmbus samples2": "samples2",
    "URH pwm": "pwm",
    "rtl-sdr-LTE f1860": "f1860",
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--update", type=Path, help="rewrite the tables in this page")
    page = parser.parse_args().update
    if not (folder := os.environ.get("SSCD_RECORDINGS")):
        sys.exit("set SSCD_RECORDINGS to a folder of off-air captures and their manifest.jsonl")
    # The day comes first, while the process's peak memory is its own.
    for measure in (day, calibrated, uncalibrated, steady, white, shadowed):
        name, text = measure.__name__, measure(Path(folder))
        print(f"{name}\n\n{text}\n", flush=True)
        if page:
            marked = re.compile(rf"(<!-- {name} -->\n\n)(\|.*\n)*")
            page.write_text(marked.sub(rf"\g<1>{text}\n", page.read_text()))


if __name__ == "__main__":
    main()
