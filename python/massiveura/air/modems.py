"""The modulations: what each sends before the slots, under which pulse, and what it cannot send."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from massiveura import checks
from massiveura.air import gmsk, preamble
from massiveura.air.codebook import MSK
from massiveura.air.keying import Keying
from massiveura.air.pulse import ROLLOFF, root_raised_cosine
from massiveura.air.pulse_train import Pulse, pulse_train

if TYPE_CHECKING:
    from massiveura.air.scheme import Scheme


class Modem:
    """Any complex symbols under a root raised cosine, as a software radio sends them."""

    name = "linear"
    codebook = "dft"  # unless another is asked for
    sweep = preamble.SWEEP
    is_keyed = False  # whether the frequency is keyed, so that each device has its own index
    flat_width = 1.0  # the power over the density at the top of the spectrum, in symbol rates

    def check(self, scheme: Scheme) -> None:
        """Refuse a scheme that cannot be sent."""

    def check_waveform(self, samples_per_symbol: float, rolloff: float) -> None:
        """Refuse samples that cannot hold it."""

    def bandwidth(self, rolloff: float) -> float:
        """What holds 99.8 % of the power or more, over the symbol rate."""
        return 1 + rolloff

    def preamble(self, length: int) -> np.ndarray:
        return self.chirps(length)

    def chirps(self, length: int) -> np.ndarray:
        """The ideal chirps, which the preamble follows as well as it can."""
        return preamble.chirp_pair(length)

    def pulse(self, time: np.ndarray, rolloff: float) -> np.ndarray:
        """The matched filter, of unit energy, at `time` symbols from its peak."""
        return root_raised_cosine(time, rolloff)

    def wave(
        self, symbols: np.ndarray, times: np.ndarray, rolloff: float, keying: Keying
    ) -> np.ndarray:
        """What a device sends, at `times` symbols from the first one's peak."""
        return pulse_train(symbols, times, _linear_pulse(rolloff))


class GmskModem(Modem):
    """Bytes from an FSK chip."""

    name = "gmsk"
    codebook = MSK
    sweep = gmsk.SWEEP
    is_keyed = True
    flat_width = 0.6  # measured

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
        patterns = math.comb(scheme.slot_length, scheme.slot_length // 2)
        if patterns < scheme.codebook.size:
            raise ValueError(
                f"a slot of {scheme.slot_length} bits, half of them ones, has only {patterns} "
                f"patterns for {scheme.codebook.size} columns: raise `slot_length`"
            )
        if set(scheme.slot_powers) != {1.0}:
            raise ValueError("an FSK chip sends at one power, so slot_powers must be 'flat'")

    def check_waveform(self, samples_per_symbol: float, rolloff: float) -> None:
        if samples_per_symbol == 1:
            raise ValueError("an FSK signal needs `samples_per_symbol` of 2 or more, not 1")
        if rolloff != ROLLOFF:
            raise ValueError("an FSK signal has no roll-off: leave `rolloff` at its default")

    def bandwidth(self, rolloff: float) -> float:
        return 1.21  # measured on the nominal waveform

    def preamble(self, length: int) -> np.ndarray:
        rising = gmsk.chirp_bits(length // 2)
        return gmsk.symbols_of(np.concatenate([rising, 1 - rising])).astype(np.complex64)

    def chirps(self, length: int) -> np.ndarray:
        rising = np.exp(0.5j * np.pi * gmsk.chirp_phases(length // 2)[:-1])
        return np.concatenate([rising, rising.conj()]).astype(np.complex64)

    def pulse(self, time: np.ndarray, rolloff: float) -> np.ndarray:
        return gmsk.main_pulse(time)

    def wave(
        self, symbols: np.ndarray, times: np.ndarray, rolloff: float, keying: Keying
    ) -> np.ndarray:
        return keying.wave(symbols, times)


@functools.lru_cache(maxsize=4)
def _linear_pulse(rolloff: float) -> Pulse:
    """The same object each time, since `pulse_train` keeps a table for it."""
    return functools.partial(root_raised_cosine, rolloff=rolloff)


MODEMS = {modem.name: modem for modem in (Modem(), GmskModem())}


def modem_of(modulation: str) -> Modem:
    return MODEMS[checks.choice("modulation", modulation, MODEMS)]
