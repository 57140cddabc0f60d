"""Making what is left of a frame look like white noise of unit variance.

Users who are not yet decoded, and other systems, are the noise of the search. They come from few
directions and may come in bursts, so the residual is whitened across the antennas, and each slot
is weighted by its own level.
"""

from __future__ import annotations

import math
import statistics
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from massiveura import backend as backends
from massiveura import checks
from massiveura.receivers.coherent import rules

_SILENT = 1e-14  # of a usual slot's power; as in the covariance receivers
_MOST_ANTENNAS = 1024  # chosen: beyond, whitening costs more than all else, and is left out
_FEW_ANTENNAS = 64  # measured: on more, LAPACK's speed outweighs the cost of calling it


class Whitening(NamedTuple):
    """`residual = samples @ matrix` has the noise variance 1 / `weights[s]` in slot s.

    `matrix` is None for the identity. `covariance` is that of the weighted residual at the
    antennas, before the matrix. `flicker` says by how many deviations it differs more between the
    slots than noise would.
    """

    matrix: np.ndarray | None
    weights: np.ndarray
    usual_weight: float = 1.0
    covariance: np.ndarray | None = None
    flicker: float = 0.0


def level_antennas(samples: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
    """The antennas that hear anything, at unit power in a usual slot, and every one's amplitude."""
    single = samples.dtype == np.complex64
    values, peak = np.ascontiguousarray(samples, np.complex64 if single else complex), 1.0
    powers = _powers(values, slots)
    # The power shows NaN and any trouble with single precision, so a good frame is read only once.
    if not 1e-20 < powers.max() < 1e20:
        values, peak = checks.unit_peak("samples", samples)
        powers = _powers(values, slots)
    totals = powers.sum(axis=1)
    if not totals.any():
        return np.zeros((len(samples), 1), np.complex64), np.zeros(samples.shape[1])
    shares = np.mean(powers[totals > 0] / totals[totals > 0, None], axis=0)
    usual = max(statistics.median(totals[totals > 0].tolist()), _SILENT * totals.max())
    amplitudes = np.sqrt(shares * usual) * (shares > _SILENT)
    heard = values if amplitudes.all() else values[:, amplitudes > 0]
    scales = (1 / amplitudes[amplitudes > 0]).astype(values.real.dtype)
    levelled = (heard * scales.astype(values.dtype)).astype(np.complex64, copy=False)
    return levelled, (amplitudes * peak).astype(scales.dtype)


def _powers(values: np.ndarray, slots: int) -> np.ndarray:
    """Of each slot at each antenna."""
    parts = values.view(values.real.dtype).reshape(slots, -1, 2 * values.shape[1])
    with np.errstate(all="ignore"):
        squares = np.einsum("slm,slm->sm", parts, parts).astype(float)
        return (squares[:, 0::2] + squares[:, 1::2]) / parts.shape[1]


def live_slots(powers: np.ndarray) -> np.ndarray:
    """Which slots of levelled samples hold anything."""
    return powers > _SILENT


def whiten(canceller: Any, before: Whitening, slot_length: int, antennas: int) -> Whitening:
    """Whiten the residual of `canceller` further, and weight its slots."""
    live, matrix = before.weights > 0, before.matrix
    symbols = slot_length * np.count_nonzero(live)
    tolerance = 1 + rules.LEVEL_DEVIATIONS / math.sqrt(slot_length * antennas)

    def measure() -> tuple[np.ndarray, float]:
        floor = rules.WHITENING_FLOOR * (
            1 if matrix is None else np.vdot(matrix, matrix).real / antennas
        )
        powers = canceller.slot_powers() + floor
        usual = statistics.median_high(powers[live].tolist())
        is_odd = (powers > tolerance * usual) | (tolerance * powers < usual)
        return np.where(is_odd, usual / powers, 1) * live, statistics.fmean(
            powers[live & ~is_odd].tolist()
        )

    relative, level = measure()
    if antennas > _MOST_ANTENNAS:
        canceller.set_weights(relative / level)
        return Whitening(None, relative / level, 1 / level)
    for passes_left in reversed(range(rules.WHITENING_PASSES)):
        weights = relative / level
        canceller.set_weights(weights)
        gram, norms = canceller.gram()
        covariance = gram.astype(complex) / symbols
        flicker, unevenness = _flicker(covariance, norms, slot_length, symbols)
        gained = np.eye(antennas) if matrix is None else matrix.conj().T @ matrix
        step = _whitener(covariance + rules.WHITENING_FLOOR / level * gained, symbols)
        if step is None:
            break
        canceller.transform(step)
        matrix = step if matrix is None else matrix @ step
        covariance = step.conj().T @ covariance @ step
        if not passes_left or (relative == live).all():
            break
        # A burst from one direction first looks like a loud slot, and less so with each pass.
        moved, moved_level = measure()
        if np.ptp(np.log(moved[live] / relative[live])) < math.log(rules.SETTLED_RATIO):
            break
        relative, level = moved, moved_level
    if flicker > rules.FLICKER_DEVIATIONS:
        # A false path picks each slot's loudest direction, so the noise is taken to be that loud.
        weights = weights / (1 + unevenness)
        canceller.set_weights(weights)
    if matrix is not None:
        back = unwhitener(matrix)
        covariance = back.conj().T @ covariance @ back
    return Whitening(matrix, weights, 1 / level, covariance, flicker)


@backends.native_twin(whiten)
def _whiten_natively(
    canceller: Any, before: Whitening, slot_length: int, antennas: int
) -> Whitening:
    if antennas > _FEW_ANTENNAS:
        return whiten(canceller, before, slot_length, antennas)
    return Whitening(*canceller.whiten(before.matrix, before.weights))


def _whitener(covariance: np.ndarray, symbols: int) -> np.ndarray | None:
    """W with W^H C W = I, where C is shrunk toward white by the share that is sampling noise.

    Sampling adds (tr C)^2 / T to the squared norm of C, whose distance from white shows the rest.
    Whitening by that noise costs M / T of the signal. Where that is little, it is whitened anyway:
    the search would find false paths in any direction that is a little louder.
    """
    antennas, trace = len(covariance), float(covariance.trace().real)
    spread = float(np.vdot(covariance, covariance).real) - trace**2 / antennas
    sampling = trace**2 / symbols
    caution = min(1.0, (antennas / symbols / rules.SHRINK_FROM) ** 2)
    share = min(1.0, caution * sampling / max(spread, 1e-30) + rules.WHITENING_FLOOR)
    if share > rules.NEARLY_WHITE and abs(trace / antennas - 1) < 0.01:
        return None
    shrunk = (1 - share) * covariance + share * trace / antennas * np.eye(antennas)
    upper, _ = lapack.zpotrf(shrunk)
    return lapack.ztrtri(upper)[0]


def _flicker(
    covariance: np.ndarray, norms: float, slot_length: int, symbols: int
) -> tuple[float, float]:
    """How much the slots' covariances differ: in deviations of noise, and over |C|^2.

    In steady Gaussian noise, a slot's covariance is (tr C)^2 / L from C in squared norm.
    """
    slots, norm = symbols / slot_length, float(np.vdot(covariance, covariance).real)
    excess = norms / slots / slot_length**2 - norm
    excess -= float(covariance.trace().real) ** 2 / slot_length * (1 - 1 / slots)
    deviation = math.sqrt(2 / slots) * norm / slot_length
    deviation *= math.sqrt(1 + len(covariance) / slot_length)
    return excess / max(deviation, 1e-30), excess / max(norm, 1e-30)


def directional_power(whitening: Whitening, symbols: float) -> tuple[float, float]:
    """How much of the residual comes from directions, and by how many deviations that shows.

    K users who each have a share s of the power give the antennas' correlation coefficients a
    mean square of K s^2, above the 1 / T of noise. The first number is K s^2.
    """
    covariance = whitening.covariance
    if covariance is None or len(covariance) < 2:
        return 0.0, 0.0
    powers = covariance.diagonal().real + 1e-30
    pairs = len(powers) * (len(powers) - 1)
    squares = abs(covariance) ** 2 / np.outer(powers, powers)
    excess = float(squares.sum() - squares.trace()) / pairs - 1 / symbols
    return excess, excess * symbols / math.sqrt(2 / pairs)


def antenna_powers(whitening: Whitening, antennas: int) -> np.ndarray:
    """The weighted residual's power at each levelled antenna."""
    covariance = whitening.covariance
    return np.ones(antennas) if covariance is None else covariance.diagonal().real


def unwhitener(matrix: np.ndarray) -> np.ndarray:
    """The inverse of a whitening matrix, which is upper triangular."""
    return lapack.ztrtri(matrix)[0]
