"""Where the signals in a piece lie, and at what rate they send symbols."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from massiveura.recordings.diagnosis.pieces import loudest

# Tuned on noise, and on one to twenty users from 2 to 100 samples a symbol.
_BAND_DEVIATIONS = 6.0
_LINE_PROMINENCE = 14.0  # over the median of the spectrum around it
_WIDTH_DOUBT = 1.45  # how far the symbol rate may be from a band's width, as a factor

# Chosen for the cost.
_ANTENNAS = 4
_BINS = 2048
_LEAST_SEGMENTS = 8
_LEAST_BINS = 6  # of a band: fewer are a tone
_WIDTH_STEP = 1.25
_MOST_BANDS = 3
_SYMBOLS = 8000

_LEAKAGE = 1e-4  # of the peak; derived: above the sidelobes of the pulse, as it is cut off


class Band(NamedTuple):
    """In cycles a sample. The width of a raised-cosine spectrum is its symbol rate."""

    centre: float
    width: float


class SymbolRate(NamedTuple):
    """Samples a symbol, and by what share that may be off."""

    samples_per_symbol: float
    doubt: float


def find_bands(samples: np.ndarray) -> list[Band]:
    """Return the bands that stand out from what lies on both sides of them, the clearest first.

    The mean of n independent powers has a relative deviation of 1 / sqrt(n), so a band of n whose
    flanks are lower by a ratio r scores about log(r) sqrt(n / 3).
    """
    power, averaged = _spectrum(samples)
    bins = len(power)
    if bins < 4 * _LEAST_BINS or not power.any():
        return []
    power = power + _LEAKAGE * power.max()
    totals = np.concatenate([[0], np.cumsum(np.tile(power, 3))])
    centres = np.arange(bins) + bins

    def mean(low: float, high: float) -> np.ndarray:
        first, last = round(low), round(high)
        return np.asarray(totals[centres + last + 1] - totals[centres + first]) / (last - first + 1)

    steps = math.floor(math.log(bins / 2 / _LEAST_BINS, _WIDTH_STEP))
    widths = bins / 2 / _WIDTH_STEP ** np.arange(steps + 1)
    floors = np.array(
        [np.maximum(mean(-1.1 * w, -0.7 * w), mean(0.7 * w, 1.1 * w)) for w in widths]
    )
    floors[0] = mean(0.7 * widths[0], 1.3 * widths[0])  # at this width the two flanks are one
    # The lower half counts, so that a strong narrow band does not pass for a wide one.
    tops = np.array([np.minimum(mean(-w / 2, 0), mean(0, w / 2)) for w in widths])
    scores = np.log(tops / floors) * np.sqrt(widths * averaged / 3)[:, None]
    bands: list[Band] = []
    while len(bands) < _MOST_BANDS and scores.max() > _BAND_DEVIATIONS:
        row, centre = np.unravel_index(scores.argmax(), scores.shape)
        bands.append(_measured(power - floors[row, centre], int(centre), float(widths[row])))
        apart = abs(wrapped(np.arange(bins) / bins - bands[-1].centre)) * bins
        scores[apart < (widths[:, None] + bands[-1].width * bins) / 2] = 0
    return bands


def wrapped(cycles: np.ndarray | float) -> np.ndarray:
    """Take frequencies to the range of +-1/2 cycle a sample."""
    return np.asarray((cycles + 0.5) % 1 - 0.5)


def _spectrum(samples: np.ndarray) -> tuple[np.ndarray, float]:
    """Welch's estimate without its tones, and how many independent powers each bin averages."""
    bins = min(_BINS, 1 << max(len(samples) // _LEAST_SEGMENTS, 1).bit_length() - 1)
    streams = levelled(samples, _ANTENNAS)
    segments = streams[:, : len(samples) // bins * bins].reshape(-1, bins)
    power = np.sum(np.abs(fft.fft(segments * np.hanning(bins).astype("f"))) ** 2, 0, float)
    smooth = np.median([np.roll(power, shift) for shift in range(-4, 5)], axis=0)
    return np.where(power > 3 * smooth, smooth, power), len(segments) / 2


def levelled(samples: np.ndarray, most: int) -> np.ndarray:
    """Return up to `most` antennas that are not silent, as rows of mean 0 and power 1."""
    streams = np.ascontiguousarray(samples[:, : 2 * most].T)
    streams = streams - streams.mean(axis=1, keepdims=True)
    parts = streams.view(np.float32)
    power = np.einsum("mt,mt->m", parts, parts) / len(samples)
    live = np.flatnonzero(power > 0)[:most]
    return np.asarray(streams[live] * power[live, None] ** -0.5)


def _measured(excess: np.ndarray, centre: int, width: float) -> Band:
    """The centroid of the power above the floor, and its total over that of the flat top."""
    middle = float(centre)
    for _ in range(3):
        reach = min(round(0.9 * width), len(excess) // 2)
        places = np.arange(-reach, reach + 1) + round(middle)
        values = excess.take(places, mode="wrap")
        top = values[abs(places - middle) <= max(0.3 * width, 1)].mean()
        if min(top, values.sum()) <= 0:
            break
        middle = float(np.clip(places @ values / values.sum(), places[0], places[-1]))
        width = float(np.clip(values.sum() / top, width / _WIDTH_STEP, width * _WIDTH_STEP))
    return Band(float(wrapped(middle / len(excess))), width / len(excess))


def baseband(samples: np.ndarray, band: Band, antennas: int, keep: float) -> np.ndarray:
    """Return antennas as rows, filtered to `band` and resampled to `keep` times its width."""
    length = fft.next_fast_len(len(samples))
    spectra = fft.fft(samples[:, :antennas].T - samples[:, :antennas].mean(axis=0)[:, None], length)
    size = min(fft.next_fast_len(round(keep * band.width * length)), length)
    offsets = np.rint(fft.fftfreq(size) * size).astype(int)
    kept = spectra.take(offsets + round(band.centre * length), axis=1, mode="wrap")
    kept[:, abs(offsets) > 0.75 * band.width * length] = 0
    return np.asarray(fft.ifft(kept))


def symbol_rate(samples: np.ndarray, band: Band) -> SymbolRate | None:
    """Measure the line that the power of shaped pulses has at the symbol rate, if it is clear."""
    samples = loudest(samples, _SYMBOLS / band.width)
    streams = baseband(samples, band, 2 * _ANTENNAS, keep=4)
    span = fft.next_fast_len(len(samples))
    power = np.abs(streams) ** 2
    padding = 8  # so that the peak needs no interpolation
    spectra = fft.rfft(power - power.mean(axis=1, keepdims=True), padding * power.shape[1])
    # Users who share their timing add up over the antennas; others only in power.
    lines = (np.abs(spectra.sum(axis=0)) ** 2, np.sum(np.abs(spectra) ** 2, axis=0))
    low, high = (round(padding * span * band.width * f) for f in (1 / _WIDTH_DOUBT, _WIDTH_DOUBT))
    bars = (1.5 * _LINE_PROMINENCE, 1 + _LINE_PROMINENCE / math.sqrt(len(streams)))
    for line, bar in zip(lines, bars, strict=True):
        near = line[low:high]
        if len(near) > 8 * padding and near.max() > bar * np.median(near):
            cycles = (low + int(near.argmax())) / padding
            return SymbolRate(span / cycles, 1 / cycles)
    return None
