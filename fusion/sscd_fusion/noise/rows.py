"""Arrays with one row for each tuning, so that all nodes are worked on at once."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Ints

Index: TypeAlias = slice | Ints


class Rows:
    """A subclass gives its arrays, and their values in a new row, to `declare`."""

    def __init__(self) -> None:
        self._blank: dict[str, NDArray[Any]] = {}

    def declare(self, channels: int | None, **values: complex) -> None:
        """Arrays of (rows, channels), or of (rows,), with the values that a new row has."""
        for name, value in values.items():
            self._blank[name] = np.full(() if channels is None else channels, value)
            setattr(self, name, self._blank[name][np.newaxis][:0])

    def clear(self, row: int) -> None:
        """Make a row new, and room for it if there is none."""
        for name, blank in self._blank.items():
            array = getattr(self, name)
            if row >= len(array):
                array = np.resize(array, (2 * row + 1, *blank.shape))
                setattr(self, name, array)
            array[row] = blank


def index_of(rows: list[int]) -> Index:
    """A slice where the rows allow one, since that copies nothing."""
    if rows == list(range(rows[0], rows[0] + len(rows))):
        return slice(rows[0], rows[0] + len(rows))
    return np.array(rows)
