"""FFTW plans, from pyFFTW's compiled module alone.

Importing the pyfftw package also imports SciPy and Dask, where they are installed, for wrappers
that are not used here. That would double a node's memory and take most of its first second.
"""

import ctypes
import sys
from collections.abc import Callable
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

_CACHE_LINE = 64
_FORWARD = -1  # these two are from fftw3.h
_ESTIMATE = 1 << 6


def _load(name: str) -> ModuleType:
    if name not in sys.modules:
        package = find_spec(name.partition(".")[0])
        spec = package and PathFinder.find_spec(name, package.submodule_search_locations)
        if not spec or not spec.loader:
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)
        sys.modules[name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]


_pyfftw = _load("pyfftw.pyfftw")


def aligned_zeros(shape: int | tuple[int, ...], dtype: type[np.generic]) -> NDArray[Any]:
    """An array that starts on a cache line, so that no vector straddles two."""
    return np.asarray(_pyfftw.zeros_aligned(shape, dtype, n=_CACHE_LINE))


def plan_rows(source: NDArray[np.complex64], target: NDArray[np.complex64]) -> Callable[[], None]:
    """A function that transforms each row of `source` into `target`.

    The plan is estimated, not measured. Timing would choose differently from run to run, and
    with the plan would change the last bits of every energy.
    """
    execute: Callable[[], None] = _pyfftw.FFTW(source, target, flags=["FFTW_ESTIMATE"]).execute
    return execute


@cache
def plan_for_c(size: int) -> tuple[int, int]:
    """The addresses of FFTW's `execute_dft` and of a plan for any two aligned buffers.

    Raises AttributeError where pyFFTW's build hides FFTW's own functions.
    """
    # PyDLL keeps the interpreter's lock, and so other threads out of FFTW's planner.
    library = ctypes.PyDLL(_pyfftw.__file__)
    plan = library.fftwf_plan_dft_1d
    plan.restype = ctypes.c_void_p
    plan.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_uint]
    source, target = aligned_zeros((2, size), np.complex64)
    made = plan(size, source.ctypes.data, target.ctypes.data, _FORWARD, _ESTIMATE)
    return ctypes.cast(library.fftwf_execute_dft, ctypes.c_void_p).value or 0, made
