"""A user's whole link: an encoder and a decoder in place of the scheme and the receiver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from massiveura import checks
from massiveura.receivers.result import DecodeResult
from massiveura.studies.experiments.own_code import Plugin

_MAX_FRAME_LENGTH = 1 << 24  # a limit on input


class Told(NamedTuple):
    """What a decoder may know of a frame. Each is None in a study with `blind = true`."""

    noise_variance: float | None = None  # a sample
    user_power: float | None = None  # the mean gain from the weakest user's symbols to one antenna
    users: int | None = None  # under Poisson arrivals, their mean number


@dataclass(frozen=True)
class Link:
    """An encoder and a decoder: see docs/studies.md. Any object with these attributes will do."""

    payload_bits: int
    frame_length: int
    encode: Callable[[list[bytes]], Any]
    decode: Callable[[np.ndarray, Told], list[bytes] | DecodeResult]
    slot_length: int | None = None

    def __post_init__(self) -> None:
        checks.integer("payload_bits", self.payload_bits, 1, checks.MAX_PAYLOAD_BITS)
        checks.integer("frame_length", self.frame_length, 1, _MAX_FRAME_LENGTH)
        for name in ("encode", "decode"):
            if not callable(getattr(self, name)):
                raise ValueError(f"{name} must be a function")
        if self.slot_length is not None and self.frame_length % checks.integer(
            "slot_length", self.slot_length, 1
        ):
            raise ValueError(f"slot_length must divide frame_length, {self.frame_length}")

    @property
    def payload_bytes(self) -> int:
        return -(-self.payload_bits // 8)


def encode(plugin: Plugin, payloads: list[bytes]) -> tuple[np.ndarray, float]:
    """The link's symbols at unit mean power, so that Eb/N0 is true, and the power they had."""
    shape = (len(payloads), plugin.code.frame_length)

    def check(answer: Any) -> np.ndarray:
        symbols = checks.complex_array("from encode", answer)
        if symbols.shape != shape or not symbols.any():
            raise ValueError(
                f"from encode must be (users, frame_length) = {shape} symbols, not all zero, "
                f"but has shape {symbols.shape}"
            )
        return symbols

    if not payloads:
        return np.zeros(shape, np.complex64), 1.0
    symbols = plugin.call(plugin.code.encode, list(payloads), check=check)
    power = float(np.mean(abs(symbols) ** 2, dtype=float))
    return symbols / np.sqrt(power), power


def decode(plugin: Plugin, samples: np.ndarray, told: Told) -> DecodeResult:
    """The link's messages in `samples`."""

    def check(answer: Any) -> DecodeResult:
        if isinstance(answer, list | tuple | set):
            answer = DecodeResult("numpy", payloads=list(answer))
        if not isinstance(answer, DecodeResult):
            raise ValueError(f"from decode must be a list of bytes, not {type(answer).__name__}")
        return checked_result(answer, plugin.code.payload_bytes)

    return plugin.call(plugin.code.decode, samples, told, check=check)


def checked_result(answer: Any, payload_bytes: int) -> DecodeResult:
    """Refuse an answer whose payloads could never equal a sent one."""
    if not isinstance(answer, DecodeResult):
        raise ValueError(f"must be a DecodeResult, not {type(answer).__name__}")
    for payload in answer.payloads:
        if not isinstance(payload, bytes | bytearray) or len(payload) != payload_bytes:
            raise ValueError(
                f"must hold payloads of {payload_bytes} bytes, not {checks.shown(payload)}"
            )
    return answer
