"""Known symbols against the residual, piece by piece. The twin is lib/core/packets/window.cc."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from massiveura.radio.packets.layout import PIECE, RATE, TAPS, PacketLayout, rotation
from massiveura.radio.packets.residual import Residual


class Replica(NamedTuple):
    """A waveform from sample `origin` on, as (pieces, taps, PIECE): one copy for each delay."""

    origin: int
    taps: np.ndarray

    @classmethod
    def of(
        cls,
        layout: PacketLayout,
        residual: Residual,
        symbols: np.ndarray,
        position: float,
        carrier: float,
    ) -> Replica:
        return cls.of_wave(residual, *layout.shape(symbols, position, carrier, layout.pulse_tail))

    @classmethod
    def of_wave(cls, residual: Residual, origin: int, wave: np.ndarray) -> Replica:
        wave *= residual.held[origin : origin + len(wave)]
        return cls(origin, np.stack([np.roll(wave, tap).reshape(-1, PIECE) for tap in TAPS], 1))

    @property
    def span(self) -> slice:
        return slice(self.origin, self.origin + PIECE * len(self.taps))

    @property
    def energies(self) -> np.ndarray:
        """Of each piece."""
        return np.sum(abs(self.taps[:, 0]) ** 2, axis=1, dtype=float)

    def correlate(self, samples: np.ndarray) -> np.ndarray:
        """The (pieces, taps, antennas) sums of y conj(w), for the samples y of its span."""
        pieces = samples.reshape(len(samples), -1, PIECE).transpose(1, 2, 0)
        return (self.taps.conj() @ pieces).astype(complex)


def combined(residual: Residual, origin: int, beams: np.ndarray) -> np.ndarray:
    """The stream b^H y from sample `origin` on, for (pieces, antennas) `beams` b."""
    samples = residual.samples[:, origin : origin + len(beams) * PIECE]
    pieces = samples.reshape(len(samples), -1, PIECE)
    return np.einsum("pm,mpn->pn", beams.conj().astype(np.complex64), pieces).ravel()


def matched(
    layout: PacketLayout, stream: np.ndarray, position: float, carrier: float
) -> np.ndarray:
    """The matched filter's output at each symbol, for a stream on the packet's pieces."""
    origin, first, taps = layout.pulse_at(position, layout.pulse_tail)
    symbols = layout.scheme.frame_length
    level = stream * rotation(len(stream), position - origin + symbols - 1, -carrier)
    return np.correlate(level[first:], taps)[::RATE][:symbols]


def floored(matrix: np.ndarray) -> np.ndarray:
    """A sum of blocks' matrices, or the identity if all those blocks were empty."""
    return matrix if matrix.any() else np.eye(len(matrix))
