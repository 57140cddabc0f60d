"""Packets that were on the air and gave no message, told from other systems by their preambles.

Another system's chirp matches ours only for the moment in which their frequencies cross. Ours
matches in every piece, at one phase:

    coherence = |sum of the pieces' correlations|^2 / (pieces * sum of their squares)
"""

from __future__ import annotations

import numpy as np
import scipy.fft

from massiveura.radio.packets.layout import RATE, PacketLayout
from massiveura.radio.packets.preamble_search import CANDIDATE
from massiveura.radio.packets.residual import Residual

_PIECES = 8  # of each chirp; chosen: a crossing then fills one or two
_COHERENT = 0.5  # tuned: ours reach 0.6 and more at the least strength that is asked about
_BALANCE = 0.4  # of the stronger chirp's energy; chosen: a channel changes less in a preamble
_ALIKE = 0.25  # of a chirp's energy; chosen: another that differs by less is the same again
_FARTHEST = 0.6  # of the symbol rate; derived: beyond it, the front end passes too little


def preamble_share(
    layout: PacketLayout, residual: Residual, position: float, carrier: float, noise: float
) -> float:
    """Its share of what passes `noise` from its direction, or 0 unless both chirps are ours."""
    preamble = layout.scheme.preamble
    origin, wave = layout.shape(preamble, position, carrier)
    first, count = round(position), RATE * len(preamble) // (2 * _PIECES) * (2 * _PIECES)
    if first < 0 or first + count > layout.window:
        return 0.0
    heard = residual.samples[:, first:][:, :count]
    products = heard * wave[first - origin :][:count].conj()
    pieces = products.reshape(layout.antennas, 2, _PIECES, -1).sum(axis=3, dtype=complex)
    white = np.tensordot(residual.whiteners[(first + count // 2) // layout.block], pieces, 1)
    sums = white.sum(axis=2)
    along = np.einsum("mc,mcp->cp", sums.conj(), white)  # each chirp in its own direction
    coherent, total = abs(along.sum(axis=1)) ** 2, _PIECES * np.sum(abs(along) ** 2, axis=1)
    # One chirp alone makes a candidate, as do those of two packets that were cancelled since.
    weaker, stronger = np.sort(np.sum(abs(sums) ** 2, axis=0)) / (count / 2)
    if weaker < max(_BALANCE * stronger, (layout.least_strength + layout.antennas) / 2):
        return 0.0
    if (coherent <= _COHERENT * total).any():
        return 0.0
    channel = pieces[:, 0].sum(axis=1) / (count / 2)
    power = np.vdot(channel, channel).real
    excess = np.mean(abs(channel.conj() @ heard) ** 2) / power - noise
    return float(power / max(excess, power))


def chirps_go_on(layout: PacketLayout, residual: Residual, position: float, carrier: float) -> bool:
    """Whether the falling chirp soon comes again, as in LoRa or a radar, where ours has slots."""
    preamble = layout.scheme.preamble
    origin, wave = layout.shape(preamble, position, carrier)
    length = RATE * len(preamble) // 2
    first = round(position) + length
    chirp, heard = wave[first - origin :][:length], residual.samples[:, first:][:, : 4 * length]
    spectra = scipy.fft.fft(heard) * scipy.fft.fft(chirp, heard.shape[1]).conj()
    outputs = scipy.fft.ifft(spectra)[:, : heard.shape[1] - length + 1]
    # Another device's chirp comes by another channel, but for a phase.
    channel, later = outputs[:, 0], outputs[:, length // 2 :]
    energy = np.vdot(channel, channel).real
    differences = energy + np.sum(abs(later) ** 2, axis=0) - 2 * abs(channel.conj() @ later)
    return bool((differences < _ALIKE * energy).any())


def widest_pair(layout: PacketLayout, residual: Residual) -> np.ndarray:
    """The CANDIDATE of the oldest tile's strongest chirps, at any carrier that may get through.

    A carrier offset moves the two chirps' peaks apart, and only lowers them slowly.
    """
    middle, reach = len(layout.carriers) // 2, round(2 * _FARTHEST * layout.chirp_lag)
    first = max(layout.tile_start(0) - reach // 2, 0)
    samples = residual.samples[:, first:][:, : layout.fft_size]
    whitener = residual.whiteners[(layout.tile_start(0) + layout.tile // 2) // layout.block]
    spectra = scipy.fft.fft(whitener.astype(np.complex64) @ samples, layout.fft_size)
    outputs = scipy.fft.ifft(layout.chirp_spectra[middle][:, None] * spectra)
    rising, falling = np.sum(abs(outputs) ** 2, axis=1)
    usual = np.mean(rising + falling) / (2 * layout.antennas)
    up = int(rising[: layout.tile + reach].argmax())
    low = max(up - reach, 0)
    down = low + int(falling[low : up + reach].argmax())
    carrier = layout.carriers[middle] + (down - up) / (2 * layout.chirp_lag)
    position, strength = first + (up + down) / 2, min(rising[up], falling[down]) / (usual or 1)
    is_in_tile = layout.tile_start(0) <= position < layout.tile_start(1)
    return np.array([(position, carrier, strength)] * is_in_tile, CANDIDATE)
