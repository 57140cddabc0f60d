"""What the slots say of each column, whatever the prior; see lib/core/detectors/soft_output.cc.

With a column taken out of the model, the likelihood of its power p depends on two numbers:

    energy ~ Gamma(shape M, mean interference + p)

M is the effective number of antennas. Powers are in units of the mean received power.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from massiveura.detectors import rules
from massiveura.detectors.held import HeldUsers
from massiveura.detectors.mixture import deviance


def lower_quantile(values: np.ndarray | list[float], share: float) -> float:
    return float(np.quantile(values, share, method="lower"))


def bounded_evidence(value: float) -> float:
    return min(max(value, rules.LEAST_EVIDENCE), rules.MOST_EVIDENCE)


class FloorFit(NamedTuple):
    """How well the floor of the model fitted, where the output was measured at a model."""

    inverse_trace: float = 1.0  # tr C^-1
    bias: float = 1.0  # of idle columns' energy, owing to an error of the floor
    step: float = 0.0  # Newton's, for the floor


class SlotOutput(NamedTuple):
    energy: np.ndarray
    interference: np.ndarray
    antennas: float = 1.0
    typical_interference: float = rules.MOST_EVIDENCE
    peak: float = 0.0  # the largest excess of energy over interference
    erased: bool = True
    floor: FloorFit = FloorFit()


SoftOutput = tuple[SlotOutput, ...]


def erased_slot(size: int) -> SlotOutput:
    """A slot whose evidence favours nothing."""
    return SlotOutput(*np.full((2, size), rules.MOST_EVIDENCE, np.float32))


def calibrated(
    energy: np.ndarray,
    interference: np.ndarray,
    typical_interference: float,
    antennas: float,
    held: HeldUsers,
    slot: int,
) -> SlotOutput:
    """A slot's output, with fewer than `antennas` counted if its idle columns scatter too much.

    No user lowers an energy, so the n free columns with `r = energy / interference < 1` are idle:

        M = n skew / (2 sum(r - 1 - log r))
    """
    energy, interference = (
        np.clip(values, rules.LEAST_EVIDENCE, rules.MOST_EVIDENCE).astype(np.float32)
        for values in (energy, interference)
    )
    ratios = energy / interference
    low = ratios[(ratios < 1) & (held.on_columns(slot, len(ratios))[0] == 0)]
    skew = 1 + rules.SKEW / math.sqrt(antennas)
    scatter = 2 * deviance(low).sum(dtype=float) / skew
    effective = (
        min(max(len(low) / scatter, rules.FEWEST_ANTENNAS), antennas) if scatter > 0 else antennas
    )
    peak = float((energy - interference).max())
    return SlotOutput(
        energy, interference, effective, bounded_evidence(typical_interference), peak, False
    )


def excess_for(nats: float, antennas: float) -> float:
    """The power u, over the interference, at which a user brings this much evidence.

    That is `M (u - log(1 + u)) = nats`. With `e = nats / M`, its series is `sqrt(2 e) + 2 e / 3`.
    """
    return math.sqrt(2 * nats / antennas) + 2 * nats / antennas / 3


def power_for(soft: SoftOutput, nats: float) -> float:
    """The power at which a user brings this much evidence in the median slot."""
    heard = [slot for slot in soft if not slot.erased]
    powers = [slot.typical_interference * excess_for(nats, slot.antennas) for slot in heard]
    return lower_quantile(powers, 0.5) if powers else 1.0
