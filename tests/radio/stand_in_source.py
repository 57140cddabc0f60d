"""Plays heard.npy as a radio's source would."""

import numpy as np
import pmt
from gnuradio import gr


class StandInSource(gr.sync_block):
    """With a `rate` it has UHD's tags. `lost` is a (first, stop) of samples that overflow."""

    def __init__(self, channels, rate=None, lost=None):
        super().__init__("stand-in", None, [np.complex64] * channels)
        self.rate, self.lost, self.runs = rate, lost, None

    def work(self, inputs, outputs):
        if self.runs is None:
            samples = np.load("heard.npy")
            first, stop = self.lost or (len(samples),) * 2
            self.runs = [(0, samples[:first], True), (stop, samples[stop:], True)][
                : 1 + bool(self.lost)
            ]
        if not self.runs:
            return -1
        place, samples, is_new = self.runs.pop(0)
        count = min(len(samples), len(outputs[0]))
        for port, output in enumerate(outputs):
            output[:count] = samples[:count, port]
            if is_new and self.rate:
                self.tag(port, place)
        if count < len(samples):
            self.runs.insert(0, (place + count, samples[count:], False))
        return count

    def tag(self, port, place):
        whole, part = divmod(place / self.rate, 1)
        time = pmt.make_tuple(pmt.from_uint64(1_800_000_000 + int(whole)), pmt.from_double(part))
        for key, value in {"rx_time": time, "rx_rate": pmt.from_double(self.rate)}.items():
            self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value)
