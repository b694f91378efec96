"""Names for the array types in signatures."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

Samples: TypeAlias = NDArray[Any]
"""IQ as a C-contiguous (n, 2) array of uint8, int8, int16 or float32, in native byte order.

Integers span their type's range (uint8 is offset by 127.5), and floats have a full scale of 1.
Samples stay in their own type until the meter windows them, which saves a pass over memory.
"""
