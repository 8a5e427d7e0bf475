"""A stereo station with gr-rds's encoder, for the system's Python: gnu_radio_rds.py OUT SECONDS NAME TEXT

OUT gets the multiplex as float32 at 380 kS/s: 1000 Hz on the left, 3100 Hz on the right, and RDS at 3 kHz of
deviation with the identity D393 and programme type 14.
"""

import sys

import numpy as np
import rds
from gnuradio import blocks, digital, filter, gr

RATE, HALF_BIT = 380_000, 160


def main(out, seconds, name, text):
    graph, sink, count = gr.top_block(), blocks.vector_sink_f(), int(float(seconds) * RATE)
    pulse = filter.firdes.root_raised_cosine(1, RATE, RATE / HALF_BIT, 1, 11 * HALF_BIT)
    chain = [
        rds.encoder(0, 14, True, name, 89.8e6, True, False, 0xD, 3, 0x93, text),
        digital.diff_encoder_bb(2),
        digital.chunks_to_symbols_bf([-1, 1, 1, -1], 2),
        filter.interp_fir_filter_fff(HALF_BIT, pulse),
        blocks.head(gr.sizeof_float, count),
        sink,
    ]
    graph.connect(*chain)
    graph.run()
    data, turn = np.array(sink.data()), 2 * np.pi * np.arange(count) / RATE
    left, right, pilot, subcarrier, third = (np.sin(f * turn) for f in (1000, 3100, 19_000, 38_000, 57_000))
    sound = 0.435 * (left + right + (left - right) * subcarrier)
    (sound + 0.09 * pilot + 0.04 * data / abs(data).max() * third).astype("f4").tofile(out)


if __name__ == "__main__":
    main(*sys.argv[1:])
