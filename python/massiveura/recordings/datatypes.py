"""Sample types, named as in SigMF. Integers are scaled so that their full range is +-1."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from massiveura import checks
from massiveura.arrays.sources import ByteSource

_NAME = re.compile(r"([cr])(f32|f64|i32|i16|i8|u32|u16|u8)(_le|_be)?")
# What UHD, NumPy, GNU Radio and other SDR tools call them.
_ALIASES = {
    **dict.fromkeys(("fc32", "complex64", "cfile"), "cf32"),
    **dict.fromkeys(("fc64", "complex128"), "cf64"),
    **dict.fromkeys(("sc16", "cs16", "c16", "short", "int16"), "ci16"),
    **dict.fromkeys(("sc8", "cs8", "int8", "complex16s"), "ci8"),
    **dict.fromkeys(("uc8", "uint8", "complex16u"), "cu8"),
    **dict.fromkeys(("sc32", "cs32"), "ci32"),
    **dict.fromkeys(("f32", "float32", "float"), "rf32"),
    **dict.fromkeys(("f64", "float64"), "rf64"),
    **dict.fromkeys(("s16", "i16"), "ri16"),
}


def is_datatype(name: str) -> bool:
    return _match(name) is not None


def _match(name: object) -> re.Match[str] | None:
    text = str(name).strip().lower()
    return _NAME.fullmatch(_ALIASES.get(text, text))


@dataclass(frozen=True)
class Datatype:
    """A complex sample type: its SigMF name, and the type of I and of Q.

    A narrow type is stored without the lowest byte of each component, as 24-bit WAV is.
    """

    name: str
    component: np.dtype
    is_narrow: bool = False

    @classmethod
    def parse(cls, name: object, where: object) -> Datatype:
        match = _match(name)
        if match is None:
            raise ValueError(
                f"{where}: unknown datatype {checks.shown(name)}; "
                "the usual ones are cf32, cf64, ci16, ci8 and cu8"
            )
        kind, number, order = match.groups()
        if kind == "r":
            raise real_valued(where, f"its type is {match[0]}")
        full_name = f"c{number}" + ("" if number[1:] == "8" else order or "_le")
        byte_order = ">" if order == "_be" else "<"
        return cls(full_name, np.dtype(f"{byte_order}{number[0]}{int(number[1:]) // 8}"))

    @classmethod
    def of_pairs(cls, name: object) -> Datatype | None:
        """Return the type of I and Q that are stored as two real numbers, if `name` is real."""
        match = _match(name)
        return cls.parse(f"c{match[0][1:]}", name) if match and match[1] == "r" else None

    @property
    def short_name(self) -> str:
        return self.name.removesuffix("_le")

    @property
    def size(self) -> int:
        """Bytes a sample."""
        return 2 * (self.component.itemsize - self.is_narrow)

    @property
    def is_integer(self) -> bool:
        return self.component.kind != "f"

    def read(self, source: ByteSource, channels: int, start: int, count: int) -> np.ndarray:
        """Read (count, channels) interleaved samples, or as many as are whole."""
        stride = channels * self.size
        return self.unpack(source.read(start * stride, count * stride), channels)

    def unpack(self, data: bytes, channels: int) -> np.ndarray:
        """Return the whole (time, channels) samples in `data`, in the precision that they need."""
        size = len(data) // (channels * self.size) * channels * self.size
        octets = np.frombuffer(data, np.uint8, size)
        if self.is_narrow:
            octets = np.pad(octets.reshape(-1, self.size // 2), [(0, 0), (1, 0)]).ravel()
        single = self.is_narrow or np.can_cast(self.component, np.float32)
        parts = octets.view(self.component).astype(np.float32 if single else np.float64)
        return self.scaled(parts.view(np.complex64 if single else complex)).reshape(-1, channels)

    def scaled(self, samples: np.ndarray) -> np.ndarray:
        """Take contiguous complex `samples` from this type's range to +-1, in place."""
        if self.is_integer:
            parts = samples.view(samples.real.dtype)
            if self._zero:
                parts -= self._zero
            parts *= 1 / self._full_scale
        return samples

    def pack(self, samples: np.ndarray) -> tuple[bytes, int]:
        """Return the bytes of `samples`, and how many values had to be clipped."""
        parts = np.ascontiguousarray(samples, np.complex128).view(float)
        if not self.is_integer:
            return parts.astype(self.component).tobytes(), 0
        limits = np.iinfo(self.component)
        levels = np.rint(parts * self._full_scale + self._zero)
        kept = np.clip(levels, limits.min, limits.max)
        # Exactly +1 is one step past the largest integer, which is rounding and not clipping.
        return kept.astype(self.component).tobytes(), int(np.sum(np.abs(kept - levels) > 1))

    @property
    def _full_scale(self) -> float:
        return 2.0 ** (8 * self.component.itemsize - 1)

    @property
    def _zero(self) -> float:
        return self._full_scale if self.component.kind == "u" else 0.0


def real_valued(where: object, evidence: str) -> ValueError:
    """The error for a recording without a Q component."""
    return ValueError(
        f"{where} holds real-valued samples ({evidence}): the receiver needs complex baseband, "
        "with both I and Q. If its numbers are I and Q in turn, give `datatype`"
    )
