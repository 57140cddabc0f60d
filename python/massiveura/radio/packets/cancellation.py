"""Fitting decoded packets, and taking them out. The twin is lib/core/packet_cancellation.cc.

A packet's waveform w arrives at the antennas as

    y[n] = sum_d sum_k c[d, k] P_k(n) w[n - d]

with taps d, Legendre polynomials P_k over the packet, and a vector c for each such term. The taps
take up echoes and timing errors. The polynomials take up Doppler, phase wander and carrier errors,
and the two together a drifting clock.

The steady term h = c[0, 0] is fitted first, weighted by each block's R^-1, so that a jammer does
not leak into it. The other terms are made orthonormal and fitted to what is left, by least squares.
Each would absorb its share of the noise, so a term of energy E against the mean R is kept only
if noise would seldom reach E, and is then scaled by 1 - M / E.

Another packet with the same start and carrier has the same preamble. So that the polynomials do not
take that out too, one more term lasts for the preamble alone. If it is large, it is not cancelled.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from massiveura.radio.packets.correlation import Replica, floored
from massiveura.radio.packets.demodulation import packet_symbols
from massiveura.radio.packets.layout import TAPS, TIME_TERMS, PacketLayout
from massiveura.radio.packets.residual import Residual

BATCH = 8  # packets fitted side by side; chosen: fewer idle the cores, more slow the convergence
RIDGE = 1e-5  # of a term's energy; derived: above single precision's error in the Gram matrix
OTHER_PREAMBLE = 0.1  # of a packet's power; chosen: phase wander stays below it
_TERM_CHANCE = 2e-3  # that noise passes for a term; derived: one packet in 20 keeps a false one


class Fits(NamedTuple):
    """One entry a packet.

    Attributes:
        terms: (taps, time terms, antennas), the c that is now cancelled.
        channels: The steady term h.
        powers: That of all terms, at one antenna.
        expected: (pieces,), e h^H R^-1 h: the SNR that h promises in each piece.
        surplus: (pieces, 3), h^H R^-1 times the correlation of what h leaves, at TAPS[:3].
    """

    terms: np.ndarray
    channels: np.ndarray
    powers: np.ndarray
    expected: np.ndarray
    surplus: np.ndarray


def least_term_energy(antennas: int) -> float:
    return float(scipy.special.gammainccinv(antennas, _TERM_CHANCE))


def cancel(layout: PacketLayout, residual: Residual, packets: np.ndarray, undo: bool) -> Fits:
    """Fit `packets` again, and update the residual. With `undo`, put them back in instead."""
    fits = []
    for start in range(0, len(packets), BATCH):
        changes = []
        for packet in packets[start : start + BATCH]:
            symbols = packet_symbols(layout, packet["columns"])
            replica = Replica.of(layout, residual, symbols, packet["position"], packet["carrier"])
            terms, *rest = _fit(layout, residual, replica, packet["terms"])
            terms = terms.astype(np.complex64) * (not undo)
            fits.append((terms, *rest))
            changes.append((replica, _gains(layout, terms - packet["terms"])))
        for replica, gains in changes:
            pieces = gains.transpose(0, 2, 1) @ replica.taps
            residual.samples[:, replica.span] -= np.hstack(pieces)
    return Fits(*map(np.array, zip(*fits, strict=True)))


def _gains(layout: PacketLayout, terms: np.ndarray) -> np.ndarray:
    """The (pieces, taps, antennas) channel."""
    return np.einsum("kp,dkm->pdm", layout.time_basis, terms)


def _fit(
    layout: PacketLayout, residual: Residual, replica: Replica, cancelled: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray, np.ndarray]:
    grams = (replica.taps.conj() @ replica.taps.transpose(0, 2, 1)).astype(complex)
    heard = replica.correlate(residual.samples[:, replica.span]) + grams @ _gains(layout, cancelled)
    inverses = residual.at_pieces(residual.inverses, replica.origin, layout.pieces)
    energies = replica.energies
    information = floored(np.tensordot(energies, inverses, 1))
    channel = np.linalg.solve(information, np.einsum("pmn,pn->m", inverses, heard[:, 0]))
    left = heard - grams[:, :, :1] * channel
    weights = (inverses @ channel).conj()
    expected = energies * (weights @ channel).real
    surplus = np.einsum("pm,pdm->pd", weights, left[:, :3])

    basis, size = layout.time_basis, len(TAPS) * TIME_TERMS
    products = basis[:, None] * basis
    gram = np.tensordot(products, grams, 1).transpose(2, 0, 3, 1).reshape(size, size)
    total = max(energies.sum(), 1.0)
    factor = np.linalg.cholesky(gram + RIDGE * total * np.eye(size))
    projections = np.einsum("kp,pdm->dkm", basis, left).reshape(size, -1)
    orthonormal = scipy.linalg.solve_triangular(factor, projections, lower=True)
    covariances = residual.at_pieces(residual.covariances, replica.origin, layout.pieces)
    noise = floored(np.tensordot(energies / total, covariances, 1))
    strengths = np.einsum(
        "km,mk->k", orthonormal.conj(), np.linalg.solve(noise, orthonormal.T)
    ).real
    is_kept = strengths > least_term_energy(layout.antennas)
    orthonormal *= np.where(is_kept, 1 - layout.antennas / np.maximum(strengths, 1), 0)[:, None]
    orthonormal[0] += factor[0, 0] * channel
    terms = scipy.linalg.solve_triangular(factor.conj().T, orthonormal).reshape(cancelled.shape)
    power = np.sum(abs(orthonormal) ** 2) / total / layout.antennas
    if np.mean(abs(terms[:, -1].sum(axis=0)) ** 2) > OTHER_PREAMBLE * power:
        terms[:, -1] = 0
    return terms, channel, power, expected, surplus
