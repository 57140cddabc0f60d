"""The noise model: one spatial covariance a block. The twin is lib/core/packets/whitening.cc.

Noise is all that has not been decoded: the receiver's own, other packets, and other systems. With
u the residual after a short matched filter, at n symbol times of a block,

    C = sum u u^H / n + floors,        R = c (C + a diag(1 / diag(C^-1))),        a = loading M / n

The loading adds a share of each antenna's own noise. It hides the sampling error of C, which
would cost M / n of the signal, and leaves a null on a strong source as deep as it was. The factor
c makes trace(R^-1 C) = M. Weighting by R^-1 is all that it takes to null a jammer.
"""

from __future__ import annotations

import numpy as np

from massiveura.radio.packets import rules
from massiveura.radio.packets.layout import RATE, PacketLayout
from massiveura.radio.packets.residual import Residual


def whiten(layout: PacketLayout, residual: Residual, blocks: np.ndarray) -> None:
    """Renew the noise model of `blocks`."""
    # Twice the norm of the errors of sums in single precision, which must not make C indefinite.
    rounding = 4 * layout.antennas**0.5 * float(np.finfo(np.float32).eps)
    for block in blocks:
        span = slice(block * layout.block, (block + 1) * layout.block)
        symbols = float(residual.held[span].sum()) / RATE
        if symbols:
            sample = _sample_covariance(layout, residual.samples[:, span], symbols)
            share = rules.LOADING * layout.antennas / symbols
            floors = residual.floors[block] + rounding * np.diag(sample).real
            _model(residual, block, sample + np.diag(floors), share)
        else:
            matrices = residual.covariances, residual.whiteners, residual.inverses
            for array in (*matrices, residual.levels, residual.powers, residual.own_powers):
                array[block] = 0


def _sample_covariance(layout: PacketLayout, samples: np.ndarray, symbols: float) -> np.ndarray:
    reach = len(layout.band_filter) // 2
    padded = np.pad(samples, ((0, 0), (reach, reach)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=1)
    filtered = (windows[:, ::RATE] @ layout.band_filter).astype(complex)
    sample = filtered @ filtered.conj().T / symbols
    least = rules.SYMBOLS_AN_ANTENNA * len(sample)
    return sample if symbols >= least else np.diag(np.diag(sample))


def _model(residual: Residual, block: int, sample: np.ndarray, share: float) -> None:
    antennas = len(sample)
    own = 1 / np.diag(np.linalg.inv(sample)).real
    loaded = sample + np.diag(share * own)
    loaded *= np.trace(np.linalg.solve(loaded, sample)).real / antennas
    whitener = np.linalg.inv(np.linalg.cholesky(loaded))
    residual.covariances[block], residual.whiteners[block] = loaded, whitener
    residual.inverses[block] = whitener.conj().T @ whitener
    residual.levels[block] = -2 * np.log(np.diag(whitener).real).mean()
    residual.powers[block], residual.own_powers[block] = np.diag(sample).real, own
