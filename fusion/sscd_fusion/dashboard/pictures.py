"""The three plots as images of one byte for each pixel. No Qt.

Drawn this way a plot costs the same for one subband as for thousands, and a carrier narrower than
a pixel keeps its pixel.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Bools, Floats, Ints
from sscd_fusion.outputs import colours

Image = NDArray[np.uint8]

# The colours of bars. Where subbands share a pixel, the later in this list wins.
EMPTY, GRID, UNSEEN, OLD_FREE, FREE, OLD_BUSY, BUSY, MARK = range(8)
BAR_COLOURS = np.array(
    [
        colours.BACKGROUND_RGB,
        (32, 40, 52),
        (58, 63, 72),
        (42, 66, 100),
        (52, 118, 204),
        (140, 110, 48),
        colours.BUSY_RGB,
        (240, 244, 250),
    ],
    np.uint8,
)
_HATCH = 255  # above every shade and level code
_HATCH_RGB = (68, 73, 82)
_LEAST_PIXELS = 2
_PARTED_PIXELS = 8


def waterfall(cells: Image, columns: colours.Columns, height: int) -> Image:
    """The lowest row first. Unknown is hatched, so that it differs in more than its colour."""
    image = columns.reduce(cells).take(np.arange(height) * len(cells) // height, axis=0)
    if (cells == colours.NEVER_SEEN).any():
        np.putmask(image, (image == colours.NEVER_SEEN) & _stripes(*image.shape), _HATCH)
    return image


def waterfall_colours(colours: Image) -> Image:
    table = np.zeros((256, 3), np.uint8)
    table[: len(colours)] = colours
    table[_HATCH] = _HATCH_RGB
    return table


def bars(
    heights: Floats,
    kinds: Ints,
    columns: colours.Columns,
    pixels: int,
    grid: Floats,
    marks: Floats | None = None,
) -> Image:
    """Bars, grid lines and a stepped line of marks, all given as shares of the height.

    A bar of the kind UNSEEN is hatched from bottom to top, whatever its height.
    """
    tops = np.where(kinds == UNSEEN, pixels, np.maximum(_rows(heights, pixels), _LEAST_PIXELS))
    kinds, tops = np.divmod(columns.reduce(kinds.astype(np.int32) << 16 | tops), 1 << 16)
    if columns.starts.sum() * _PARTED_PIXELS <= len(tops):
        tops[columns.starts] = 0
    rows = np.arange(pixels, dtype=np.int16)[:, np.newaxis]
    filled = rows < tops.astype(np.int16)
    if (kinds == UNSEEN).any():
        filled &= (kinds != UNSEEN) | _stripes(*filled.shape)
    image: Image = filled.view(np.uint8) * kinds.astype(np.uint8)
    lines = _rows(grid, pixels)
    image[lines] = np.maximum(image[lines], GRID)
    if marks is not None:
        here = columns.reduce(np.where(np.isnan(marks), 0, np.maximum(_rows(marks, pixels), 1)))
        before = np.append(0, here[:-1])
        before = np.where((before > 0) & (here > 0), before, here)
        low, high = np.minimum(here, before) - 1, np.maximum(here, before)
        (marked,) = np.nonzero(here)
        lengths = (high - low + 1)[marked]
        steps = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
        image[np.repeat(low[marked], lengths) + steps, np.repeat(marked, lengths)] = MARK
    return image


def _rows(shares: Floats, pixels: int) -> NDArray[np.int32]:
    return np.asarray(np.clip(np.nan_to_num(shares) * pixels, 0, pixels - 1), np.int32)


@lru_cache(maxsize=4)
def _stripes(height: int, width: int) -> Bools:
    return np.asarray((np.arange(width) - np.arange(height)[:, np.newaxis]) % 8 < 2)
