"""What a diagnosis is given, and what it finds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from massiveura.radio import StreamConfig


class Mend(NamedTuple):
    """A mistake, and what undoes it on the command line and in a flowgraph.

    Nothing there undoes a mistake of a chip's, so its `cause` says what to change.
    """

    cause: str
    option: str = ""
    in_flowgraph: str = ""

    @classmethod
    def setting(cls, cause: str, name: str, value: object) -> Mend:
        """The mend that gives the argument `name` another value."""
        return cls(cause, f"--{name.replace('_', '-')} {value}", f"{name}={value!r}")


class Suspect(NamedTuple):
    """The (time, antennas) samples and the config as they would be after some mends.

    If there is a `mirror`, their spectrum is yet to be mirrored about it, in cycles a sample. That
    waits for the short stretch of a trial, as a line-up has many such suspects.
    """

    samples: np.ndarray
    config: StreamConfig
    mends: tuple[Mend, ...] = ()
    mirror: float | None = None


@dataclass(frozen=True)
class Hint:
    """Either the `mends` that made a piece decode, or else a `remark` on what was measured."""

    mends: tuple[Mend, ...] = ()
    remark: str = ""
    payloads: frozenset[bytes] = frozenset()  # the sure ones that the mended piece gave
    is_sure: bool = False  # the remark needs no second look

    @property
    def is_proven(self) -> bool:
        return self.is_sure or not self.remark

    def for_command(self) -> str:
        return self._text(" ", [mend.option for mend in self.mends])

    def for_block(self) -> str:
        return self._text(" and ", [mend.in_flowgraph for mend in self.mends])

    def _text(self, joint: str, remedies: list[str]) -> str:
        causes = "; ".join(mend.cause for mend in self.mends)
        proof = "A short piece" if all(remedies) else "Allowing for the chip, a short piece"
        remedy = f" with {joint.join(filter(None, remedies))}" * any(remedies)
        return self.remark or f"{causes}. {proof} decodes{remedy}"


def in_hertz(cycles: float, sample_rate: float | None) -> str:
    """Spell a frequency that is given in cycles a sample."""
    if sample_rate is None:
        return f"{cycles:.3g} of the sample rate"
    hertz = cycles * sample_rate
    return f"{hertz / 1e3:.4g} kHz" if abs(hertz) >= 1e3 else f"{hertz:.4g} Hz"
