"""Large-scale fading: the mean power that each user delivers to one antenna."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from massiveura import checks


class GainModel(ABC):
    """A law of received powers, which are linear and in the units of the noise variance."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, users: int) -> np.ndarray:
        """Return one power for each of `users` users."""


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
        checks.within("exponent", self.exponent, 0, 10)
        checks.within("shadowing_db", self.shadowing_db, 0, 30)
        if self.min_distance > self.cell_radius:
            raise ValueError(
                f"min_distance ({self.min_distance}) must not exceed cell_radius "
                f"({self.cell_radius})"
            )

    def draw(self, rng: np.random.Generator, users: int) -> np.ndarray:
        place, shadow = rng.random((users, 2)).T
        hole = (self.min_distance / self.cell_radius) ** 2
        distance = np.sqrt(hole + (1 - hole) * place)
        shadowing_db = self.shadowing_db * ndtri(np.maximum(shadow, 2.0**-53))
        return self.edge_power * distance**-self.exponent * 10 ** (shadowing_db / 10)


class Given(GainModel):
    """Known powers: user k arrives with `powers[k]` in every frame."""

    def __init__(self, powers: ArrayLike) -> None:
        values = np.asarray(powers)
        if values.ndim != 1 or values.dtype.kind not in "iuf":
            raise ValueError("gains must be a list of real powers, one for each user")
        if not np.all(np.isfinite(values) & (values >= 0)):
            raise ValueError("gains must be finite and 0 or more: give linear powers, not dB")
        self.powers = values.astype(float)

    def __repr__(self) -> str:
        return f"Given({self.powers.tolist()})"

    def draw(self, rng: np.random.Generator, users: int) -> np.ndarray:
        if users > len(self.powers):
            raise ValueError(
                f"gains holds {len(self.powers)} powers but there are {users} users: "
                "give one for each"
            )
        return self.powers[:users].copy()


def as_gain_model(gains: GainModel | ArrayLike) -> GainModel:
    """Take a model as it is, a number as `Constant` and a list as `Given`."""
    if isinstance(gains, GainModel):
        return gains
    if np.ndim(gains) == 0:
        return Constant(checks.power("gains", np.asarray(gains).item()))
    return Given(gains)
