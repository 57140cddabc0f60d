"""Which antennas stand together."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from massiveura import checks

# A number of equal groups of neighbouring antennas, or the label of each antenna's site.
Sites = int | Sequence[int] | Sequence[str]

MAX_SITES = 256  # a limit on input: each is decoded several times over


def check_sites(sites: Any) -> Sites:
    """Return `sites` as a number or a tuple."""
    if not isinstance(sites, Sequence | np.ndarray) or isinstance(sites, str | bytes):
        with checks.about("sites is a number of equal groups, or a label for each antenna"):
            return checks.integer("the number", sites, 1, MAX_SITES)
    labels = np.atleast_1d(sites).tolist() if isinstance(sites, np.ndarray) else sites
    if not any(all(isinstance(each, kind) for each in labels) for kind in (numbers.Integral, str)):
        raise ValueError(
            f"the labels in sites must be all integers or all names, not {checks.shown(sites)}"
        )
    checks.integer("the number of different labels in sites", len(set(labels)), 1, MAX_SITES)
    return tuple(labels)


def site_numbers(sites: Sites, antennas: int) -> np.ndarray:
    """Each antenna's site, counted from 0 in the order of the labels."""
    if isinstance(sites, int):
        if antennas % sites:
            raise ValueError(
                f"`sites={sites}` does not split {antennas} antennas into equal groups: "
                "give a label for each antenna"
            )
        return np.arange(antennas) // (antennas // sites)
    if len(sites) != antennas:
        raise ValueError(f"`sites` has {len(sites)} labels, but there are {antennas} antennas")
    return np.unique(sites, return_inverse=True)[1]


def site_antennas(sites: Sites, antennas: int) -> list[np.ndarray]:
    """The antennas of each site."""
    numbers = site_numbers(sites, antennas)
    return [np.flatnonzero(numbers == site) for site in range(numbers.max() + 1)]
