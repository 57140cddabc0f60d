"""Radios' transmit sides: a USRP by UHD and its FPGA source, and a HackRF by SoapyHackRF."""

from fractions import Fraction

import numpy as np

MASTER_CLOCKS = {"X3x0": 200_000_000, "N310": 125_000_000}


def rate_given(asked, model):
    """A B2xx moves its clock to suit, almost exactly. The others divide a fixed one."""
    if model == "B2xx":
        return Fraction(asked) * (1 if asked == 250e3 else 1 - Fraction(3, 10**9))
    decimation = round(MASTER_CLOCKS[model] / asked)
    step = 4 if decimation > 256 else 2 if decimation > 128 else 1  # of its half-band filters
    return Fraction(MASTER_CLOCKS[model], decimation // step * step)


class StrictRadio:
    """Drops bursts that are late or touch the one before, and blocks while its buffer is full.

    It keeps a time of its own. With an LO offset, each timed burst starts at a phase of its own.
    """

    def __init__(self, rate, model, buffer=57_000, has_lo_offset=True):
        self._phases = np.random.default_rng(0) if has_lo_offset else None
        self.rate, self.buffer = rate_given(rate, model), buffer
        self.now = Fraction(0)
        self.faults = []
        self._bursts, self._taken = [], 0
        self._end = -1  # the tick after the last sample that was sent

    def send(self, samples, time=None):
        """Take a whole burst. One without a time leaves as soon as it can."""
        first = (
            max(self._end, round(self.now * self.rate)) if time is None else round(time * self.rate)
        )
        if time is not None and time < self.now:
            self.faults.append("late")
        elif time is not None and first <= self._end:
            self.faults.append("touching")
        else:
            if time is not None and self._phases:
                samples = samples * np.exp(2j * np.pi * self._phases.random())
            self._bursts.append((first, samples))
            self._end = first + len(samples)
            self._taken += len(samples)
            if self._taken > self.buffer:
                self.now = max(self.now, (self._end - self.buffer) / self.rate)

    def air(self):
        """What was radiated, from the first burst's start on."""
        origin = self._bursts[0][0]
        samples = np.zeros(self._end - origin, np.complex64)
        for first, burst in self._bursts:
            samples[first - origin :][: len(burst)] = burst
        return samples


class StrictHackRF:
    """Sends only whole buffers, and knows neither times nor the end of a burst."""

    BUFFER, QUEUED = 131_072, 15 + 4  # in the driver, and in libhackrf's transfers

    def __init__(self, rate):
        assert rate >= 2e6
        self.rate, self.faults, self._pieces = rate, [], [np.zeros(0, np.complex64)]

    def send(self, samples):
        self._pieces.append(samples)

    def air(self, has_stopped=True):
        """What was radiated, in 8 bits. A stop discards the queue, which may be full."""
        samples = np.concatenate(self._pieces)
        buffers = max(len(samples) // self.BUFFER - self.QUEUED * has_stopped, 0)
        parts = samples[: buffers * self.BUFFER].view(np.float32)
        return (np.trunc(127 * parts) / np.float32(127)).view(np.complex64)
