"""FFTW plans, from pyFFTW's compiled module alone or, on ARM, from the system's library.

Importing the pyfftw package also imports SciPy and Dask, where they are installed, for wrappers
that are not used here. That would double a node's memory and take most of its first second.
"""

import ctypes
import platform
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sscd_common.arrays import Complexes

_CACHE_LINE = 64
_FORWARD = -1  # these two are from fftw3.h
_ESTIMATE = 1 << 6
_SYSTEM_LIBRARY = "libfftw3f.so.3"
_EXECUTE = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)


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
    if system := _system_library():
        return partial(_execute, *_plan(system, source, target), source, target)
    execute: Callable[[], None] = _pyfftw.FFTW(source, target, flags=["FFTW_ESTIMATE"]).execute
    return execute


def transform(rows: Complexes) -> Complexes:
    """The FFT of each row, in single precision. NumPy's own takes several times as long.

    Each row must fill whole cache lines. Rows from `aligned_zeros` are not copied.
    """
    rows = _pyfftw.byte_align(np.ascontiguousarray(rows, np.complex64), n=_CACHE_LINE)
    assert rows[0].nbytes % _CACHE_LINE == 0
    try:
        address, plan = plan_for_c(rows.shape[1])
    except AttributeError:
        return np.fft.fft(rows)
    spectra: Complexes = _pyfftw.empty_aligned(rows.shape, np.complex64, n=_CACHE_LINE)
    for row, spectrum in zip(rows, spectra, strict=True):
        _execute(address, plan, row, spectrum)
    return spectra


@cache
def plan_for_c(size: int) -> tuple[int, int]:
    """The addresses of FFTW's `execute_dft` and of a plan for any two aligned buffers.

    Raises AttributeError where pyFFTW's build hides FFTW's own functions.
    """
    source, target = aligned_zeros((2, 1, size), np.complex64)
    return _plan(_system_library() or str(_pyfftw.__file__), source, target)


def _system_library() -> str | None:
    """pyFFTW's wheel for ARM has no vector code, and a distribution's FFTW has."""
    if platform.machine() == "aarch64":
        with suppress(OSError):
            ctypes.CDLL(_SYSTEM_LIBRARY)
            return _SYSTEM_LIBRARY
    return None


def _plan(path: str, source: NDArray[Any], target: NDArray[Any]) -> tuple[int, int]:
    # PyDLL keeps the interpreter's lock, and so other threads out of FFTW's planner.
    library = ctypes.PyDLL(path)
    rows, size = source.shape
    plan = library.fftwf_plan_many_dft
    plan.restype = ctypes.c_void_p
    buffers = [ctypes.c_void_p(each.ctypes.data) for each in (source, target)]
    layouts = [part for buffer in buffers for part in (buffer, None, 1, size)]
    made = plan(1, ctypes.byref(ctypes.c_int(size)), rows, *layouts, _FORWARD, _ESTIMATE)
    return ctypes.cast(library.fftwf_execute_dft, ctypes.c_void_p).value or 0, made


def _execute(address: int, plan: int, source: NDArray[Any], target: NDArray[Any]) -> None:
    _EXECUTE(address)(plan, source.ctypes.data, target.ctypes.data)
