"""Where the signals in a piece lie, and at what rate they send symbols."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from massiveura.diagnosis.pieces import around_peak

# Tuned on noise, and on one to twenty users from 2 to 100 samples a symbol.
_BAND_DEVIATIONS = 6.0
_LINE_PROMINENCE = 24.0  # over the median of the spectrum around it
_RATE_OVER_WIDTH = (0.65, 1.2)  # devices with their own carriers make a band wider
_PASSBAND_WIDTH = 0.62  # a wider band is noise behind the radio's own filter

# Chosen for the cost.
_ANTENNAS = 8
_BINS = 2048
_LEAST_SEGMENTS = 8
_LEAST_BINS = 6  # of a band: fewer are a tone
_WIDTH_STEP = 1.25
_MOST_BANDS = 3
_SYMBOLS = 8000
_SLOPE_PARTS = 32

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
    totals = np.concatenate([[0], np.cumsum(np.tile(np.log(power), 3))])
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
    tops = np.array([mean(-w / 2, w / 2) for w in widths])
    scores = (tops - floors) * np.sqrt(widths * averaged / 3)[:, None]
    # A loud band's skirt lifts the mean of a far wider stretch beside it, but not its middle.
    middles = np.array([mean(-w / 4, w / 4) for w in widths])
    scores[middles - floors < (tops - floors) / 2] = 0
    bands: list[Band] = []
    while len(bands) < _MOST_BANDS and scores.max() > _BAND_DEVIATIONS:
        row, centre = np.unravel_index(scores.argmax(), scores.shape)
        band = _measured(power - np.exp(floors[row, centre]), int(centre), float(widths[row]))
        if band.width > _PASSBAND_WIDTH:
            scores[widths > bins / 4] = scores[row, centre] = 0
            continue
        bands.append(band)
        apart = abs(wrapped(np.arange(bins) / bins - band.centre)) * bins
        scores[apart < (widths[:, None] + band.width * bins) / 2] = scores[row, centre] = 0
    return bands


def wrapped(cycles: np.ndarray | float) -> np.ndarray:
    """Take frequencies to the range of +-1/2 cycle a sample."""
    return np.asarray((cycles + 0.5) % 1 - 0.5)


def _spectrum(samples: np.ndarray) -> tuple[np.ndarray, float]:
    """Welch's estimate without its tones, and how many independent powers each bin averages."""
    bins = min(_BINS, 1 << max(len(samples) // _LEAST_SEGMENTS, 1).bit_length() - 1)
    streams = levelled(samples, _ANTENNAS)
    powers = _spectrogram(streams, bins)
    power = powers.sum(axis=0, dtype=float)
    smooth = np.median([np.roll(power, shift) for shift in range(-4, 5)], axis=0)
    return np.where(power > 3 * smooth, smooth, power), len(streams) * len(powers) / 2


def _spectrogram(streams: np.ndarray, size: int) -> np.ndarray:
    """The powers of the rows together, as (segments of `size`, bins)."""
    powers, taper = np.zeros((streams.shape[1] // size, size), "f"), np.hanning(size).astype("F")
    for stream in streams:
        spectra = fft.fft(stream[: powers.size].reshape(powers.shape) * taper, overwrite_x=True)
        powers += spectra.real**2 + spectra.imag**2
    return powers


def levelled(samples: np.ndarray, most: int) -> np.ndarray:
    """Return up to `most` antennas that are not silent, as rows of mean 0 and power 1."""
    streams = samples[:, : 2 * most].T.copy()
    streams -= streams.mean(axis=1, keepdims=True)
    parts = streams.view(np.float32)
    power = np.einsum("mt,mt->m", parts, parts) / len(samples)
    live = np.flatnonzero(power > 0)[:most]
    for row, antenna in enumerate(live):  # in place, as a piece is large
        np.multiply(parts[antenna], power[antenna] ** -0.5, out=parts[row])
    return np.asarray(streams[: len(live)])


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


def loudest_in(samples: np.ndarray, band: Band, length: float, margin: float = 0) -> np.ndarray:
    """Return the `length` samples with the most energy in `band`, and `margin` on each side."""
    step = fft.next_fast_len(round(_LEAST_SEGMENTS * _LEAST_BINS / band.width))
    if len(samples) <= max(length + margin, step):
        return samples
    powers = _spectrogram(levelled(samples, _ANTENNAS), step)
    inside = abs(wrapped(fft.fftfreq(step) - band.centre)) <= band.width / 2
    return around_peak(samples, powers[:, inside].sum(axis=1), step, length, margin)


def baseband(samples: np.ndarray, band: Band, antennas: int, keep: float) -> np.ndarray:
    """Return antennas as rows, filtered to `band` and resampled to `keep` times its width."""
    length = fft.next_fast_len(len(samples))
    size = min(fft.next_fast_len(round(keep * band.width * length)), length)
    offsets = np.rint(fft.fftfreq(size) * size).astype(int)
    bins, streams = (offsets + round(band.centre * length)) % length, samples[:, :antennas].T
    kept = np.array([fft.fft(stream - stream.mean(), length)[bins] for stream in streams])
    kept[:, abs(offsets) > 0.75 * band.width * length] = 0
    return np.asarray(fft.ifft(kept, overwrite_x=True))


def _prominence(line: np.ndarray) -> np.ndarray:
    """Each value over the median around it, as the spectrum of the power slopes steeply."""
    if len(line) < _SLOPE_PARTS**2:
        return np.zeros(0)
    parts = np.array_split(np.arange(len(line)), _SLOPE_PARTS)
    medians = [np.log(np.median(line[part]) + 1e-30) for part in parts]
    floor = np.interp(np.arange(len(line)), [part.mean() for part in parts], medians)
    return np.asarray(line / np.exp(floor))


def symbol_rate(samples: np.ndarray, band: Band) -> SymbolRate | None:
    """Measure the line that the power of shaped pulses has at the symbol rate, if it is clear."""
    samples = loudest_in(samples, band, _SYMBOLS / band.width)
    streams = baseband(samples, band, _ANTENNAS, keep=4)
    span = fft.next_fast_len(len(samples))
    power = np.abs(streams) ** 2
    padding = 8  # so that the peak needs no interpolation
    spectra = fft.rfft(power - power.mean(axis=1, keepdims=True), padding * power.shape[1])
    # Users who share their timing add up over the antennas; others only in power.
    lines = (np.abs(spectra.sum(axis=0)) ** 2, np.sum(np.abs(spectra) ** 2, axis=0))
    low, high = (round(padding * span * band.width * f) for f in _RATE_OVER_WIDTH)
    bars = (_LINE_PROMINENCE, _LINE_PROMINENCE / len(streams) ** 0.7)
    for line, bar in zip(lines, bars, strict=True):
        near = _prominence(line[low:high])
        if near.max(initial=0) > bar:
            cycles = (low + int(near.argmax())) / padding
            return SymbolRate(span / cycles, 1 / cycles)
    return None
