"""A `StrictRadio` behind the tags of GNU Radio's USRP Sink, or a HackRF, whose sink reads none."""

import runpy
import time
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pmt
from gnuradio import gr

RADIOS = runpy.run_path(Path(__file__).with_name("strict_radio.py"))


class StandInSink(gr.sync_block):
    """Its time moves only when it is asked for it or is full, so a busy machine does no harm."""

    def __init__(self, rate, model, length_tag="packet_len"):
        super().__init__("stand-in", [np.complex64], None)
        if model == "HackRF":
            self.radio, self.length_tag = RADIOS["StrictHackRF"](rate), None
        else:
            self.radio, self.length_tag = RADIOS["StrictRadio"](rate, model), length_tag
        self.pieces, self.left, self.time = [], 0, None
        self.has_stopped = False

    def stop(self):
        self.has_stopped = True
        return True

    def get_samp_rate(self):
        return float(self.radio.rate)

    def get_time_now(self):
        self.radio.now += Fraction(1, 1000)
        return SimpleNamespace(get_real_secs=lambda: float(self.radio.now))

    def work(self, inputs, outputs):
        if not self.length_tag:
            self.radio.send(inputs[0].copy())
            time.sleep(float(len(inputs[0]) / self.radio.rate))
            return len(inputs[0])
        if not self.left:
            tags = {str(t.key): pmt.to_python(t.value) for t in self.get_tags_in_window(0, 0, 1)}
            if self.length_tag not in tags:
                self.radio.faults.append("tag gap")
                return 1
            self.left = tags[self.length_tag]
            self.time = sum(map(Fraction, tags["tx_time"])) if "tx_time" in tags else None
        count = min(self.left, len(inputs[0]))
        self.pieces.append(inputs[0][:count].copy())
        self.left -= count
        if not self.left:
            self.radio.send(np.concatenate(self.pieces), self.time)
            self.pieces = []
        return count
