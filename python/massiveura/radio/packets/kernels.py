"""The heavy work of the packet branch, in the C++ core or in NumPy."""

from __future__ import annotations

import copy

import numpy as np

from massiveura import backend as backends
from massiveura.radio.packets import cancellation, demodulation, peeling, preamble_search, whitening
from massiveura.radio.packets.demodulation import Decoded
from massiveura.radio.packets.judgement import Fits
from massiveura.radio.packets.layout import PacketLayout
from massiveura.radio.packets.ledger import FAILURE, REFUSAL, Departures, Ledger
from massiveura.radio.packets.preamble_search import CANDIDATE
from massiveura.radio.packets.residual import Residual
from massiveura.radio.packets.rules import SearchRules, efforts
from massiveura.receivers.coherent.search import native_bank


class PacketKernels:
    """Runs a step, and its four parts, in NumPy. The modules that it calls explain them."""

    def __init__(self, layout: PacketLayout, threads: int) -> None:
        self.layout, self._ledger = layout, Ledger(layout)

    def peel(self, residual: Residual, max_paths: int | None, seconds: float) -> Departures:
        return peeling.PeelingStep(self, residual, self._ledger, max_paths).run(seconds)

    def copy_ledger(self) -> Ledger:
        """What the steps so far have left for the next."""
        return copy.deepcopy(self._ledger)

    def set_ledger(self, ledger: Ledger) -> None:
        self._ledger = ledger

    def whiten(self, residual: Residual, blocks: np.ndarray) -> None:
        whitening.whiten(self.layout, residual, blocks)

    def find_preambles(self, residual: Residual, starts: np.ndarray) -> np.ndarray:
        return preamble_search.find_preambles(self.layout, residual, starts)

    def demodulate(
        self, residual: Residual, positions: np.ndarray, carriers: np.ndarray, rules: SearchRules
    ) -> Decoded:
        return demodulation.demodulate(self.layout, rules, residual, positions, carriers)

    def cancel(self, residual: Residual, packets: np.ndarray, least_odds: float) -> Fits:
        return cancellation.cancel(self.layout, residual, packets, least_odds)


@backends.native_twin(PacketKernels)
class _NativePacketKernels(PacketKernels):
    """The same in C++, on all threads. The results do not depend on their number.

    The ledger stays in the core. The parts are bound so that each can be held against its twin.
    """

    def __init__(self, layout: PacketLayout, threads: int) -> None:
        super().__init__(layout, threads)
        scheme = layout.scheme
        code = np.sqrt(scheme.slot_powers), scheme.tree_code.native, native_bank(scheme.codebook)
        self._core = backends.native_core().PacketCore(layout, scheme.preamble, *code, threads)

    def peel(self, residual: Residual, max_paths: int | None, seconds: float) -> Departures:
        *left, undecoded, refusals, is_hurried = self._core.peel(
            residual, efforts(self.layout.least_strength, max_paths), seconds
        )
        return Departures._make(
            [*left, undecoded.view(CANDIDATE), refusals.view(REFUSAL), is_hurried]
        )

    def copy_ledger(self) -> Ledger:
        ledger = Ledger(self.layout)
        packets, candidates, failures, ledger.searched_at, ledger.credit = self._core.copy_ledger()
        ledger.candidates, ledger.failures = candidates.view(CANDIDATE), failures.view(FAILURE)
        ledger.packets = np.empty(len(packets[0]), ledger.packets.dtype)
        for field, values in zip(_fields(ledger.packets), packets, strict=True):
            field[:] = values
        return ledger

    def set_ledger(self, ledger: Ledger) -> None:
        tries = ledger.candidates.view(float), ledger.failures.view(float)
        self._core.set_ledger(_fields(ledger.packets), *tries, ledger.searched_at, ledger.credit)

    def whiten(self, residual: Residual, blocks: np.ndarray) -> None:
        self._core.whiten(residual, blocks)

    def find_preambles(self, residual: Residual, starts: np.ndarray) -> np.ndarray:
        return self._core.find_preambles(residual, starts).view(CANDIDATE)

    def demodulate(
        self, residual: Residual, positions: np.ndarray, carriers: np.ndarray, rules: SearchRules
    ) -> Decoded:
        return Decoded(*self._core.demodulate(residual, positions, carriers, rules))

    def cancel(self, residual: Residual, packets: np.ndarray, least_odds: float) -> Fits:
        return Fits(*self._core.cancel(residual, _fields(packets), least_odds))


def packet_kernels(layout: PacketLayout, backend: str, threads: int) -> PacketKernels:
    return backends.kernels(backend).pick(PacketKernels)(layout, threads)


def _fields(table: np.ndarray) -> list[np.ndarray]:
    return [table[name] for name in table.dtype.names]
