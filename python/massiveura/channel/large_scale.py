"""Large-scale fading: the mean power that each user delivers to one antenna."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from massiveura import checks


class Placement(NamedTuple):
    """Where users stand, as the antennas see it. A site is an equal group of neighbouring ones.

    Attributes:
        site_powers: (users, sites) mean received powers at one antenna.
        positions: (users, 2) metres, if the users are on a map.
    """

    site_powers: np.ndarray
    positions: np.ndarray | None = None

    @property
    def powers(self) -> np.ndarray:
        """(users,) means over all antennas."""
        return np.asarray(self.site_powers.mean(axis=1))

    @property
    def shares(self) -> np.ndarray:
        """(users, sites) powers over each user's mean."""
        means = self.powers[:, None]
        ones = np.ones_like(self.site_powers)
        return np.asarray(np.divide(self.site_powers, means, out=ones, where=means > 0))


class GainModel(ABC):
    """A law of received powers, which are linear and in the units of the noise variance."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, users: int) -> np.ndarray:
        """Return one power for each of `users` users: its mean over all antennas."""

    def place(self, rng: np.random.Generator, users: int) -> Placement:
        """The same draw, with each site's part in it."""
        return Placement(np.asarray(self.draw(rng, users))[:, None])

    @property
    def site_count(self) -> int:
        return 1


@dataclass(frozen=True)
class Constant(GainModel):
    """Perfect power control: every user arrives with `power`."""

    power: float = 1.0

    def __post_init__(self) -> None:
        checks.power("power", self.power)

    def draw(self, rng: np.random.Generator, users: int) -> np.ndarray:
        return np.full(users, float(self.power))


@dataclass(frozen=True)
class UniformDb(GainModel):
    """Partial power control: powers uniform in decibels, between `low_db` and `high_db`."""

    low_db: float
    high_db: float

    def __post_init__(self) -> None:
        if checks.finite("low_db", self.low_db) > checks.finite("high_db", self.high_db):
            raise ValueError(f"low_db ({self.low_db}) exceeds high_db ({self.high_db}): swap them")

    def draw(self, rng: np.random.Generator, users: int) -> np.ndarray:
        return 10 ** (rng.uniform(self.low_db, self.high_db, users) / 10)


@dataclass(frozen=True)
class PathLoss(GainModel):
    """No power control: users spread evenly over a ring, with log-normal shadowing.

    A user at distance d arrives with `edge_power * (d / cell_radius) ** -exponent`, times a
    shadowing factor whose standard deviation is `shadowing_db`.
    """

    edge_power: float = 1.0
    exponent: float = 3.76
    shadowing_db: float = 8.0
    cell_radius: float = 1000.0
    min_distance: float = 100.0

    def __post_init__(self) -> None:
        checks.power("edge_power", self.edge_power)
        for name in ("cell_radius", "min_distance"):
            checks.positive(name, getattr(self, name))
        check_path_loss(self.exponent, self.shadowing_db)
        if self.min_distance > self.cell_radius:
            raise ValueError(
                f"min_distance ({self.min_distance}) must not exceed cell_radius "
                f"({self.cell_radius})"
            )

    def draw(self, rng: np.random.Generator, users: int) -> np.ndarray:
        place, shadow = rng.random((users, 2)).T
        hole = (self.min_distance / self.cell_radius) ** 2
        distance = np.sqrt(hole + (1 - hole) * place)
        return self.edge_power * distance**-self.exponent * shadowing(self.shadowing_db, shadow)


class Given(GainModel):
    """Known powers: user k arrives with `powers[k]`, a number or one a site, in every frame."""

    def __init__(self, powers: ArrayLike) -> None:
        values = np.asarray(powers)
        if values.ndim not in (1, 2) or 0 in values.shape[1:] or values.dtype.kind not in "iuf":
            raise ValueError(
                "gains must be a list of real powers, one for each user, or (users, sites) of them"
            )
        if not np.all(np.isfinite(values) & (values >= 0)):
            raise ValueError("gains must be finite and 0 or more: give linear powers, not dB")
        self.powers = values.astype(float)

    def __repr__(self) -> str:
        return f"Given({self.powers.tolist()})"

    @property
    def site_count(self) -> int:
        return 1 if self.powers.ndim == 1 else self.powers.shape[1]

    def draw(self, rng: np.random.Generator, users: int) -> np.ndarray:
        return self.place(rng, users).powers

    def place(self, rng: np.random.Generator, users: int) -> Placement:
        if users > len(self.powers):
            raise ValueError(
                f"gains holds {len(self.powers)} powers but there are {users} users: "
                "give one for each"
            )
        return Placement(self.powers[:users].reshape(users, self.site_count).copy())


def as_gain_model(gains: GainModel | ArrayLike, antennas: int | None = None) -> GainModel:
    """Take a model as it is, a number as `Constant` and a list as `Given`."""
    if not isinstance(gains, GainModel) and np.ndim(gains) == 0:
        return Constant(checks.power("gains", np.asarray(gains).item()))
    model = gains if isinstance(gains, GainModel) else Given(gains)
    if antennas is not None and antennas % model.site_count:
        raise ValueError(
            f"{model.site_count} sites cannot share {antennas} antennas equally: change `antennas`"
        )
    return model


def check_path_loss(exponent: float, shadowing_db: float) -> None:
    checks.within("exponent", exponent, 0, 10)
    checks.within("shadowing_db", shadowing_db, 0, 30)


def shadowing(deviation_db: float, uniform: np.ndarray) -> np.ndarray:
    """Log-normal factors of median 1, from uniform draws."""
    return np.asarray(10 ** (deviation_db * ndtri(np.maximum(uniform, 2.0**-53)) / 10))
