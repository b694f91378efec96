"""Draws the experiments: lines are predicted, and points with error bars are simulated."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from sscd.simulation.experiments import Row

# Okabe and Ito's colours, with a marker each, so that no curve is told by its colour alone.
_STYLES = {
    "exact": ("exact", "#000000", "o"),
    "convex": ("convex (the paper's P2)", "#D55E00", "x"),
    "equal": ("equal weights", "#0072B2", "s"),
    "uniform": ("one threshold", "#56B4E9", "D"),
    "or": ("OR vote", "#009E73", "^"),
    "and": ("AND vote", "#CC79A7", "v"),
    "majority": ("majority vote", "#E69F00", "+"),
}
_NODE_MARKERS = "<>p*"


def throughput_figure(rows: Sequence[Row], model: str) -> Figure:
    figure, axes = _start(
        f"Throughput against the interference budget, model {model}",
        "interference budget",
        "throughput",
    )
    _draw_methods(axes, rows, "interference_budget", "throughput")
    if claimed := [row for row in rows if row["lower_bound"] is not None]:
        budgets, bounds = _values(claimed, "interference_budget"), _values(claimed, "lower_bound")
        axes.plot(budgets, bounds, ":", color=_STYLES["convex"][1], label="P2's own lower bound")
    lifted = any(row["max_false_alarm_lifted"] for row in rows)
    return _finish(figure, "\n* with max_false_alarm lifted" if lifted else "")


def roc_figure(rows: Sequence[Row], model: str) -> Figure:
    figure, axes = _start(
        f"Receiver operating characteristic, model {model}",
        "false-alarm rate",
        "detection rate, mean over the subbands",
    )
    _draw_methods(axes, rows, "p_false_alarm", "p_detection")
    axes.set(xscale="log", ylim=(0, 1.02))
    return _finish(figure)


def detection_figure(rows: Sequence[Row], model: str) -> Figure:
    figure, axes = _start(
        f"Detection at a false-alarm rate of {rows[0]['p_false_alarm']:g}, "
        f"{rows[0]['samples']:g} samples, model {model}",
        "SNR at each node (dB)",
        "detection rate",
    )
    curves = groupby(rows, lambda row: row["nodes"])
    for (nodes, curve), (_, colour, marker) in zip(curves, _STYLES.values(), strict=False):
        label = "1 node" if nodes == 1 else f"{nodes} nodes"
        _draw(axes, list(curve), "snr_db", "p_detection", label, colour, marker)
    axes.set(ylim=(0, 1.02))
    return _finish(figure)


def _start(title: str, x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(9, 5.2), dpi=120, layout=ConstrainedLayoutEngine(w_pad=0.15))
    axes = figure.add_subplot(title=title, xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.25)
    axes.ticklabel_format(useOffset=False)
    return figure, axes


def _finish(figure: Figure, footnote: str = "") -> Figure:
    key = "lines: predicted\npoints: Monte Carlo,\n\N{PLUS-MINUS SIGN} 2 standard errors"
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles,
        labels,
        loc="outside right center",
        frameon=False,
        title=key + footnote + "\n",
        alignment="left",
    )
    return figure


def _draw_methods(axes: Axes, rows: Sequence[Row], x: str, y: str) -> None:
    curves = {method: list(curve) for method, curve in groupby(rows, lambda row: row["method"])}
    alone = [method for method in curves if method not in _STYLES]
    for method, curve in curves.items():
        if method in _STYLES:
            label, colour, marker = _STYLES[method]
        elif len(alone) <= len(_NODE_MARKERS):
            label, colour = f"{method.replace(':', ' ')} alone", "#808080"
            marker = _NODE_MARKERS[alone.index(method)]
        else:
            label, colour, marker = "each node alone" * (method == alone[0]), "#A0A0A0", "."
        if label and curve[0].get("max_false_alarm_lifted"):
            label += " *"
        _draw(axes, curve, x, y, label, colour, marker)


def _draw(
    axes: Axes, curve: Sequence[Row], x: str, y: str, label: str, colour: str, marker: str
) -> None:
    style: dict[str, Any] = {
        "color": colour,
        "marker": marker,
        "markersize": 6,
        "fillstyle": "none",
    }
    # The line holds the marker for the legend, but shows it only at the simulated points.
    axes.plot(_values(curve, x), _values(curve, y), lw=1.2, label=label, markevery=[], **style)
    errors = [2 * error for error in _values(curve, f"{y}_error")]
    simulated = _values(curve, f"{y}_simulated")
    axes.errorbar(_values(curve, x), simulated, errors, ls="none", lw=1, capsize=2, **style)


def _values(rows: Sequence[Row], column: str) -> list[float]:
    return [row[column] for row in rows]
