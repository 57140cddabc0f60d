"""The users that one radio plays, and the level that leaves room for them."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.gaussians import complex_gaussian
from massiveura.radio.waveform import Waveform, beacon_payload, reserved_payload

MAX_CHANNELS = 64  # a limit on input: twice what GRC offers for a USRP Sink
_GAUSSIAN_PEAK = 3.5  # deviations; derived: exp(-3.5^2) is one symbol in 200,000


class UserMixer:
    """Gives each user's symbols their own emulated fading on each of the radio's channels."""

    def __init__(
        self, scheme: Scheme, waveform: Waveform, fading: str, seed: int, channels: int = 1
    ) -> None:
        self.scheme, self.waveform = scheme, waveform
        self.fading = checks.choice("fading", fading, ("none", "slot", "frame"))
        self.channels = checks.integer("channels", channels, 1, MAX_CHANNELS)
        if scheme.has_packets and self.fading == "slot":
            raise ValueError(
                "a packet is decoded with the channel of its preamble, so fading must be 'none' "
                "or 'frame', not 'slot'"
            )
        if scheme.has_packets and waveform.beacon:
            raise ValueError("a packet is found by its preamble: turn the beacon off")
        self._seed = checks.integer("seed", seed, 0, checks.MAX_SEED)
        self._beacon = [beacon_payload(scheme)] if waveform.beacon else []
        self._reserved = reserved_payload(scheme, waveform)

    def check(self, payload: bytes) -> bytes:
        """Return `payload` if a user may send it."""
        payload = self.scheme.check_payload(payload)
        if payload == self._reserved:
            raise ValueError(f"payload {payload.hex()} is reserved for the beacon")
        return payload

    def encode(self, payloads: Sequence[bytes]) -> np.ndarray:
        """Return the (users, symbols) of a frame, the beacon included."""
        if isinstance(payloads, bytes | bytearray | str):
            raise ValueError("a frame must be a list of payloads, one a user: write [payload]")
        return self.scheme.encode([*map(self.check, payloads), *self._beacon])

    def generator(self, frame: int) -> np.random.Generator:
        """The source of all that is random in a frame."""
        return np.random.default_rng([self._seed, frame])

    def gains(self, users: int, rng: np.random.Generator) -> np.ndarray:
        """Return (slots or 1, users, channels). Without fading, users take the channels in turn."""
        if self.fading == "none":
            return np.eye(self.channels, dtype=np.complex64)[None, np.arange(users) % self.channels]
        draws = self.scheme.slots if self.fading == "slot" else 1
        gains = complex_gaussian(rng, draws * users, self.channels)
        return gains.reshape(draws, users, self.channels)

    def mix(self, payloads: Sequence[bytes], frame: int) -> np.ndarray:
        """Return the (symbols, channels) of users who share one timing and one carrier."""
        sent = self.encode(payloads)
        gains = self.gains(len(sent), self.generator(frame))
        by_draw = sent.T.reshape(len(gains), self.scheme.frame_length // len(gains), len(sent))
        return (by_draw @ gains).reshape(self.scheme.frame_length, self.channels)

    def usual_peak(self, users: int) -> float:
        """The largest symbol to expect of the sum of `users` users."""
        strongest = math.sqrt(max(self.scheme.slot_powers))
        if self.fading != "none":
            return strongest * _GAUSSIAN_PEAK * math.sqrt(users)
        users = math.ceil(users / self.channels)
        constant_envelope = self.scheme.codebook.kind in ("dft", "unit-modulus")
        aligned = users if constant_envelope else math.inf
        return strongest * min(aligned, _GAUSSIAN_PEAK * math.sqrt(users))
