"""Sites and users on a map."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks
from massiveura.channel.large_scale import (
    GainModel,
    PathLoss,
    Placement,
    check_path_loss,
    shadowing,
)
from massiveura.sites import MAX_SITES

# A limit on input, which keeps a user under a site within single precision.
_MAX_NEAR_FAR_DB = 150


@dataclass(frozen=True, eq=False)
class SiteMap(GainModel):
    """Users spread evenly over a square, and the antennas shared out over sites.

    At distance d from a site, with shadowing s of its own for each pair, a user has the gain

        g = s (d / (side / 2)) ** -exponent,

    and arrives there with `power * g / mean(g) ** power_control`, the mean being over the sites.

    Args:
        power: Without power control, what a user delivers over half the side, unshadowed: maps of
            one size then compare at equal transmit power. With full control, what every user
            delivers on average over all antennas.
        sites: How many, on an even grid; or their (x, y) in metres from a corner of the square.
        power_control: The share of its mean loss, in decibels, that a user makes up: from 0 to 1.
        side: Of the square, in metres.
        height: Of the sites above the users, in metres.
    """

    power: float = 1.0
    sites: int | ArrayLike = 4
    exponent: float = PathLoss.exponent
    shadowing_db: float = PathLoss.shadowing_db
    power_control: float = 0.0
    side: float = 1000.0
    height: float = 25.0

    def __post_init__(self) -> None:
        checks.power("power", self.power)
        check_path_loss(self.exponent, self.shadowing_db)
        vars(self).update(sites=check_layout("sites", self.sites))
        checks.within("power_control", self.power_control, 0, 1)
        reach = checks.positive("side", self.side) / 2 / checks.positive("height", self.height)
        if 10 * self.exponent * abs(math.log10(reach)) > _MAX_NEAR_FAR_DB:
            raise ValueError(
                f"the losses over the sites' height and over half the map's side differ by more "
                f"than {_MAX_NEAR_FAR_DB} dB: bring the two closer, or lower the exponent"
            )

    @property
    def site_positions(self) -> np.ndarray:
        """(sites, 2) metres, in the order of the antennas."""
        if not isinstance(self.sites, int):
            return np.array(self.sites)
        rows = max(n for n in range(1, math.isqrt(self.sites) + 1) if self.sites % n == 0)
        shape = (rows, self.sites // rows)
        return (np.array(list(np.ndindex(shape))) + 0.5) / shape * self.side

    @property
    def site_count(self) -> int:
        return len(self.site_positions)

    def draw(self, rng: np.random.Generator, users: int) -> np.ndarray:
        return self.place(rng, users).powers

    def place(self, rng: np.random.Generator, users: int) -> Placement:
        # Shadows have their own stream, so that the users stay put when the sites change.
        shadows = np.random.default_rng(rng.integers(2**63))
        positions = self.side * rng.random((users, 2))
        along_the_ground = np.linalg.norm(positions[:, None] - self.site_positions, axis=2)
        distances = np.hypot(along_the_ground, self.height) / (self.side / 2)
        gains = distances**-self.exponent
        gains *= shadowing(self.shadowing_db, shadows.random(gains.shape))
        made_up = gains.mean(axis=1, keepdims=True) ** self.power_control
        return Placement(self.power * gains / made_up, positions)


def check_layout(name: str, value: Any) -> int | list[list[float]]:
    """Return a number of sites, or a list of their positions."""
    if not isinstance(value, list | tuple | np.ndarray):
        return checks.integer(name, value, 1, MAX_SITES)
    if np.array(value, dtype=object).shape[1:] != (2,):
        raise ValueError(f"{name} must be a number of sites, or a pair of x and y for each")
    checks.integer(f"the number of {name}", len(value), 1, MAX_SITES)
    return [[checks.within(name, each, -1e9, 1e9) for each in pair] for pair in value]
