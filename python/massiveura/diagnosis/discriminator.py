"""Reads one FSK packet by its frequency alone, whatever its deviation, polarity and bit order.

The packet must stand above the noise, and be the loudest by far while it lasts.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from massiveura.air import gmsk
from massiveura.air.keying import Keying
from massiveura.air.scheme import Scheme
from massiveura.diagnosis import spectrum
from massiveura.diagnosis.pieces import FRAMES_TO_TRY
from massiveura.diagnosis.spectrum import Band

_WIDTHS = (0.8, 1.6, 3.6)  # of the filters, in bit rates; tuned for indices of 0.5, 1 and up to 3
_LEAST_AGREEMENT = 0.6  # of the bits, as a correlation; measured: chance gives 0.35
_SURE_NATS = 40  # chosen: chance passes once in 10^17 places
_COHERENT_BITS = 64  # tuned: with 16, a chip's other filter biases the index by 1 %
_INDICES = np.arange(0.1, 4.1, 0.1)
_REFINEMENTS = (0.02, 0.004, 0.001)  # of that grid
_LARGEST_INDEX = 3.5  # measured: most that pass the widest filter come out near 4
_NEAR = 0.45  # bit rates; derived: an index that is wrong by 1 leaves lines a half away
_LINE_MARGIN = 4  # chosen: of the carrier's line over all others

# Chosen for the cost.
_ANTENNAS = 8
_STEPS = 4  # a bit, at which a packet may begin
_PADDING = 2  # of a spectrum
_MOST_ENTRIES = 1 << 21  # of a codebook


@dataclass(frozen=True)
class ReadPacket:
    """The `index` is negative if a 1 was the lower frequency. `carrier` is in cycles a sample."""

    payload: bytes
    is_lowest_bit_first: bool
    index: float
    carrier: float


def read_packet(
    samples: np.ndarray, scheme: Scheme, samples_per_bit: float, centre: float
) -> ReadPacket | None:
    """Read the loudest packet near `centre` cycles a sample, if its parity leaves no doubt."""
    length = scheme.frame_length * samples_per_bit
    if len(samples) < length or scheme.codebook.size * scheme.slot_length > _MOST_ENTRIES:
        return None
    bands = [Band(centre, width / samples_per_bit) for width in _WIDTHS]
    samples = spectrum.loudest_in(samples, bands[1], length, (FRAMES_TO_TRY - 1) / 2 * length)
    filtered = [_filtered(samples, band, samples_per_bit) for band in bands]
    for turns in (_turns(*each) for each in filtered):
        for is_reversed in (False, True):
            order = np.arange(scheme.frame_length) ^ (7 * is_reversed)
            start, sign = _find_preamble(turns, scheme, order)
            own = turns[start::_STEPS][: scheme.frame_length]
            if payload := _proven_payload(sign * (own - own.mean())[order], scheme):
                streams, times = filtered[-1]
                bits = _bits(scheme, payload)[order]
                rough = own.mean() / (2 * np.pi)
                if found := _measure(streams, times - start / _STEPS, bits, sign, rough):
                    carrier = float(spectrum.wrapped(centre + found[1] / samples_per_bit))
                    return ReadPacket(payload, is_reversed, found[0], carrier)
    return None


def _bits(scheme: Scheme, payload: bytes) -> np.ndarray:
    return gmsk.bits_of(scheme.encode([payload])[0])


def _filtered(
    samples: np.ndarray, band: Band, samples_per_bit: float
) -> tuple[np.ndarray, np.ndarray]:
    """The antennas' streams within a band, as rows, and the time of each value in bits."""
    streams = spectrum.baseband(samples, band, _ANTENNAS, keep=3)
    bits = fft.next_fast_len(len(samples)) / samples_per_bit
    return streams, np.linspace(0, bits, streams.shape[1], endpoint=False)


def _turns(streams: np.ndarray, times: np.ndarray) -> np.ndarray:
    """By how much the phase turns within a bit, from each step on."""
    steps = np.angle(np.sum(streams[:, 1:] * streams[:, :-1].conj(), axis=0))
    phases = np.cumsum(np.append(0, steps), dtype=float)
    phases = np.interp(np.arange(0, times[-1] + 1, 1 / _STEPS), times, phases)
    return np.asarray(phases[_STEPS:] - phases[:-_STEPS])


def _find_preamble(turns: np.ndarray, scheme: Scheme, order: np.ndarray) -> tuple[int, float]:
    """The step at which the turns correlate best with its bits in `order`, and with which sign."""
    size, starts = scheme.preamble_length, len(turns) - _STEPS * (scheme.frame_length - 1)
    # It has as many ones as zeros, so the carrier drops out.
    pattern = gmsk.bits_of(scheme.preamble)[order[:size]] - 0.5

    def sliding(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        count = fft.next_fast_len(len(values), real=True)
        spread = fft.rfft(np.kron(weights, np.arange(_STEPS) == 0), count)
        return np.asarray(fft.irfft(fft.rfft(values, count) * spread.conj(), count)[:starts])

    even = np.full(size, 1 / size)
    variances = sliding(turns**2, even) - sliding(turns, even) ** 2
    correlations = sliding(turns, pattern) / np.sqrt(variances + 1e-9)
    start = int(np.argmax(abs(correlations)))
    return start, float(np.sign(correlations[start]))


def _proven_payload(turns: np.ndarray, scheme: Scheme) -> bytes | None:
    """Decode each slot alone from its bits' `turns`, which are positive for a 1.

    Of n random bits, the share that agrees with one of 2^B packets passes (1 + r) / 2 with a
    probability below 2^B exp(-n r^2 / 2).
    """
    slots = turns[scheme.preamble_length :].reshape(scheme.slots, -1)
    limit = np.median(abs(turns))  # noise can add a whole cycle to a turn
    book = gmsk.bits_of(scheme.codebook.matrix().T) - 0.5
    columns = np.argmax(np.clip(slots, -limit, limit) @ book.T, axis=1)
    (payload,) = scheme.payloads(columns[None])
    if (scheme.columns([payload]) != columns).any():
        return None
    agreement = 2 * np.mean(_bits(scheme, payload) == (turns > 0)) - 1
    chance = math.sqrt(2 * (scheme.payload_bits * math.log(2) + _SURE_NATS) / len(turns))
    return payload if agreement > max(chance, _LEAST_AGREEMENT) else None


def _measure(
    streams: np.ndarray, times: np.ndarray, bits: np.ndarray, sign: float, rough_carrier: float
) -> tuple[float, float] | None:
    """The index and the carrier in cycles a bit, if they are clear. The `bits` begin at time 0.

    Noise and the filter shrink the turns. So take the index whose waveform, once it is taken off,
    leaves the strongest line. One that is wrong by a whole number leaves several.
    """
    spacing, inside = times[1] - times[0], np.flatnonzero((times >= 0) & (times < len(bits)))
    size = round(_COHERENT_BITS / spacing)
    inside = inside[: len(inside) // size * size].reshape(-1, size)
    symbols, pieces = gmsk.symbols_of(bits), streams[:, inside]
    frequencies = fft.fftfreq(_PADDING * size, spacing)
    is_near = abs(frequencies - rough_carrier) < _NEAR

    def left_by(index: float) -> np.ndarray:
        bare = pieces * Keying(index).wave(symbols, times[inside]).conj()
        return np.asarray(np.sum(abs(fft.fft(bare, _PADDING * size)) ** 2, axis=(0, 1)))

    def best_of(indices: np.ndarray) -> float:
        return float(max(indices, key=lambda each: left_by(each)[is_near].max(initial=0)))

    index = best_of(sign * _INDICES)
    for step in _REFINEMENTS:
        index = best_of(index + step * np.arange(-3, 4))
    power = left_by(index)
    line = np.argmax(power * is_near)
    others = power[abs(frequencies - frequencies[line]) > _NEAR]
    is_clear = power[line] > _LINE_MARGIN * others.max() and abs(index) < _LARGEST_INDEX
    return (index, float(frequencies[line])) if is_clear else None
