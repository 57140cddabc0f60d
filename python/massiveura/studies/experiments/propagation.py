"""The parameters of the channel, which all experiments share."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from massiveura import checks
from massiveura.channel import Channel, Constant, GainModel, PathLoss, UniformDb
from massiveura.studies.experiments.parameters import Parameter, one_of, real, whole

MAX_USERS = 100_000


def _antennas(name: str, value: Any) -> float:
    return math.inf if value == math.inf else checks.integer(name, value, 1, checks.MAX_ANTENNAS)


LOAD = {
    "users": whole(100, 1, MAX_USERS),
    "antennas": Parameter(100, _antennas),
    "spread_db": real(0.0, 0, 100),
    "path_loss_exponent": real(0.0, 0, 8),
    "shadowing_db": real(0.0, 0, 30),
}

# These go to the channel under the same names, and it checks them further.
IMPAIRMENTS = {
    "fading": one_of("slot", ("slot", "frame")),
    "rician_factor": real(0.0, 0, math.inf),
    "correlation": real(0.0, 0, 1),
    "carrier_offset": real(0.0, 0, math.inf),
    "timing_offset": real(0.0, 0, math.inf),
    "doppler": real(0.0, 0, math.inf),
    "adc_bits": whole(None, 1, 16),
}


def gain_model(settings: Mapping[str, Any], weakest: float) -> GainModel:
    """The law of the users' gains. With path loss, `weakest` is the median at the cell edge."""
    spread, exponent = settings["spread_db"], settings["path_loss_exponent"]
    if exponent and spread:
        raise ValueError("spread_db and path_loss_exponent are two laws of the gains: choose one")
    if exponent:
        return PathLoss(weakest, exponent, settings["shadowing_db"])
    if settings["shadowing_db"]:
        raise ValueError("shadowing_db adds to path loss: set path_loss_exponent too")
    low_db = 10 * math.log10(weakest)
    return UniformDb(low_db, low_db + spread) if spread else Constant(weakest)


def channel(
    settings: Mapping[str, Any], slot_length: int, slots: int, gains: Any, seed: int
) -> Channel:
    """The channel of a point, in unit noise."""
    antennas, users = settings["antennas"], settings["users"]
    impairments = {name: settings[name] for name in IMPAIRMENTS}
    made = Channel(antennas, slot_length, slots, gains=gains, seed=seed, **impairments)
    values = made.frame_length * (users + antennas) + users * antennas
    checks.fits_in_memory("one trial", 32 * values, "use fewer users or antennas")
    return made
