"""The report's figures, as PNG. They share one frequency axis, and hold none of the user's text."""

import io
from typing import Any

import numpy as np
from matplotlib import colormaps, dates, ticker
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from sscd_common.plan import NS_PER_S, Plan
from sscd_fusion.history.raster import CODE_SNR_DB, Raster, level_colours
from sscd_fusion.outputs import colours, wording
from sscd_fusion.outputs.occupancy import Occupancy, share

# The axes have a pixel for every column and row of an image, so resampling drops none.
_DPI = 160
_COLUMNS = 1400
_LEFT, _RIGHT, _TOP, _BOTTOM = 170, 150, 24, 90
_WATERFALL_PIXELS = 720
_DAY_NS = 86_400 * NS_PER_S
_INK = "#39424e"
_BAR_COLOUR = "#e09a10"
_UNKNOWN_COLOUR = "#c3c7ce"


def decisions(raster: Raster) -> bytes:
    palette = colours.palette()
    palette[colours.NOTHING] = 255
    return _png(_waterfall(raster, raster.shades, palette))


def levels(raster: Raster) -> bytes:
    assert raster.levels is not None
    heard = raster.levels[raster.levels > colours.NEVER_SEEN]
    low_db, high_db = CODE_SNR_DB[[np.percentile(heard, 20).astype(int), heard.max()]]
    high_db = max(high_db, low_db + 15)
    ramp = colormaps["viridis"]
    palette = level_colours(np.asarray(ramp(np.arange(256), bytes=True)), low_db, high_db)
    palette[colours.NOTHING] = 255
    axes = _waterfall(raster, raster.levels, palette)
    _colour_bar(axes, ScalarMappable(Normalize(low_db, high_db), ramp), "Peak SNR, dB")
    return _png(axes)


def by_channel(tally: Occupancy) -> bytes:
    """Occupancy rises from the bottom, and the unknown share hangs under it in a strip."""
    axes, columns = _axes(tally.plan, 340)
    low, high = axes.get_xlim()
    edges = np.linspace(low, high, _COLUMNS + 1)
    unknown = tally.unknown / tally.slots
    for shares, sign, colour in ((tally.duty, 1, _BAR_COLOUR), (unknown, -0.3, _UNKNOWN_COLOUR)):
        heights = columns.reduce(np.rint(np.nan_to_num(shares) * 10_000).astype(np.int32)) / 100
        if columns.starts.sum() < _COLUMNS / 12:
            heights[columns.starts] = 0
        axes.stairs(heights * sign, edges, fill=True, color=colour)
    axes.set_ylim(-30, 100)
    axes.set_yticks([-30, 0, 25, 50, 75, 100], ["100%", "0", "25%", "50%", "75%", "100%"])
    axes.axhline(0, color=_INK, linewidth=0.6)
    axes.grid(axis="y", color="#e4e7eb", linewidth=0.6)
    axes.set_axisbelow(True)
    for place, words in ((-15, "Unknown"), (50, "Busy")):
        where = axes.get_yaxis_transform()
        axes.text(1.01, place, words, transform=where, va="center", color=_INK, fontsize=9)
    return _png(axes)


def by_hour(plan: Plan, hours: dict[int, Occupancy]) -> bytes:
    axes, columns = _axes(plan, max(130, 26 * len(hours)))
    duty = np.array([share(tally.busy, tally.busy + tally.free) for tally in hours.values()])
    codes = np.where(np.isnan(duty), 1, 2 + np.rint(duty * 253)).astype(np.uint8)
    ramp = ListedColormap(colormaps["YlOrBr"](np.linspace(0.12, 1, 256)))  # white is a gap
    others = np.array([(255, 255, 255), (195, 199, 206)], np.uint8)
    palette = np.vstack([others, np.asarray(ramp(np.linspace(0, 1, 254), bytes=True))[:, :3]])
    _image(axes, palette[columns.reduce(codes)], len(hours) - 0.5, -0.5)
    axes.set_yticks(range(len(hours)), [f"{hour:02}:00" for hour in hours])
    axes.set_ylabel("Hour of the day, UTC" if len(hours) > 8 else "Hour, UTC", color=_INK)
    _colour_bar(axes, ScalarMappable(Normalize(0, 100), ramp), "Busy, %")
    return _png(axes)


def _waterfall(raster: Raster, cells: NDArray[np.uint8], palette: NDArray[np.uint8]) -> Any:
    """Time runs down the page, as one reads."""
    axes, columns = _axes(raster.plan, _WATERFALL_PIXELS)
    image = palette[columns.reduce(colours.held(cells, levels=cells is raster.levels))]
    span_s = (raster.stop_ns - raster.start_ns) / NS_PER_S
    if span_s < 20:
        _image(axes, image, span_s, 0)
        start = wording.time_text(raster.start_ns, date=False, decimals=3)
        axes.set_ylabel(f"Seconds from {start} UTC", color=_INK)
        return axes
    _image(axes, image, raster.stop_ns / _DAY_NS, raster.start_ns / _DAY_NS)
    form = "%H:%M:%S" if span_s < 600 else "%H:%M" if span_s < 90_000 else "%b %d\n%H:%M"
    locator = dates.AutoDateLocator("UTC", minticks=3, maxticks=9)  # type: ignore[no-untyped-call]
    axes.yaxis.set_major_locator(locator)
    axes.yaxis.set_major_formatter(dates.DateFormatter(form, "UTC"))  # type: ignore[no-untyped-call]
    axes.set_ylabel("Time, UTC", color=_INK)
    return axes


def _axes(plan: Plan, pixels: int) -> tuple[Any, colours.Columns]:
    width, height = _LEFT + _COLUMNS + _RIGHT, _TOP + pixels + _BOTTOM
    figure = Figure((width / _DPI, height / _DPI), _DPI)
    axes = figure.add_axes((_LEFT / width, _BOTTOM / height, _COLUMNS / width, pixels / height))
    low_hz, high_hz = plan.low_hz[0], plan.high_hz[-1]
    scale, unit = wording.frequency_unit(max(-low_hz, high_hz))
    axes.set_xlim(low_hz / scale, high_hz / scale)
    axes.xaxis.set_major_formatter(ticker.FormatStrFormatter("%.10g"))
    axes.set_xlabel(f"Frequency, {unit}", color=_INK)
    axes.tick_params(colors=_INK, labelsize=9)
    # Outside the image, where the frame hides no carrier at the band's edge.
    axes.spines[:].set(color="#aab1bb", position=("outward", 0.6))
    return axes, colours.Columns(plan, low_hz, high_hz, _COLUMNS)


def _image(axes: Any, image: NDArray[np.uint8], bottom: float, top: float) -> None:
    axes.imshow(image, extent=(*axes.get_xlim(), bottom, top), aspect="auto", interpolation="none")


def _colour_bar(axes: Any, scale: ScalarMappable, words: str) -> None:
    bar = axes.figure.colorbar(scale, cax=axes.inset_axes((1.012, 0, 0.014, 1)))
    bar.set_label(words, color=_INK)
    bar.ax.tick_params(colors=_INK, labelsize=9)
    bar.outline.set_visible(False)


def _png(axes: Any) -> bytes:
    data = io.BytesIO()
    axes.figure.savefig(data, format="png", dpi=_DPI, metadata={"Software": None})
    return data.getvalue()
