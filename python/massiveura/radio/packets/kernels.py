"""The four heavy steps of the packet branch, in the C++ core or in NumPy."""

from __future__ import annotations

import numpy as np

from massiveura import backend as backends
from massiveura.radio.packets import cancellation, demodulation, preamble_search, whitening
from massiveura.radio.packets.cancellation import Fits
from massiveura.radio.packets.demodulation import Decoded, SearchRules
from massiveura.radio.packets.layout import PacketLayout
from massiveura.radio.packets.preamble_search import CANDIDATE, PairRules
from massiveura.radio.packets.residual import Residual
from massiveura.receivers.coherent.search import native_bank


class PacketKernels:
    """Runs each step in NumPy. The modules that it calls explain them."""

    def __init__(self, layout: PacketLayout) -> None:
        self.layout = layout
        self.pair_rules = PairRules.for_antennas(layout.antennas)

    def whiten(self, residual: Residual, blocks: np.ndarray) -> None:
        whitening.whiten(self.layout, residual, blocks)

    def find_preambles(self, residual: Residual, starts: np.ndarray) -> np.ndarray:
        return preamble_search.find_preambles(self.layout, self.pair_rules, residual, starts)

    def demodulate(
        self, residual: Residual, positions: np.ndarray, carriers: np.ndarray, rules: SearchRules
    ) -> Decoded:
        return demodulation.demodulate(self.layout, rules, residual, positions, carriers)

    def cancel(self, residual: Residual, packets: np.ndarray, undo: bool = False) -> Fits:
        return cancellation.cancel(self.layout, residual, packets, undo)


class NativePacketKernels(PacketKernels):
    """The same steps in C++, on all threads. The results do not depend on their number."""

    def __init__(self, layout: PacketLayout, threads: int) -> None:
        super().__init__(layout)
        scheme = layout.scheme
        self._core = backends.native_core().PacketCore(
            layout,
            scheme.preamble,
            np.sqrt(scheme.slot_powers),
            scheme.tree_code.native,
            native_bank(scheme.codebook),
            threads,
        )
        self._least_term = cancellation.least_term_energy(layout.antennas)

    def whiten(self, residual: Residual, blocks: np.ndarray) -> None:
        self._core.whiten(residual, blocks, whitening.LOADING, whitening.SYMBOLS_AN_ANTENNA)

    def find_preambles(self, residual: Residual, starts: np.ndarray) -> np.ndarray:
        return self._core.find_preambles(residual, starts, *self.pair_rules).view(CANDIDATE)

    def demodulate(
        self, residual: Residual, positions: np.ndarray, carriers: np.ndarray, rules: SearchRules
    ) -> Decoded:
        return Decoded(*self._core.demodulate(residual, positions, carriers, *rules))

    def cancel(self, residual: Residual, packets: np.ndarray, undo: bool = False) -> Fits:
        fields = (packets[name] for name in ("position", "carrier", "columns", "terms"))
        rules = (
            self._least_term,
            cancellation.RIDGE,
            cancellation.OTHER_PREAMBLE,
            cancellation.BATCH,
        )
        return Fits(*self._core.cancel(residual, *fields, undo, *rules))


def packet_kernels(layout: PacketLayout, backend: str, threads: int) -> PacketKernels:
    if backend == "native":
        return NativePacketKernels(layout, threads)
    return PacketKernels(layout)
