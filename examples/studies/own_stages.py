"""A receiver, a channel model and a whole link of your own, for the study own_stages.toml.

massiveura sweep own_stages.toml --receiver own_stages.py:clipping \\
    --channel own_stages.py:impulsive --link pilots=own_stages.py:PilotLink
"""

from __future__ import annotations

import dataclasses

import numpy as np
from scipy.linalg import hadamard

import massiveura as mu
from massiveura.studies import Scene, Told


def impulsive(sent: np.ndarray, scene: Scene, share: float = 0.01) -> np.ndarray:
    """The study's channel, and in this `share` of the samples a spike 30 dB above the noise."""
    samples = scene.emulate(sent)
    hit = scene.rng.random(samples.shape) < share
    return samples + hit * np.sqrt(1000) * scene.gaussian(*samples.shape)


def clipping(
    scheme: mu.Scheme, samples: np.ndarray, settings: mu.ReceiverSettings, level: float = 2.0
) -> mu.DecodeResult:
    """The list receiver, behind a limiter at `level` times the median magnitude."""
    limit = level * np.median(abs(samples))
    clipped = samples * limit / np.maximum(abs(samples), limit)
    return mu.receive(scheme, clipped, dataclasses.replace(settings, receiver="list"))


class PilotLink:
    """A textbook baseline. The first byte picks one of 256 orthogonal sequences, which carries a
    pilot and then each further bit as its sign. Users who pick the same sequence are lost."""

    def __init__(self, payload_bits: int = 32) -> None:
        self.payload_bits = payload_bits
        self.frame_length = 256 * (1 + payload_bits - 8)
        self.sequences = hadamard(256) / 16

    def encode(self, payloads: list[bytes]) -> np.ndarray:
        octets = np.array([list(payload) for payload in payloads], np.uint8)
        signs = 1 - 2.0 * np.unpackbits(octets[:, 1:], axis=1, count=self.payload_bits - 8)
        symbols = np.insert(signs, 0, 3.0, axis=1)  # the pilot has the energy of nine bits
        return (symbols[:, :, None] * self.sequences[octets[:, 0], None]).reshape(len(octets), -1)

    def decode(self, samples: np.ndarray, told: Told) -> list[bytes]:
        # (symbol, sequence, antenna)
        despread = self.sequences @ samples.reshape(-1, 256, samples.shape[1])
        busy = np.argsort(-np.sum(abs(despread) ** 2, axis=(0, 2)))[: told.users]
        combined = np.einsum("sa,nsa->sn", despread[0, busy].conj(), despread[1:, busy])
        rest = np.packbits(combined.real < 0, axis=1)
        return [bytes([first, *others]) for first, others in zip(busy, rest, strict=True)]
