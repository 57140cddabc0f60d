"""The heavy work of the packet branch, in the C++ core or in NumPy."""

from __future__ import annotations

import numpy as np

from massiveura import backend as backends
from massiveura.radio.packets import cancellation, demodulation, peeling, preamble_search, whitening
from massiveura.radio.packets.cancellation import Action, Fits
from massiveura.radio.packets.demodulation import Decoded, SearchRules
from massiveura.radio.packets.layout import PacketLayout
from massiveura.radio.packets.ledger import FAILURE, Departures, Ledger
from massiveura.radio.packets.preamble_search import CANDIDATE, PairRules
from massiveura.radio.packets.residual import Residual
from massiveura.receivers.coherent.search import native_bank


class PacketKernels:
    """Runs a step, and its four parts, in NumPy. The modules that it calls explain them."""

    def __init__(self, layout: PacketLayout, threads: int) -> None:
        self.layout = layout
        self.pair_rules = PairRules.for_antennas(layout.antennas)

    def peel(self, residual: Residual, ledger: Ledger, max_paths: int | None) -> Departures:
        return peeling.PeelingStep(self, residual, ledger, max_paths).run()

    def whiten(self, residual: Residual, blocks: np.ndarray) -> None:
        whitening.whiten(self.layout, residual, blocks)

    def find_preambles(self, residual: Residual, starts: np.ndarray) -> np.ndarray:
        return preamble_search.find_preambles(self.layout, self.pair_rules, residual, starts)

    def demodulate(
        self, residual: Residual, positions: np.ndarray, carriers: np.ndarray, rules: SearchRules
    ) -> Decoded:
        return demodulation.demodulate(self.layout, rules, residual, positions, carriers)

    def cancel(self, residual: Residual, packets: np.ndarray, action: Action = Action.FIT) -> Fits:
        return cancellation.cancel(self.layout, residual, packets, action)


class NativePacketKernels(PacketKernels):
    """The same in C++, on all threads. The results do not depend on their number.

    The receiver calls only `peel`. The parts are bound so that each can be held against its twin.
    """

    def __init__(self, layout: PacketLayout, threads: int) -> None:
        super().__init__(layout, threads)
        scheme, least_term = layout.scheme, cancellation.least_term_energy(layout.antennas)
        self._core = backends.native_core().PacketCore(
            layout,
            scheme.preamble,
            np.sqrt(scheme.slot_powers),
            scheme.tree_code.native,
            native_bank(scheme.codebook),
            (whitening.LOADING, whitening.SYMBOLS_AN_ANTENNA),
            self.pair_rules,
            (least_term, cancellation.RIDGE, cancellation.OTHER_PREAMBLE, cancellation.BATCH),
            threads,
        )

    def peel(self, residual: Residual, ledger: Ledger, max_paths: int | None) -> Departures:
        packets, candidates, failures, ledger.searched_at, departing, undecoded = self._core.peel(
            residual,
            _fields(ledger.packets),
            ledger.candidates.view(float),
            ledger.failures.view(float),
            ledger.searched_at,
            peeling.efforts(self.pair_rules.least_strength, max_paths),
        )
        ledger.candidates, ledger.failures = candidates.view(CANDIDATE), failures.view(FAILURE)
        ledger.packets = np.empty(len(packets[0]), ledger.packets.dtype)
        for field, values in zip(_fields(ledger.packets), packets, strict=True):
            field[:] = values
        return Departures._make([*departing, undecoded.view(CANDIDATE)])

    def whiten(self, residual: Residual, blocks: np.ndarray) -> None:
        self._core.whiten(residual, blocks)

    def find_preambles(self, residual: Residual, starts: np.ndarray) -> np.ndarray:
        return self._core.find_preambles(residual, starts).view(CANDIDATE)

    def demodulate(
        self, residual: Residual, positions: np.ndarray, carriers: np.ndarray, rules: SearchRules
    ) -> Decoded:
        return Decoded(*self._core.demodulate(residual, positions, carriers, rules))

    def cancel(self, residual: Residual, packets: np.ndarray, action: Action = Action.FIT) -> Fits:
        return Fits(*self._core.cancel(residual, _fields(packets), action.value))


backends.native_twin(PacketKernels)(NativePacketKernels)


def packet_kernels(layout: PacketLayout, backend: str, threads: int) -> PacketKernels:
    return backends.kernels(backend).pick(PacketKernels)(layout, threads)


def _fields(table: np.ndarray) -> list[np.ndarray]:
    return [table[name] for name in table.dtype.names]
