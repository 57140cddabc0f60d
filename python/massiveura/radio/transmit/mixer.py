"""The users that one radio plays, and the level that leaves room for them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from massiveura import checks
from massiveura.air.codebook import CONSTANT_ENVELOPE, Codebook
from massiveura.air.kinds import Kind, check_kind
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.gaussians import complex_gaussian
from massiveura.pilot_traffic import GainsDb, user_gains_db
from massiveura.radio.waveform import Waveform, beacon_payload, reserved_payload

MAX_CHANNELS = 64  # a limit on input: twice what GRC offers for a USRP Sink
_GAUSSIAN_PEAK = 3.5  # deviations; derived: exp(-3.5^2) is one symbol in 200,000


class Lane(bytes):
    """A payload that brings its own `symbols`, as a mapper has made them."""

    symbols: np.ndarray

    def __new__(cls, payload: bytes, symbols: np.ndarray) -> Lane:
        lane = super().__new__(cls, payload)
        lane.symbols = symbols
        return lane


class UserMixer:
    """Gives each user's symbols their own gain, and their own fading on each radio channel.

    A pilot's gain goes with its user's id. Other users are told apart by their place among the
    `users` of a frame.
    """

    def __init__(
        self,
        scheme: Scheme | Pilots | Codebook,
        waveform: Waveform,
        fading: str,
        seed: int,
        channels: int = 1,
        users: int = 1,
        gains_db: GainsDb = None,
        spread_db: float = 0.0,
    ) -> None:
        check_kind(scheme, Kind.ANY)
        self.scheme = scheme = Pilots(scheme) if isinstance(scheme, Codebook) else scheme
        waveform.check_for(scheme)
        self.waveform, self.users, self.has_pilots = waveform, users, isinstance(scheme, Pilots)
        self.fading = checks.choice("fading", fading, ("none", "slot", "frame"))
        self.channels = checks.integer("channels", channels, 1, MAX_CHANNELS)
        if scheme.has_packets and self.fading == "slot":
            raise ValueError(
                "a packet is decoded with the channel of its preamble, so fading must be 'none' "
                "or 'frame', not 'slot'"
            )
        if scheme.has_packets and waveform.beacon:
            raise ValueError("a packet is found by its preamble: turn the beacon off")
        if self.has_pilots and waveform.beacon:
            raise ValueError("pilots have no beacon: turn it off, and let one user always send")
        self._seed = checks.integer("seed", seed, 0, checks.MAX_SEED)
        population = scheme.codebook.size if self.has_pilots else users
        self.gains_db = user_gains_db(seed, population, spread_db, gains_db)
        self._amplitudes = (10 ** (self.gains_db / 20)).astype(np.float32)
        self._beacon, self._reserved = np.zeros((0, scheme.frame_length), np.complex64), None
        if isinstance(scheme, Scheme):
            self._beacon = scheme.encode([beacon_payload(scheme)] * waveform.beacon)
            self._reserved = reserved_payload(scheme, waveform)

    def check(self, payload: Any) -> bytes:
        """Return `payload`, or that of a user id, if a user may send it."""
        if isinstance(payload, Lane):
            return payload
        payload = self.scheme.check_payload(payload)
        if payload == self._reserved:
            raise ValueError(f"payload {payload.hex()} is reserved for the beacon")
        return bytes(payload)

    def check_frame(self, payloads: Iterable[Any]) -> list[bytes]:
        """`check` for all the users of a frame."""
        if isinstance(payloads, bytes | bytearray | str) or not isinstance(payloads, Iterable):
            raise ValueError("a frame must be a list of payloads, one a user: write [payload]")
        checked = [*map(self.check, payloads)]
        if self.has_pilots and len(set(checked)) < len(checked):
            raise ValueError("a user sends once in a slot, but an id is repeated")
        return checked

    def encode(self, payloads: Sequence[bytes]) -> np.ndarray:
        """Return the (users, symbols) of a frame that has passed `check`, and of the beacon."""
        lanes = [payload.symbols for payload in payloads if isinstance(payload, Lane)]
        rows = np.array(lanes) if lanes else self.scheme.encode(payloads)
        users = Pilots.users(payloads) if self.has_pilots else np.arange(len(rows))
        return np.concatenate([rows * self._amplitudes[users, None], self._beacon])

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
        """The largest symbol to expect of the sum of `users` users, were they the strongest."""
        book, is_faded = self.scheme.codebook, self.fading != "none"
        users = users if is_faded else math.ceil(users / self.channels)
        amplitudes = np.ones(users)  # the beacon, and any others past those who have a gain
        norms = np.sqrt(book.column_powers) if self.has_pilots else 1.0
        known = np.sort(self._amplitudes * norms)[-users:]
        amplitudes[: len(known)] = known
        peak = _GAUSSIAN_PEAK * math.sqrt(np.sum(amplitudes**2))
        if book.kind in CONSTANT_ENVELOPE and not is_faded:
            peak = min(peak, float(amplitudes.sum()))
        if self.has_pilots:  # a given matrix may be far peakier than a Gaussian one
            alone = book.largest_entry * float(self._amplitudes.max())
            peak = max(peak, alone * (_GAUSSIAN_PEAK if is_faded else 1))
        return math.sqrt(max(self.scheme.slot_powers)) * peak
