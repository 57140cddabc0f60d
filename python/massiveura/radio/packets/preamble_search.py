"""The search of a tile for pairs of chirps. The twin is lib/core/packets/preamble_search.cc.

The whitened residual is correlated with both chirps, at a few coarse carriers. That gives two
vectors U[t] and D[t] of M entries, scaled to unit noise. A packet at position t whose carrier is
f above the coarse one has the same channel vector, but for a phase, in U[t - k f] and D[t + k f],
where k is the layout's `chirp_lag`. So for each two peaks that are near enough,

    together = (|U|^2 + |D|^2) / 2 + |U^H D|,        apart = (|U|^2 + |D|^2) / 2 - |U^H D|

`together` is about Gamma(M) in noise, and grows by the preamble's whole energy. `apart` stays noise
for a true pair. It is large where the peaks belong to two packets, and then counts against them.
"""

from __future__ import annotations

import numpy as np
import scipy.fft
import scipy.special

from massiveura.radio.packets import rules
from massiveura.radio.packets.layout import PacketLayout
from massiveura.radio.packets.residual import Residual

CANDIDATE = np.dtype([("position", float), ("carrier", float), ("strength", float)])


def find_preambles(layout: PacketLayout, residual: Residual, starts: np.ndarray) -> np.ndarray:
    """The CANDIDATEs in the tiles that begin at the samples `starts`."""
    found = []
    for start in starts:
        first = start - layout.search_lead
        spectra, held = _whitened_spectra(layout, residual, first)
        for carrier, chirps in zip(layout.carriers, layout.chirp_spectra, strict=True):
            outputs = scipy.fft.ifft(chirps[:, None] * spectra)
            # The outputs' own mean is the noise, so a narrowband signal raises no false alarms.
            noise = np.sum(abs(outputs) ** 2, axis=(1, 2), keepdims=True) / layout.antennas
            if noise.all():
                useful = outputs[..., : layout.tile + 2 * layout.search_lead]
                for up, down, strength in _pairs(layout, useful * np.sqrt(held / noise)):
                    offset = (down - up) / (2 * layout.chirp_lag)
                    found.append((first + (up + down) / 2, carrier + offset, strength))
    return np.array(found, CANDIDATE)


def _whitened_spectra(
    layout: PacketLayout, residual: Residual, first: int
) -> tuple[np.ndarray, float]:
    """The spectra of the samples from `first` on, and how many of those are held."""
    stop = min(first + layout.fft_size, layout.window)
    white = np.zeros((layout.antennas, layout.fft_size), np.complex64)
    for block in range(first // layout.block, -(-stop // layout.block)):
        low, high = max(first, block * layout.block), min(stop, (block + 1) * layout.block)
        whitener = residual.whiteners[block].astype(np.complex64)
        white[:, low - first : high - first] = whitener @ residual.samples[:, low:high]
    return scipy.fft.fft(white), float(residual.held[first:stop].sum())


def _pairs(layout: PacketLayout, outputs: np.ndarray) -> list[tuple[int, int, float]]:
    """The places of the rising and the falling peak, and the strength, of the best pairs."""
    energies = np.sum(abs(outputs) ** 2, axis=1)
    ups, downs = (_peaks(energy, layout.least_peak) for energy in energies)
    rows, columns = np.nonzero(abs(ups[:, None] - downs) <= layout.pair_reach)
    up, down = ups[rows], downs[columns]
    mean = (energies[0, up] + energies[1, down]) / 2
    match = abs(np.einsum("mp,mp->p", outputs[0][:, up].conj(), outputs[1][:, down]))
    together, apart = mean + match, mean - match
    excess = np.maximum(0, apart - layout.usual_apart - rules.APART_SHARE * together)
    strength = together - rules.APART_PENALTY * excess
    place = (up + down) / 2 - layout.search_lead
    passed = np.flatnonzero((strength > layout.least_pair) & (place >= 0) & (place < layout.tile))
    uses = np.zeros(energies.shape, int)
    chosen: list[tuple[int, int, float]] = []
    for pair in passed[np.argsort(-strength[passed], kind="stable")]:
        peaks = (0, 1), (up[pair], down[pair])
        if uses[peaks].max() < rules.PAIRS_A_PEAK and len(chosen) < rules.MOST_PAIRS:
            uses[peaks] += 1
            chosen.append((up[pair], down[pair], strength[pair]))
    return chosen


def _peaks(energy: np.ndarray, least: float) -> np.ndarray:
    inner = energy[1:-1]
    return 1 + np.flatnonzero((inner > least) & (inner >= energy[:-2]) & (inner > energy[2:]))
