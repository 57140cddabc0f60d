"""Who sends what, and when, among devices that share no clock."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks
from massiveura.air.kinds import check_scheme
from massiveura.air.scheme import Scheme
from massiveura.channel.draws import random_payloads

MAX_PACKETS = 2_000_000  # a limit on input: their list takes about 150 MB


@dataclass(frozen=True, eq=False, init=False)
class Traffic:
    """Packet n carries `payloads[n]`, and starts `starts[n]` symbols into the stream.

    The stream lasts `duration` symbols, or until its last packet has ended if that is later.
    """

    payloads: list[bytes]
    starts: np.ndarray
    duration: float

    def __init__(self, payloads: list[bytes], starts: ArrayLike, duration: float = 0.0) -> None:
        times = checks.real_array("starts", starts, 1)
        if len(times) != len(payloads) or (times < 0).any():
            raise ValueError(f"starts must be {len(payloads)} times of 0 or more, one a payload")
        vars(self).update(
            payloads=list(payloads), starts=times, duration=checks.finite("duration", duration)
        )


def poisson_traffic(rng: np.random.Generator, scheme: Scheme, load: float, lengths: int) -> Traffic:
    """Random packets that start as a Poisson process during `lengths` packet lengths.

    `load` is the mean number of starts in a packet length, and so of packets on the air at once.
    """
    lengths = checks.integer("lengths", lengths, 1)
    if not 0 <= checks.finite("load", load) * lengths <= MAX_PACKETS:
        raise ValueError(
            f"a load of {load:g} for {lengths} packet lengths must give from 0 to "
            f"{MAX_PACKETS:,} packets"
        )
    duration = lengths * check_scheme(scheme).frame_length
    starts = np.sort(rng.uniform(0, duration, rng.poisson(load * lengths)))
    return Traffic(random_payloads(rng, scheme, len(starts)), starts, duration)
