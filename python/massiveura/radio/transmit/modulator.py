"""Payloads to the waveform of one radio, which may play many users."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence, Sized
from fractions import Fraction
from typing import Any

import numpy as np

from massiveura import checks
from massiveura.air.codebook import Codebook
from massiveura.air.keying import Keying
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.phasors import phasors
from massiveura.pilot_traffic import GainsDb
from massiveura.radio.transmit.mixer import UserMixer
from massiveura.radio.transmit.shaping import PulseShaper, crest_factor, tuned
from massiveura.radio.waveform import PULSE_SPAN, Waveform

GAP_SYMBOLS = 64  # chosen to outlast a radio's filters, at 3 % of a packet of `aloha`
CARRIER_SPREAD = 0.05  # derived: half of a receiver's default range; the radio gets the rest
MAX_CARRIER_SPREAD = 0.25  # derived: a receiver's widest range
_ROUNDING_ROOM = 1 - 1e-6  # derived: keeps single-precision rounding from passing the peak


class FrameModulator:
    """Frames back to back, a period each. The users of a frame share its timing and carrier.

    With a `peak`, each user keeps the power that leaves room for the mixer's `users`, and a rare
    frame that could pass it is scaled down as a whole. Without one, a gain of 0 dB is power 1.
    """

    def __init__(self, mixer: UserMixer, peak: float | None) -> None:
        waveform = mixer.waveform
        self.period = mixer.scheme.frame_length * Fraction(waveform.samples_per_symbol)
        self._mixer, self._shaper = mixer, PulseShaper(waveform)
        self._symbol_limit = math.inf if peak is None else peak / crest_factor(waveform)
        usual_peak = mixer.usual_peak(mixer.users + waveform.beacon)
        self._gain = 1.0 if peak is None else self._symbol_limit / usual_peak

    def send(self, frames: Sequence[Sequence[bytes]], first: int) -> Iterator[np.ndarray]:
        """Yield the (time, channels) samples of the periods from `first` on, in one piece."""
        mixed = (self._mixer.mix(payloads, number) for number, payloads in enumerate(frames, first))
        yield self._shaper.shape(np.concatenate([*map(self._levelled, mixed)]))

    def preview(self, payloads: Sequence[bytes], number: int, samples: int) -> np.ndarray:
        """The first `samples` that period `number` would have, if it were sent next."""
        symbols = self._levelled(self._mixer.mix(payloads, number))
        needed = math.ceil(samples / self._mixer.waveform.samples_per_symbol) + 1
        return copy.copy(self._shaper).shape(symbols[:needed])[:samples]

    def _levelled(self, symbols: np.ndarray) -> np.ndarray:
        return min(self._gain, self._symbol_limit / (float(abs(symbols).max()) or 1.0)) * symbols

    def flush(self) -> np.ndarray:
        """Return what reaches past the last period, and start afresh."""
        # The tail of pilots fills whole slots, so that what follows it stays on their grid.
        multiple = self._mixer.scheme.slot_length if self._mixer.has_pilots else 1
        return self._shaper.flush(multiple).reshape(-1, self._mixer.channels)


class PacketModulator:
    """Packets with silence between them. A period is a packet, its pulses' tail and a gap.

    A radio of one user sends at the start of a period, on its own carrier. In a crowd, user k sends

        h_k x_k(t - t_k) exp(j (2 pi f_k t + phi_k))

    with the start t_k uniform over the period, f_k uniform within +-`carrier_spread` of the symbol
    rate, phi_k uniform, and h_k from the mixer. With a `peak`, each user keeps the power that
    leaves room for a crowd of `users` a period, and a rare sample that passes it is limited.
    """

    def __init__(
        self,
        mixer: UserMixer,
        peak: float | None,
        gap_symbols: float,
        carrier_spread: float,
    ) -> None:
        waveform, users = mixer.waveform, mixer.users
        if checks.finite("gap", gap_symbols) < 0:
            raise ValueError("gap must not be negative")
        unit = " (a share of the symbol rate, not hertz)"
        checks.within("carrier_spread", carrier_spread, 0, MAX_CARRIER_SPREAD, unit)
        self._length = len(_packet(mixer, np.zeros(mixer.scheme.frame_length, np.complex64)))
        self.period = self._length + round(gap_symbols * waveform.samples_per_symbol)
        self._mixer, self._is_crowd, self._peak = mixer, users > 1, peak
        self._spread = carrier_spread / waveform.samples_per_symbol
        crest = 1.0 if mixer.scheme.modem.is_keyed else crest_factor(waveform)
        # The packets of two periods can be on the air at once.
        usual_peak = mixer.usual_peak(2 * users if self._is_crowd else 1) * crest
        self._gain = np.float32(1.0 if peak is None else peak / usual_peak)
        self._ahead = np.zeros((0, mixer.channels), np.complex64)  # packets that have begun

    def send(self, frames: Sequence[Sequence[bytes]], number: int) -> Iterator[np.ndarray]:
        """Yield the (time, channels) samples of period `number`, at most a packet's at a time."""
        (payloads,) = frames
        words, rng = self._mixer.encode(payloads), self._mixer.generator(number)
        gains = self._gain * self._mixer.gains(len(words), rng)[0]
        starts, carriers, phases = rng.random((3, len(words))) * self._is_crowd
        starts = (starts * self.period).astype(int)
        carriers = (2 * carriers - 1) * self._spread
        for first in range(0, self.period, self._length):
            count = min(self._length, self.period - first)
            samples = np.zeros((2 * self._length, self._mixer.channels), np.complex64)
            samples[: len(self._ahead)] = self._ahead
            for user in np.flatnonzero((first <= starts) & (starts < first + count)):
                packet = _packet(self._mixer, words[user])
                if self._is_crowd:
                    packet *= phasors(phases[user] + carriers[user] * np.arange(self._length))
                samples[starts[user] - first :][: self._length] += np.outer(packet, gains[user])
            self._ahead = samples[count : count + self._length]
            yield self._limited(samples[:count])

    def flush(self) -> np.ndarray:
        """Return what reaches past the last period, and start afresh."""
        tail, self._ahead = self._ahead, self._ahead[:0]
        return self._limited(tail[: len(tail) * self._is_crowd])

    def _limited(self, samples: np.ndarray) -> np.ndarray:
        limit = np.float32(math.inf if self._peak is None else _ROUNDING_ROOM * self._peak)
        sizes = abs(samples)
        if sizes.max(initial=0) <= limit:
            return samples
        return samples * (limit / np.maximum(sizes, limit))


def modulator_for(
    mixer: UserMixer, peak: float | None, gap_symbols: float, carrier_spread: float
) -> FrameModulator | PacketModulator:
    """The modulator that the scheme calls for."""
    if mixer.scheme.has_packets:
        return PacketModulator(mixer, peak, gap_symbols, carrier_spread)
    return FrameModulator(mixer, peak)


def check_peak(peak: float | None) -> float | None:
    """Return a valid peak amplitude, or None for no limit."""
    if peak is None:
        return None
    if not 0 < checks.finite("peak", peak) <= 1:
        raise ValueError(f"peak must be above 0 and at most 1, a radio's full scale, not {peak:g}")
    return float(peak)


def modulate(
    scheme: Scheme | Pilots | Codebook,
    frames: Sequence[Sequence[Any]],
    waveform: Waveform | None = None,
    peak: float = 0.7,
    fading: str = "none",
    seed: int = 0,
    *,
    gap: float = GAP_SYMBOLS,
    carrier_spread: float = CARRIER_SPREAD,
    frequency: float | Fraction = 0.0,
    gains_db: GainsDb = None,
    spread_db: float = 0.0,
) -> Iterator[np.ndarray]:
    """Yield the samples of each frame of payloads, and then what reaches past the last.

    One gain serves the whole waveform, and brings its largest magnitude to `peak`. Finding it
    takes a first pass over `frames`, so bad payloads are refused before any sample is yielded.
    `fading` ("none", "slot" or "frame") gives each user its own Rayleigh fading. `frequency` moves
    the signal up, in cycles a sample.

    With a codebook, a frame is a slot's user ids. Users' gains are drawn from 0 to `spread_db`,
    unless `gains_db` gives them: by id for pilots, and else by place in the frame.

    A scheme with a preamble is sent as packets, with `gap` symbols of silence after each. If any
    frame has several payloads the radio plays a crowd: each packet starts anywhere in its frame's
    period, on a carrier within +-`carrier_spread` of the symbol rate.
    """
    check_peak(checks.finite("peak", peak))
    frames = list(frames)
    users = max([1, *(len(frame) for frame in frames if isinstance(frame, Sized))])
    mixer = UserMixer(scheme, waveform or Waveform(), fading, seed, 1, users, gains_db, spread_db)

    def unscaled() -> Iterator[np.ndarray]:
        modulator = modulator_for(mixer, None, gap, carrier_spread)
        for number, payloads in enumerate(frames):
            yield from modulator.send([mixer.check_frame(payloads)], number)
        yield modulator.flush()

    def scaled(gain: np.float32) -> Iterator[np.ndarray]:
        position = 0
        for samples in unscaled():
            yield tuned(gain * samples, frequency, position)[:, 0]
            position += len(samples)

    largest = max(float(abs(samples).max(initial=0)) for samples in unscaled())
    return scaled(np.float32(_ROUNDING_ROOM * peak / largest if largest else 0))


def _packet(mixer: UserMixer, symbols: np.ndarray) -> np.ndarray:
    """One user's samples, with room for a pulse's tail at each end."""
    modem, waveform = mixer.scheme.modem, mixer.waveform
    if not modem.is_keyed:  # on an even grid, the shaper gives `modem.wave` several times faster
        shaper = PulseShaper(waveform)
        return np.concatenate([shaper.shape(symbols), shaper.flush()])
    ratio = waveform.samples_per_symbol
    times = np.arange(math.ceil((len(symbols) + 2 * PULSE_SPAN) * ratio)) / ratio - PULSE_SPAN
    return modem.wave(symbols, times, waveform.rolloff, Keying())
