"""What both branches take out of a stretch of samples: pulses, tones and narrow signals.

Each fills a small part of the time or of the band, so even one antenna can do without that part.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from massiveura.radio.frontend.tones import remove_tones

_PULSE = 16.0  # times the median power; derived: noise passes it once in 65,000 samples
_PULSE_SKIRT = 3  # samples on each side; chosen: the decimator rings about that long
_LONGEST_BLOCK, _SHORTEST_BLOCK = 128, 32  # chosen: a pulse must fill less than half of one

_OWN_LINE = 16.0  # times a repeating signal's mean line; derived: passed once in 3000

_SEGMENT = 256  # samples; chosen: bins of under 1 % of the symbol rate
_FEWEST_SEGMENTS = 6  # chosen: with fewer, a strong packet's chirp would pass for steady
_STEADY = 0.7  # the quantile over time; chosen: a signal must be on for a third of the stretch
# Each bin's neighbours. Chosen: a narrow signal then fills under a quarter of the symbol rate.
_AROUND = (np.arange(_SEGMENT)[:, None] + np.arange(-32, 33)) % _SEGMENT
_NARROW, _SKIRT = 6.0, 2.0  # times the neighbours; derived: noise passes 6 in under 1e-8 of bins
_MOST_ANTENNAS = 2  # chosen: more null such a signal at less cost, and distort no strong user


@dataclass(frozen=True)
class Cleaner:
    """Its settings for one kind of signal.

    Attributes:
        shortest: The samples of the shortest wanted signal.
        most_tones: Beside DC. With 0 the signal itself may repeat, so it notches nothing, and
            leaves a DC that may be one of the signal's own lines.
        is_thorough: As for `remove_tones`.
    """

    shortest: int
    most_tones: int
    is_thorough: bool

    def clean(self, samples: np.ndarray, held: np.ndarray, backend: str) -> np.ndarray:
        """Work on (antennas, time) samples in place. Returns which of the `held` are left."""
        block = min(self.shortest // 2, _LONGEST_BLOCK)
        held = blank_pulses(samples, held, block)
        if self.most_tones or _dc_share(samples, held) > _OWN_LINE / self.shortest:
            remove_tones(samples, held, self.most_tones, self.is_thorough, backend)
        if self.most_tones and len(samples) <= _MOST_ANTENNAS and notch(samples):
            samples *= held
            return blank_pulses(samples, held, block)  # the notch rings at the ends and at holes
        return held


def blank_pulses(samples: np.ndarray, held: np.ndarray, block: int) -> np.ndarray:
    """Zero what stands far above the blocks around it, and return which samples are still held.

    A wanted signal is at least two blocks long, so it raises the median of a block near its ends.
    """
    if block < _SHORTEST_BLOCK:
        return held
    parts = samples.view(np.float32)
    squares = np.einsum("mt,mt->t", parts, parts)
    powers = squares[0::2] + squares[1::2]
    if (powers < powers.max() / _PULSE).sum() < block // 2:  # so no median is that low
        return held
    blocks = np.resize(powers, (-(-len(powers) // block), block))
    blocks[-1] = powers[-block:] if len(powers) >= block else blocks[-1]
    medians = np.pad(_median(blocks), 1, "edge")
    levels = np.maximum(np.maximum(medians[:-2], medians[2:]), medians[1:-1])
    is_pulse = powers > _PULSE * np.repeat(levels, block)[: len(powers)]
    if not is_pulse.any():
        return held
    is_pulse = np.convolve(is_pulse, np.ones(2 * _PULSE_SKIRT + 1, bool), "same")
    samples[:, is_pulse] = 0
    return held & ~is_pulse


def notch(samples: np.ndarray) -> bool:
    """Weigh steady narrow signals down, in place, as whitening and its matched filter would.

    Returns whether there was any.
    """
    antennas, length = samples.shape
    if length < _FEWEST_SEGMENTS * _SEGMENT:
        return False
    segments = samples[:, : length - length % _SEGMENT].reshape(antennas, -1, _SEGMENT)
    taper = np.hanning(_SEGMENT).astype(np.float32)
    spectra = np.sum(abs(scipy.fft.fft(segments * taper)) ** 2, axis=0)
    rank, mean = math.floor(_STEADY * len(spectra)), spectra.mean(axis=0)
    steady = np.sort(spectra, axis=0)[rank]
    # By the mean over time, so that the notch is shallow where it would distort a strong packet.
    usual = _median(mean[_AROUND])
    peaks = np.flatnonzero((steady > _NARROW * usual) & (steady > _median(mean)))
    # Each segment must show it, or a packet that fills only a few of them would do by chance.
    stands_out = spectra[:, peaks] > _NARROW * _median(spectra[:, _AROUND[peaks]]) / math.log(2)
    if not (stands_out.sum(axis=0) >= len(spectra) - rank).any():
        return False
    gains = np.divide(usual, steady, out=np.ones_like(usual), where=steady > _SKIRT * usual)
    gains = np.minimum(gains, np.minimum(np.roll(gains, 1), np.roll(gains, -1)))
    size = scipy.fft.next_fast_len(length + _SEGMENT)
    bins = np.arange(size) * (_SEGMENT / size)
    response = np.exp(np.interp(bins, np.arange(_SEGMENT), np.log(gains + 1e-9), period=_SEGMENT))
    samples[:] = scipy.fft.ifft(scipy.fft.fft(samples, size) * response.astype("f"))[:, :length]
    return True


def _dc_share(samples: np.ndarray, held: np.ndarray) -> float:
    energy = np.vdot(samples, samples).real * np.count_nonzero(held)
    return float(np.sum(abs(samples.sum(axis=1)) ** 2) / energy) if energy else 0.0


def _median(values: np.ndarray) -> np.ndarray:
    """Along the last axis; several times as fast as NumPy's."""
    middle = values.shape[-1] // 2
    return np.partition(values, middle)[..., middle]
