"""A view is a few sites, whose antennas are searched as one array."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from massiveura.receivers.result import DecodeResult

View = tuple[int, ...]

_SIZES = (1, 2, 4, 8)  # chosen: a user's SNR in the best of these is near that of the best weights
_VIEWS_A_SITE = 3  # of each size; tuned on a square of 16 sites, which has 24 pairs of neighbours


class Finding(NamedTuple):
    """The messages of a view, and about how many more users it shows."""

    result: DecodeResult
    left: float


def view_sizes(sites: int) -> list[int]:
    return [size for size in _SIZES if size < sites] + [sites]


def loudest_sites(powers: np.ndarray, count: int) -> np.ndarray:
    """Of each row of (users, sites) `powers`, in ascending order."""
    return np.sort(np.argsort(-powers, axis=1)[:, :count])


def views_of(size: int, powers: np.ndarray, counts: np.ndarray | float = 1) -> list[View]:
    """The sets of `size` sites that share the most users, by their (users, sites) `powers`.

    A row may stand for `counts` users. Each votes for its loudest sites, with the share of its
    power that the least of them has.
    """
    sites = powers.shape[1]
    if size in (1, sites):
        return [tuple(range(first, first + size)) for first in range(0, sites, size)]
    loudest = loudest_sites(powers, size)
    votes = np.take_along_axis(powers, loudest, 1).min(axis=1) * counts
    votes /= np.maximum(powers.sum(axis=1), np.finfo(float).tiny)
    views, voted = np.unique(loudest[votes > 0], axis=0, return_inverse=True)
    best = np.argsort(-np.bincount(voted.ravel(), votes[votes > 0]))
    return [tuple(view) for view in views[best[: _VIEWS_A_SITE * sites // size]].tolist()]
