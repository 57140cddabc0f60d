"""Plays samples as the source block of a USRP, or of a radio under gr-soapy, would."""

import time

import numpy as np
import pmt
from gnuradio import gr

RTL_BUFFER = 131_072


def claimed_time(driver, place, rate):
    """The seconds that `driver` gives the sample at `place`, lost ones included, if any."""
    if driver == "rtl-0.3.3":  # counts each whole buffer twice
        return (place + place // RTL_BUFFER * RTL_BUFFER) / rate
    return {"uhd": place / rate, "rtl": place / rate}.get(driver)


class StandInSource(gr.sync_block):
    """With a `rate` it has the tags of `driver`: uhd, rtl, rtl-0.3.3, hackrf or pluto.

    `lost` is a (first, stop) of samples that overflow, or a list of such. `retunes` are places.
    With `block`, each so many samples come at once, when a radio would have them all.
    """

    def __init__(
        self, channels, rate=None, lost=None, driver="uhd", retunes=(), samples=None, block=None
    ):
        super().__init__("stand-in", None, [np.complex64] * channels)
        self.rate, self.driver, self.samples, self.block = rate, driver, samples, block
        self.lost = dict([lost] if isinstance(lost, tuple) else lost or [])
        self.retunes, self.frequency = sorted(retunes), 915e6
        self.place, self.must_tag, self.began = 0, True, None
        self.epoch = 1_800_000_000 * (driver == "uhd")
        edges = [*self.lost, *self.lost.values()]
        assert driver == "uhd" or not any(np.remainder(edges, RTL_BUFFER)), "only buffers are lost"

    def work(self, inputs, outputs):
        if self.samples is None:
            self.samples = np.load("heard.npy")
        if self.place in self.lost:
            self.place, self.must_tag = self.lost[self.place], self.driver != "pluto"
        if self.place in self.retunes:
            self.frequency, self.must_tag = self.frequency + 1, True
        if self.place >= len(self.samples):
            return -1
        stops = [*self.lost, *self.retunes, len(self.samples), self.place + len(outputs[0])]
        if self.block:
            self.began = self.began or time.monotonic()
            stops.append((self.place // self.block + 1) * self.block)
            time.sleep(max(0, self.began + stops[-1] / self.rate - time.monotonic()))
        count = min(stop for stop in stops if stop > self.place) - self.place
        for port, output in enumerate(outputs):
            output[:count] = self.samples[self.place : self.place + count, port]
            if self.must_tag and self.rate:
                self.tag(port)
        self.place, self.must_tag = self.place + count, False
        return count

    def tag(self, port):
        tags = {"rx_rate": pmt.from_double(self.rate), "rx_freq": pmt.from_double(self.frequency)}
        if (seconds := claimed_time(self.driver, self.place, self.rate)) is not None:
            whole, part = divmod(round(seconds, 9), 1)
            whole = pmt.from_uint64(self.epoch + int(whole))
            tags["rx_time"] = pmt.make_tuple(whole, pmt.from_double(part))
        signature = pmt.intern("usrp_source1") if self.driver == "uhd" else pmt.PMT_F
        for key, value in tags.items():
            self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value, signature)
