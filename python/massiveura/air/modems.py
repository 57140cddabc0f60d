"""The modulations: what each sends before the slots, under which pulse, and what it cannot send."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from massiveura import checks
from massiveura.air import gmsk, preamble
from massiveura.air.codebook import MSK
from massiveura.air.pulse import root_raised_cosine

if TYPE_CHECKING:
    from massiveura.air.scheme import Scheme


class Modem:
    """Any complex symbols under a root raised cosine, as a software radio sends them."""

    name = "linear"
    codebook = "dft"  # unless another is asked for
    sweep = preamble.SWEEP
    is_keyed = False  # whether the frequency is keyed, so that each device has its own index

    def check(self, scheme: Scheme) -> None:
        """Refuse a scheme that cannot be sent."""

    def preamble(self, length: int) -> np.ndarray:
        return self.chirps(length)

    def chirps(self, length: int) -> np.ndarray:
        """The ideal chirps, which the preamble follows as well as it can."""
        return preamble.chirp_pair(length, self.sweep)

    def pulse(self, time: np.ndarray, rolloff: float) -> np.ndarray:
        """The matched filter, of unit energy, at `time` symbols from its peak."""
        return root_raised_cosine(time, rolloff)


class GmskModem(Modem):
    """Bytes from an FSK chip."""

    name = "gmsk"
    codebook = MSK
    sweep = gmsk.SWEEP
    is_keyed = True

    def check(self, scheme: Scheme) -> None:
        if not scheme.preamble_length:
            raise ValueError("gmsk is sent as packets, so it needs a preamble_length")
        if scheme.codebook.kind != MSK:
            raise ValueError(
                f"an FSK chip cannot send a {scheme.codebook.kind} codebook: leave `codebook` out"
            )
        if scheme.preamble_length % 8 or scheme.slot_length % 8:
            raise ValueError(
                "an FSK chip sends whole bytes, so preamble_length and slot_length must be "
                f"multiples of 8, not {scheme.preamble_length} and {scheme.slot_length}"
            )
        if set(scheme.slot_powers) != {1.0}:
            raise ValueError("an FSK chip sends at one power, so slot_powers must be 'flat'")

    def preamble(self, length: int) -> np.ndarray:
        rising = gmsk.chirp_bits(length // 2)
        return gmsk.symbols_of(np.concatenate([rising, 1 - rising])).astype(np.complex64)

    def pulse(self, time: np.ndarray, rolloff: float) -> np.ndarray:
        return gmsk.main_pulse(time)


MODEMS = {modem.name: modem for modem in (Modem(), GmskModem())}


def modem_of(modulation: str) -> Modem:
    return MODEMS[checks.choice("modulation", modulation, MODEMS)]
