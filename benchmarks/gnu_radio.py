"""GNU Radio's usual chains, for the system's Python: gnu_radio.py JOB IN OUT [CARRIER:MODE ...]

Prints the seconds that the chain took, less those that its source and sink take alone. The last
channel's audio goes to OUT, in a run of its own that is not timed.
"""

import sys
import time
from math import pi

from gnuradio import analog, blocks, digital, filter, gr
from gnuradio.filter import firdes, pfb

AUDIO, WIDE = 48_000, 2_400_000
REAL, IQ = gr.sizeof_float, gr.sizeof_gr_complex


def demodulator(mode, rate):
    """Blocks from IQ at `rate` to filtered audio."""
    low_pass = filter.fir_filter_fff(1, firdes.low_pass(1, rate, 3000, rate / 13.5))  # 33 taps
    reach = 2 * pi * 750 / rate
    if mode == "usb":
        band = firdes.complex_band_pass(1, rate, -100, 3000, 400)
        return [filter.fft_filter_ccc(1, band), blocks.complex_to_real()]
    front = {
        "am": lambda: [analog.pll_carriertracking_cc(0.005, reach, -reach), blocks.complex_to_real()],
        "dsb": lambda: [digital.costas_loop_cc(0.005, 2), blocks.complex_to_real()],
        "pm": lambda: [analog.pll_carriertracking_cc(0.001, reach, -reach), blocks.complex_to_arg()],
        "fm": lambda: [analog.quadrature_demod_cf(1)],
    }
    return [*front[mode](), low_pass]


def wire(graph, source, job, channels):
    """Give the last block of each channel."""
    if job in ("am", "dsb", "usb", "pm", "fm"):
        chains = [[source, *demodulator(job, AUDIO)]]
    elif job == "translate":
        taps = firdes.low_pass(1, WIDE, 12_000, 12_000)  # Flat to 6 kHz, with no alias there at 24 kS/s.
        chains = [
            [
                source,
                filter.freq_xlating_fir_filter_ccf(100, taps, carrier, WIDE),
                *demodulator(mode, WIDE / 100),
            ]
            for carrier, mode in channels
        ]
    else:  # A polyphase channelizer: its channels lie on a fixed grid.
        split = pfb.channelizer_ccf(256, firdes.low_pass(1, WIDE, WIDE / 512, 2000), 1)
        graph.connect(source, split)
        chains = [
            [(split, round(carrier / WIDE * 256) % 256), *demodulator(mode, WIDE / 256)]
            for carrier, mode in channels
        ]
    for chain in chains:
        graph.connect(*chain)
    return [chain[-1] for chain in chains]


def run(job, path, channels, out=None, idle=False):
    graph, source = gr.top_block(), blocks.file_source(IQ, path)
    if idle:
        graph.connect(source, blocks.null_sink(IQ))
    else:
        *others, last = wire(graph, source, job, channels)
        graph.connect(last, blocks.file_sink(REAL, out) if out else blocks.null_sink(REAL))
        for block in others:
            graph.connect(block, blocks.null_sink(REAL))
    start = time.perf_counter()
    graph.run()
    return time.perf_counter() - start


def main():
    job, path, out, *rest = sys.argv[1:]
    channels = [(float(each.split(":")[0]), each.split(":")[1]) for each in rest]
    run(job, path, channels, out)
    repeats = range(3 if len(channels) < 16 else 1)
    print(
        min(run(job, path, channels) for _ in repeats)
        - min(run(job, path, channels, idle=True) for _ in range(3)),
        gr.version(),
    )


if __name__ == "__main__":
    main()
