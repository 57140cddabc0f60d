"""What a radio would record of a testbed, or of devices with their own clocks. No radio is used."""

from __future__ import annotations

import functools
import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

import numpy as np

import massiveura as mu
from massiveura.air.pilots import Pilots
from massiveura.channel import (
    Channel,
    PacketChannel,
    Traffic,
    UniformDb,
    poisson_traffic,
    random_payloads,
)
from massiveura.radio import PulseShaper, Waveform

SYMBOL_RATE = 125e3
CARRIER_FREQUENCY = 915e6
MAX_CARRIER_OFFSET = 0.1
PILOTS = (100, 2000)  # symbols and users
CROWD_LENGTHS, CROWD_EBN0_DB = range(20, 23), 12
JAMMER_DB = 20  # above the noise in the band

Rng = np.random.Generator


@dataclass(frozen=True)
class Mode:
    """`load` is the users of a frame or a slot, or the packets on the air at once.

    Attributes:
        preset: Or "pilots", whose `ebn0_db` is the SNR of a symbol at one antenna.
        spread_db: Each user is up to this much stronger.
        silence: Single frames come so many lengths apart, each at its own timing and carrier.
        crowd: So many more send during `CROWD_LENGTHS`, and do not count as sent. The others then
            have a line of sight, so that only the crowd can cost them a message.
        foreign: Another system's bursts, or 20 users of another seed at `ebn0_db`.
    """

    preset: str
    load: int
    antennas: int
    ebn0_db: float
    samples_per_symbol: float = 8
    _: KW_ONLY
    spread_db: float = 0
    silence: int = 0
    crowd: int = 0
    foreign: Literal["system", "seed"] | None = None
    scheme_seed: int = 0

    @functools.cached_property
    def scheme(self) -> mu.Scheme | Pilots:
        if self.preset == "pilots":
            return Pilots(mu.Codebook.generate("dft", *PILOTS))
        return mu.Scheme.preset(self.preset, seed=self.scheme_seed)

    @property
    def waveform(self) -> Waveform:
        return Waveform(self.samples_per_symbol)

    def record(self, lengths: int, seed: int) -> tuple[np.ndarray, list[bytes]]:
        """The (time, antennas) samples of so many frames, slots or packets' lengths.

        With them come the payloads that were sent. A pilot's is what `numbered` makes of it.
        """
        rng = np.random.default_rng(seed)
        samples, sent = self._signal(rng, lengths)
        if self.foreign == "system":
            self._add_jammer(rng, samples)
        elif self.foreign == "seed":
            theirs = replace(self, load=20, scheme_seed=5)._signal(rng, lengths)[0][: len(samples)]
            samples[: len(theirs)] += theirs
        noise = rng.standard_normal((len(samples), 2 * self.antennas), np.float32)
        samples += noise.view(np.complex64) * np.float32(np.sqrt(self.samples_per_symbol / 2))
        return samples * np.float32(0.05 / samples.std()), sent

    def _signal(self, rng: Rng, lengths: int) -> tuple[np.ndarray, list[bytes]]:
        """Without noise, whose power in the band of the symbol rate will be 1."""
        if self.scheme.has_packets:
            return self._packets(rng, lengths)
        if not self.silence:
            return self._frames(rng, lengths)
        bursts = [self._frames(rng, 1) for _ in range(math.ceil(lengths / (self.silence + 1)))]
        return np.vstack([part for part, _ in bursts]), [p for _, sent in bursts for p in sent]

    def _channel_keywords(self, rng: Rng, is_crowd: bool) -> dict:
        ebn0_db = CROWD_EBN0_DB if is_crowd else self.ebn0_db
        is_pilots = isinstance(self.scheme, Pilots)
        snr_db = ebn0_db if is_pilots else 10 * math.log10(self.scheme.snr(ebn0_db))
        return {
            "noise_variance": 0,
            "gains": UniformDb(snr_db, snr_db + self.spread_db),
            "seed": int(rng.integers(1 << 30)),
            "rician_factor": 100 if self.crowd and not is_crowd else 0,
        }

    def _packets(self, rng: Rng, lengths: int) -> tuple[np.ndarray, list[bytes]]:
        scheme = self.scheme

        def heard(traffic: Traffic, is_crowd: bool) -> np.ndarray:
            return PacketChannel(
                scheme,
                self.antennas,
                self.samples_per_symbol,
                crystal_ppm=1e6 * MAX_CARRIER_OFFSET * SYMBOL_RATE / CARRIER_FREQUENCY,
                index_error=0.01 * scheme.modem.is_keyed,
                **self._channel_keywords(rng, is_crowd),
            ).receive(traffic)

        traffic = poisson_traffic(rng, scheme, self.load, lengths)
        samples = heard(traffic, False).astype(np.complex64, copy=False)
        if self.crowd:
            crowd = heard(poisson_traffic(rng, scheme, self.crowd, len(CROWD_LENGTHS)), True)
            during = samples[round(CROWD_LENGTHS[0] * self.waveform.frame_samples(scheme)) :]
            during[: len(crowd)] += crowd[: len(during)]
        return samples, traffic.payloads

    def _frames(self, rng: Rng, lengths: int) -> tuple[np.ndarray, list[bytes]]:
        """Frames whose fading lasts, from a random start and on a random carrier."""
        scheme, ratio = self.scheme, self.samples_per_symbol
        shape = self.antennas, scheme.slot_length, scheme.slots
        usual, crowded = (
            Channel(*shape, fading="frame", **self._channel_keywords(rng, is_crowd))
            for is_crowd in (False, True)
        )
        frames, sent = [], []
        for number in range(lengths):
            if isinstance(scheme, Pilots):
                users = rng.choice(scheme.codebook.size, self.load, replace=False)
                payloads = Pilots.payloads(users)
                sent += numbered(number, users.tolist())
            else:
                sent += (payloads := random_payloads(rng, scheme, self.load))
            frames.append(usual.receive(scheme.encode(payloads), number))
            if self.crowd and number in CROWD_LENGTHS:
                crowd = scheme.encode(random_payloads(rng, scheme, self.crowd))
                frames[-1] += crowded.receive(crowd, number)
        shaper, length = PulseShaper(self.waveform), scheme.frame_length * ratio
        samples = np.concatenate([*map(shaper.shape, frames), shaper.flush()], dtype=np.complex64)
        idle = round(self.silence // 2 * length)
        samples = np.pad(
            samples, ((idle + rng.integers(length), idle + round(100 * ratio)), (0, 0))
        )
        carrier = rng.uniform(-1, 1) * MAX_CARRIER_OFFSET / ratio
        samples *= np.exp(2j * np.pi * carrier * np.arange(len(samples)))[:, None]
        return samples, sent

    def _add_jammer(self, rng: Rng, samples: np.ndarray) -> None:
        """Slow FSK for half of the time, in bursts that each have a direction and a carrier."""
        ratio = self.samples_per_symbol
        spans = rng.uniform(0.2, 2, len(samples)) * self.scheme.frame_length * ratio
        edges = np.cumsum(spans).astype(int)
        for burst in np.split(samples, edges[edges < len(samples)])[1::2]:
            bits = rng.choice([-1, 1], len(burst))[
                (np.arange(len(burst)) // (6 * ratio)).astype(int)
            ]
            wave = np.exp(2j * np.pi * np.cumsum(0.1 * bits + rng.uniform(-0.3, 0.3)) / ratio)
            direction = rng.normal(0, 0.5**0.5, 2 * self.antennas).view(complex)
            burst += 10 ** (JAMMER_DB / 20) * np.outer(wave, direction)


def numbered(slot: int, users: list[int]) -> list[bytes]:
    """Pilots as payloads that differ from slot to slot."""
    return [f"{slot} {user}".encode() for user in users]
