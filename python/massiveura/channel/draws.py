"""Random draws. Row k of each is the same however many rows follow it."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from massiveura import checks
from massiveura.air.kinds import Kind, check_kind


class PayloadSizes(Protocol):
    """A scheme, or any other code with payloads of one size."""

    @property
    def payload_bits(self) -> int: ...

    @property
    def payload_bytes(self) -> int: ...


def random_payloads(rng: np.random.Generator, scheme: PayloadSizes, count: int) -> list[bytes]:
    """Draw `count` independent, uniformly random payloads that fit `scheme`."""
    count = checks.integer("count", count, 0)
    if not hasattr(scheme, "payload_bytes"):
        check_kind(scheme, Kind.MESSAGES)
    size = scheme.payload_bytes
    octets = np.frombuffer(bytearray(rng.bytes(count * size)), np.uint8).reshape(count, size)
    octets[:, -1] &= (0xFF << (8 * size - scheme.payload_bits)) & 0xFF
    return [row.tobytes() for row in octets]
