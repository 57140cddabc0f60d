"""Seeded scenes in which a few near devices have a fault, among far ones that have none.

Only `Scheme.encode` comes from the project: the modulator, the faults and the channel are here.
Time is in symbols, and levels are in dB above the noise in the band of the symbol rate.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

import massiveura as mu

SPS = 4
LEAD = 8  # symbols from a burst's start to its first peak
_ROLLOFF = 0.35
_TAIL = 16  # symbols after the last peak

Rng = np.random.Generator


def gaussian(rng: Rng, *shape: int) -> np.ndarray:
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def pulse_spectrum(count: int) -> np.ndarray:
    """That of the root raised cosine, with a gain of 1 in the band."""
    edge = (abs(scipy.fft.fftfreq(count, 1 / SPS)) - (1 - _ROLLOFF) / 2) / _ROLLOFF
    return np.cos(np.pi / 2 * edge.clip(0, 1))


def modulate(symbols: np.ndarray, late: float) -> np.ndarray:
    count = scipy.fft.next_fast_len(len(symbols) + LEAD + _TAIL)
    spectrum = np.tile(scipy.fft.fft(symbols, count), SPS) * pulse_spectrum(SPS * count)
    delay = np.exp(-2j * np.pi * scipy.fft.fftfreq(SPS * count, 1 / SPS) * (LEAD + late))
    return SPS * scipy.fft.ifft(spectrum * delay)[: SPS * (len(symbols) + LEAD + _TAIL)]


def times(wave: np.ndarray) -> np.ndarray:
    return np.arange(len(wave)) / SPS


def turned(wave: np.ndarray, cycles: np.ndarray) -> np.ndarray:
    return wave * np.exp(2j * np.pi * cycles)


def compression(rng: Rng, wave: np.ndarray) -> np.ndarray:
    """Rapp's amplifier, which saturates 0 to 6 dB above the mean power, with up to 6 degrees."""
    drive = abs(wave) ** 2 / 10 ** rng.uniform(0, 0.6)
    return turned(wave / (1 + drive**2) ** 0.25, rng.uniform(0, 1 / 60) * drive / (1 + drive))


def phase_noise(rng: Rng, wave: np.ndarray) -> np.ndarray:
    """A loop that leaves 1 to 10 degrees, which last for 3 to 1000 symbols."""
    corner = 10 ** rng.uniform(-3, -0.5) / (2 * np.pi * SPS)
    shape = 1 / (1 + 1j * scipy.fft.fftfreq(len(wave)) / corner)
    phase = scipy.fft.ifft(gaussian(rng, len(wave)) * shape).real
    return turned(wave, phase / phase.std() * 10 ** rng.uniform(0, 1) / 360)


def sidebands(rng: Rng, wave: np.ndarray) -> np.ndarray:
    """Ripple of the phase or the amplitude, 20 to 45 dB down and 0.1 to 10 % of the rate aside."""
    ripple = np.sin(2 * np.pi * (10 ** rng.uniform(-3, -1) * times(wave) + rng.random()))
    return wave * np.exp(2 * 10 ** (rng.uniform(-45, -20) / 20) * ripple * rng.choice([1, 1j]))


def image(rng: Rng, wave: np.ndarray) -> np.ndarray:
    """An I/Q image and a leak of the carrier, each 20 to 40 dB down."""
    mirrored, leak = turned(10 ** rng.uniform(-2, -1, 2), rng.random(2))
    return wave + mirrored * wave.conj() + leak


def settling(rng: Rng, wave: np.ndarray) -> np.ndarray:
    """A carrier that starts up to half a cycle off, and settles in 30 to 500 symbols."""
    return turned(wave, rng.uniform(-0.5, 0.5) * np.exp(-times(wave) / rng.uniform(30, 500)))


def splatter(rng: Rng, wave: np.ndarray) -> np.ndarray:
    """A compressed amplifier on the next channel, 1.35 to 2 symbol rates away."""
    return turned(compression(rng, wave), rng.choice([-1, 1]) * rng.uniform(1.35, 2) * times(wave))


def faultless(rng: Rng, wave: np.ndarray) -> np.ndarray:
    return wave


FAULTS: dict[str, Callable[[Rng, np.ndarray], np.ndarray]] = {
    "compression": compression,
    "phase noise": phase_noise,
    "sidebands": sidebands,
    "image": image,
    "receiver's image": faultless,
    "settling": settling,
    "splatter": splatter,
    "another seed": faultless,
}


class Setting(NamedTuple):
    """In each of `lengths`, `near` devices at `level_db` have the `fault`, and `far` ones none."""

    preset: str
    antennas: int
    fault: str
    level_db: float
    lengths: int
    near: int
    far: int
    has_noise: bool = True


class Scene(NamedTuple):
    """`near` and `far` hold the payloads that were sent to this network, on this channel."""

    samples: np.ndarray
    near: list[bytes]
    far: list[bytes]


def draw_scene(rng: Rng, setting: Setting) -> Scene:
    """Far devices are 5 to 25 dB above about the least level that the array needs in noise.

    Packets have their own starts and carriers. Frames share theirs, but for a tenth of a symbol
    and a twentieth of a cycle a slot.
    """
    preset, antennas, fault, level_db, lengths = setting[:5]
    scheme = mu.Scheme.preset(preset)
    length, is_packets = scheme.frame_length, scheme.has_packets
    count = SPS * ((lengths + is_packets) * length + LEAD + _TAIL)
    samples = gaussian(rng, count, antennas) * np.float32(setting.has_noise * SPS**0.5)

    def add(number: int, code: mu.Scheme, power: float, distort: Callable = faultless) -> bytes:
        payload = rng.bytes(scheme.payload_bytes)
        start = SPS * length * (number % lengths) + is_packets * int(rng.integers(SPS * length))
        wave = distort(rng, modulate(code.encode([payload])[0], rng.uniform(-0.1, 0.1)))
        carrier = rng.uniform(-1, 1) * (0.09 if is_packets else 0.05 / scheme.slot_length)
        channel = gaussian(rng, antennas)
        channel *= np.sqrt(power / np.mean(abs(channel) ** 2))
        wave = turned(wave, carrier * times(wave)).astype(np.complex64)
        samples[start : start + len(wave)] += np.outer(wave, channel)
        return payload

    code = mu.Scheme.preset(preset, seed=int(rng.integers(1, 1000)) * (fault == "another seed"))
    power = 10 ** (level_db / 10)
    near = [add(number, code, power, FAULTS[fault]) for number in range(setting.near * lengths)]
    ebn0s = 2 - 8 * np.log10(antennas) + rng.uniform(5, 25, setting.far * lengths)
    far = [add(number, scheme, scheme.snr(ebn0)) for number, ebn0 in enumerate(ebn0s)]
    if fault == "receiver's image":  # 20 to 40 dB down, and of its own at each antenna
        samples += samples.conj() * turned(10 ** rng.uniform(-2, -1), rng.random(antennas))
    return Scene(samples, [] if fault in ("splatter", "another seed") else near, far)


def matched(samples: np.ndarray, symbols: int) -> np.ndarray:
    """The first symbols of a scene of frames, as a receiver that knew their timing would get."""
    count = scipy.fft.next_fast_len(len(samples))
    spectra = scipy.fft.fft(samples, count, axis=0) * pulse_spectrum(count).astype("f")[:, None]
    return scipy.fft.ifft(spectra, axis=0)[SPS * LEAD :: SPS][:symbols]
