"""Random draws. Row k of each is the same however many rows follow it."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from massiveura import checks


class PayloadSizes(Protocol):
    """A scheme, or any other code with payloads of one size."""

    @property
    def payload_bits(self) -> int: ...

    @property
    def payload_bytes(self) -> int: ...


def complex_gaussian(rng: np.random.Generator, rows: int, columns: int) -> np.ndarray:
    """Draw unit-variance circular Gaussians in single precision.

    The polar form vectorises, and so takes half the time of `rng.standard_normal`.
    """
    uniform = rng.random((rows, 2, columns), dtype=np.float32)
    radius = np.sqrt(-np.log(1 - uniform[:, 0]))
    angle = uniform[:, 1] * np.float32(2 * np.pi)
    values = np.empty((rows, columns), np.complex64)
    np.multiply(radius, np.cos(angle), out=values.real)
    np.multiply(radius, np.sin(angle), out=values.imag)
    return values


def random_payloads(rng: np.random.Generator, scheme: PayloadSizes, count: int) -> list[bytes]:
    """Draw `count` independent, uniformly random payloads that fit `scheme`."""
    count = checks.integer("count", count, 0)
    size = scheme.payload_bytes
    octets = np.frombuffer(bytearray(rng.bytes(count * size)), np.uint8).reshape(count, size)
    octets[:, -1] &= (0xFF << (8 * size - scheme.payload_bits)) & 0xFF
    return [row.tobytes() for row in octets]
