"""Payloads to the waveform of one radio, which may play many users."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.channel.draws import complex_gaussian
from massiveura.radio.transmit.shaping import PulseShaper
from massiveura.radio.waveform import Waveform, beacon_payload, reserved_payload

MAX_CHANNELS = 64
_ROUNDING_ROOM = 1 - 1e-6  # keeps single-precision rounding from passing the peak


class UserMixer:
    """Adds up the users of a frame, each through its own emulated fading on each channel."""

    def __init__(
        self, scheme: Scheme, waveform: Waveform, fading: str, seed: int, channels: int = 1
    ) -> None:
        self.scheme = scheme
        self.fading = checks.choice("fading", fading, ("none", "slot", "frame"))
        self.channels = checks.integer("channels", channels, 1, MAX_CHANNELS)
        self._seed = checks.integer("seed", seed, 0, checks.MAX_SEED)
        self._beacon = [beacon_payload(scheme)] if waveform.beacon else []
        self._reserved = reserved_payload(scheme, waveform)

    def check(self, payload: bytes) -> bytes:
        """Return `payload` if a user may send it."""
        payload = self.scheme.check_payload(payload)
        if payload == self._reserved:
            raise ValueError(f"payload {payload.hex()} is reserved for the beacon")
        return payload

    def mix(self, payloads: Sequence[bytes], frame: int) -> np.ndarray:
        """Return the frame's (symbols, channels). Without fading, users take channels in turn."""
        scheme = self.scheme
        if isinstance(payloads, bytes | bytearray | str):
            raise ValueError("a frame must be a list of payloads, one a user: write [payload]")
        sent = scheme.encode([*map(self.check, payloads), *self._beacon])
        users = len(sent)
        if self.fading == "none":
            gains = np.eye(self.channels, dtype=np.complex64)[np.arange(users) % self.channels]
        else:
            draws = scheme.slots if self.fading == "slot" else 1
            rng = np.random.default_rng([self._seed, frame])
            gains = complex_gaussian(rng, draws * users, self.channels)
            gains = gains.reshape(draws, users, self.channels)
        by_slot = sent.T.reshape(scheme.slots, scheme.slot_length, users)
        return (by_slot @ gains).reshape(scheme.frame_length, self.channels)


def check_peak(peak: float) -> float:
    """Return a valid peak amplitude."""
    if not 0 < checks.finite("peak", peak) <= 1:
        raise ValueError(f"peak must be above 0 and at most 1, a radio's full scale, not {peak:g}")
    return float(peak)


def modulate(
    scheme: Scheme,
    frames: Sequence[Sequence[bytes]],
    waveform: Waveform | None = None,
    peak: float = 0.7,
    fading: str = "none",
    seed: int = 0,
) -> Iterator[np.ndarray]:
    """Yield the samples of each frame of payloads, and then the tail of the last pulses.

    One gain serves the whole waveform, and brings its largest magnitude to `peak`. Finding it
    takes a first pass over `frames`, so bad payloads are refused before any sample is yielded.
    `fading` ("none", "slot" or "frame") gives each user its own Rayleigh fading.
    """
    waveform = waveform or Waveform()
    peak = check_peak(peak)
    mixer = UserMixer(scheme, waveform, fading, seed)
    if iter(frames) is frames:
        frames = list(frames)

    def unscaled() -> Iterator[np.ndarray]:
        shaper = PulseShaper(waveform)
        for number, payloads in enumerate(frames):
            yield shaper.shape(mixer.mix(payloads, number)[:, 0])
        yield shaper.flush()

    largest = max(float(abs(samples).max(initial=0)) for samples in unscaled())
    gain = np.float32(_ROUNDING_ROOM * peak / largest if largest else 0)
    return (gain * samples for samples in unscaled())
