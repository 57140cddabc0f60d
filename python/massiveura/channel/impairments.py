"""The impairments that frames and packets share, and the random streams that draw them."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks
from massiveura.air.pulse import ROLLOFF

# Limits on input. The cost grows with the first two, and nothing decodes near them.
MAX_DOPPLER = 4.0
MAX_ECHOES = 16
MAX_ECHO_DELAY = 64.0


class Effect(IntEnum):
    """Each has its own random stream, so switching one on leaves the others alone.

    The numbers are part of what a seed means: add new ones at the end.
    """

    GAINS = 0
    SCATTER = 1
    NOISE = 2
    LINE_OF_SIGHT = 3
    CARRIER = 4
    TIMING = 5
    ECHO_DELAY = 6
    ECHO_SCATTER = 7
    WANDER = 8
    DRIFT = 9
    KEYING = 10


def random_stream(seed: int, effect: Effect, *place: int) -> np.random.Generator:
    """The random numbers of one effect at one `place`, such as a frame and a slot."""
    return np.random.default_rng(np.random.SeedSequence(int(seed), spawn_key=(int(effect), *place)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Impairments:
    """Keywords of both `Channel` and `PacketChannel`.

    Args:
        rician_factor: Line-of-sight over scattered power on the first path, linear. 0 is Rayleigh.
        correlation: Of the scattered fading at neighbouring antennas, from 0 to below 1.
        doppler: The largest Doppler shift, in cycles a slot; for packets, in cycles a packet.
        echo_delay: Echoes come up to this many symbols after the first path. 0 is no echo.
        echoes: How many there are then, each with fading of its own.
        echo_decay_db: By how much each path is weaker than the one before. Their powers add to 1.
        phase_wander: The deviation, in radians, of a random walk over one frame or packet.
        rolloff: Of the pulse.
        adc_bits: Resolution of I and Q, from 1 to 16. None does not quantise.
        measured: Matrices to replay in place of random fading: an array (snapshots, users,
            antennas), or the path of a .npy or .mat file.
    """

    rician_factor: float = 0.0
    correlation: float = 0.0
    doppler: float = 0.0
    echo_delay: float = 0.0
    echoes: int = 2
    echo_decay_db: float = 4.0
    phase_wander: float = 0.0
    rolloff: float = ROLLOFF
    adc_bits: int | None = None
    measured: ArrayLike | os.PathLike[str] | None = field(default=None, repr=False)

    def check_impairments(self, more_limits: Mapping[str, float]) -> None:
        """Refuse bad values: of these fields, and of a subclass's that run from 0 to a limit."""
        largest = {
            **more_limits,
            "rician_factor": 1e12,
            "correlation": 0.9999,
            "doppler": MAX_DOPPLER,
            "echo_delay": MAX_ECHO_DELAY,
            "echo_decay_db": 100,
            "phase_wander": 100,
            "rolloff": 1,
        }
        for name, limit in largest.items():
            checks.within(name, getattr(self, name), 0, limit)
        checks.positive("rolloff", self.rolloff)
        checks.integer("echoes", self.echoes, 1, MAX_ECHOES)
        if self.adc_bits is not None:
            checks.integer("adc_bits", self.adc_bits, 1, 16)
        if self.measured is not None and self.shapes_fading():
            raise ValueError(
                "measured matrices replace the fading model: "
                "leave rician_factor, correlation, doppler and echo_delay at 0"
            )

    def shapes_fading(self) -> bool:
        return bool(self.rician_factor or self.correlation or self.doppler or self.echo_delay)

    def path_amplitudes(self) -> np.ndarray:
        """Of the first path and each echo."""
        paths = 1 + self.echoes if self.echo_delay else 1
        powers = 10 ** (-self.echo_decay_db / 10 * np.arange(paths))
        return np.sqrt(powers / powers.sum()).astype(np.float32)

    def path_delays(self, rng: np.random.Generator, users: int) -> np.ndarray:
        """(users, paths) symbols after the first path, in order of arrival."""
        late = rng.uniform(0, self.echo_delay, (users, len(self.path_amplitudes()) - 1))
        return np.hstack([np.zeros((users, 1)), np.sort(late)])
