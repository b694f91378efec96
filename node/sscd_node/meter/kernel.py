"""The hot path compiled for this processor by llvmlite, from kernel.ll.

It is twice as fast as `batches`, but the compiler takes 70 MB.
So a slow radio's node does without.
"""

import ctypes
import threading
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from string import Template

import llvmlite.binding as llvm
import numpy as np

from sscd_common.arrays import Floats, Samples
from sscd_node.meter.fftw import aligned_zeros, plan_for_c

LANES = 16

_TYPES = {
    "uint8": {"type": "i8", "convert": "uitofp", "is_float": "false"},
    "int8": {"type": "i8", "convert": "sitofp", "is_float": "false"},
    "int16": {"type": "i16", "convert": "sitofp", "is_float": "false"},
    "float32": {"type": "float", "convert": "bitcast", "is_float": "true"},
}
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, *[ctypes.c_int64] * 4, *[ctypes.c_void_p] * 7)
_compiling = threading.Lock()


class KernelSummer:
    """A `Summer` for an FFT whose I and Q values fill whole vectors of `LANES`."""

    def __init__(self, size: int, dtype: np.dtype[np.generic]) -> None:
        assert 2 * size % LANES == 0
        llvm.check_jit_execution()
        self._kernel = _compiled(dtype)
        self._buffers = aligned_zeros((3, 2 * size + LANES), np.float32)  # input, output, single
        self._fixed = (*plan_for_c(size), *(buffer.ctypes.data for buffer in self._buffers))

    def add(self, blocks: Samples, power: Floats, dc: Floats) -> None:
        count, frames, width = blocks.shape
        hop = blocks.strides[1] // blocks.itemsize
        start, results = blocks.ctypes.data, (power.ctypes.data, dc.ctypes.data)
        self._kernel(start, count, frames, width, hop, *self._fixed, *results)


@cache
def _compiled(dtype: np.dtype[np.generic]) -> Callable[..., None]:
    source = Template(files(__package__).joinpath("kernel.ll").read_text("ascii"))
    with _compiling:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
            llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), jit=True
        )
        module = llvm.parse_assembly(source.substitute(_TYPES[dtype.name]))
        engine = llvm.create_mcjit_compiler(module, machine)
        engine.finalize_object()
    kernel = _SIGNATURE(engine.get_function_address("add_blocks"))
    kernel.engine = engine  # type: ignore[attr-defined]  # it owns the machine code
    return kernel
