"""The GNU Radio flowgraph that replay_speed.py runs, under the system's own Python.

It sums the power spectrum of Hann-windowed frames slot by slot, saves the sums, and prints the
CPU seconds that the flowgraph took, start-up aside.
"""

import argparse
import os
import time

import numpy as np
from gnuradio import blocks, fft, gr


def branch(graph, options, skip):
    """Every frame, back to back, from `skip` samples into the file."""
    size = options.fft
    if options.format == "cf32" and not skip:
        # The file is read as whole frames, which saves the copy that stream_to_vector makes.
        chain = [blocks.file_source(8 * size, options.path)]
    elif options.format == "cf32":
        chain = [
            blocks.file_source(8 * skip, options.path, False, 1),
            blocks.stream_to_vector(8 * skip, size // skip),
        ]
    else:
        # The offset of 127.5 stays in, which spares a block and touches only the bins at DC.
        chain = [
            blocks.file_source(1, options.path, False, 2 * skip),
            blocks.uchar_to_float(),
            blocks.stream_to_vector(4, 2 * size),
        ]
    window = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(size) / size)
    chain += [
        fft.fft_vcc(size, True, window.tolist(), False, 1),
        blocks.complex_to_mag_squared(size),
        blocks.integrate_ff(options.frames, size),
    ]
    for block in chain[:-1]:
        item_bytes = block.output_signature().sizeof_stream_item(0)
        block.set_min_output_buffer(options.buffer_bytes // item_bytes)
    sink = blocks.vector_sink_f(size)
    graph.connect(*chain, sink)
    return sink


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path")
    parser.add_argument("output")
    parser.add_argument("--format", choices=["cu8", "cf32"], required=True)
    parser.add_argument("--fft", type=int, required=True)
    parser.add_argument("--frames", type=int, required=True, help="frames in one sum")
    parser.add_argument("--buffer-bytes", type=int, required=True)
    parser.add_argument("--overlap", action="store_true", help="by half, with a second branch")
    parser.add_argument("--pin", action="store_true", help="keep all threads on one core")
    options = parser.parse_args()
    if options.pin:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    graph = gr.top_block()
    skips = [0, options.fft // 2] if options.overlap else [0]
    sinks = [branch(graph, options, skip) for skip in skips]
    began_s = time.process_time()
    graph.run()
    print(time.process_time() - began_s)
    np.savez(options.output, *(np.reshape(sink.data(), (-1, options.fft)) for sink in sinks))


if __name__ == "__main__":
    main()
