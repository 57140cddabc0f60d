"""What a radio would record of a testbed, or of devices with their own clocks. No radio is used."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import massiveura as mu
from massiveura.channel import Channel, PacketChannel, poisson_traffic, random_payloads
from massiveura.radio import PulseShaper, Waveform

SYMBOL_RATE = 125e3
CARRIER_FREQUENCY = 915e6


@dataclass(frozen=True)
class Mode:
    """`load` is the users of a frame, or the packets on the air at once.

    With `silence`, single frames come that many lengths apart, each at its own timing and carrier.
    """

    preset: str
    load: int
    antennas: int
    ebn0_db: float
    samples_per_symbol: float = 8
    max_carrier_offset: float = 0.1
    silence: int = 0
    symbol_rate: float = SYMBOL_RATE

    @property
    def scheme(self) -> mu.Scheme:
        return mu.Scheme.preset(self.preset)

    @property
    def waveform(self) -> Waveform:
        return Waveform(self.samples_per_symbol)

    @property
    def sample_rate(self) -> float:
        return self.symbol_rate * self.samples_per_symbol

    def record(self, lengths: int, seed: int) -> tuple[np.ndarray, list[bytes]]:
        """The (time, antennas) samples of so many frame or packet lengths, and what was sent."""
        rng = np.random.default_rng(seed)
        frames = self._bursts if self.silence else self._frames
        samples, sent = (self._packets if self.scheme.preamble_length else frames)(
            rng, lengths, seed
        )
        return (samples * (0.05 / samples.std())).astype(np.complex64), sent

    def _packets(
        self, rng: np.random.Generator, lengths: int, seed: int
    ) -> tuple[np.ndarray, list[bytes]]:
        traffic = poisson_traffic(rng, self.scheme, self.load, lengths)
        channel = PacketChannel(
            self.scheme,
            self.antennas,
            self.samples_per_symbol,
            gains=self.scheme.snr(self.ebn0_db),
            seed=seed,
            crystal_ppm=1e6 * self.max_carrier_offset * SYMBOL_RATE / CARRIER_FREQUENCY,
        )
        return channel.receive(traffic), traffic.payloads

    def _bursts(
        self, rng: np.random.Generator, lengths: int, seed: int
    ) -> tuple[np.ndarray, list[bytes]]:
        count = max(1, lengths // (self.silence + 1))
        bursts = [self._frames(rng, 1, seed + n, self.silence // 2) for n in range(count)]
        return np.vstack([samples for samples, _ in bursts]), [
            p for _, sent in bursts for p in sent
        ]

    def _frames(
        self, rng: np.random.Generator, lengths: int, seed: int, idle: int = 0
    ) -> tuple[np.ndarray, list[bytes]]:
        """Frames whose fading lasts, from a random start and on a random carrier.

        So many `idle` lengths come before them, and after.
        """
        scheme, ratio = self.scheme, self.samples_per_symbol
        sent = [random_payloads(rng, scheme, self.load) for _ in range(lengths)]
        shape, power = (self.antennas, scheme.slot_length, scheme.slots), scheme.snr(self.ebn0_db)
        channel = Channel(*shape, 0, gains=power, fading="frame", seed=seed)
        shaper = PulseShaper(self.waveform)
        parts = [shaper.shape(channel.receive(scheme.encode(p), n)) for n, p in enumerate(sent)]
        lead = rng.integers(scheme.frame_length * ratio)
        samples = np.concatenate([*parts, shaper.flush()], dtype=np.complex64)
        around = round(idle * scheme.frame_length * ratio)
        samples = np.pad(samples, ((around + lead, around + round(100 * ratio)), (0, 0)))
        carrier = rng.uniform(-1, 1) * self.max_carrier_offset / ratio
        samples *= np.exp(2j * np.pi * carrier * np.arange(len(samples)))[:, None]
        noise = rng.standard_normal((len(samples), 2 * self.antennas), np.float32)
        samples += noise.view(np.complex64) * np.float32(np.sqrt(ratio / 2))
        return samples, [payload for frame in sent for payload in frame]
