"""Fitting decoded packets, and taking them out. The twin is lib/core/packets/cancellation.cc.

A packet's waveform w arrives at the antennas as

    y[n] = sum_d sum_k c[d, k] P_k(n) w[n - d]

with taps d, Legendre polynomials P_k over the packet, and a vector c for each such term. The taps
take up echoes and timing errors. The polynomials take up Doppler, phase wander and carrier errors,
and the two together a drifting clock.

The steady term h = c[0, 0] is fitted first, weighted by each block's R^-1, so that a jammer does
not leak into it. The other terms are made orthonormal and fitted to what is left, by least squares.
Each would absorb its share of the noise, so a term of energy E against the mean R is kept only
if noise would seldom reach E, and is then scaled by 1 - M / E. Most packets need none, so they
are only fitted once the steady term has left something in its own beam.

Another packet with the same start and carrier has the same preamble. So that the polynomials do not
take that out too, one more term lasts for the preamble alone. If it is large, it is not cancelled.

An FSK chip's w is learned anew before each fit, and what it sent around w is cleared after it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from massiveura.radio.packets import judgement, keying, rules
from massiveura.radio.packets.correlation import Replica, combined, floored, matched
from massiveura.radio.packets.demodulation import packet_symbols
from massiveura.radio.packets.judgement import SURPLUS_TAPS, Fits
from massiveura.radio.packets.layout import PIECE, RATE, TAPS, TIME_TERMS, PacketLayout
from massiveura.radio.packets.residual import Residual


def cancel(
    layout: PacketLayout, residual: Residual, packets: np.ndarray, least_odds: float
) -> Fits:
    """Fit `packets` to what all the others leave, and update the residual.

    One that does not pass `least_odds` is put back.
    """
    count, pieces, parts = len(packets), layout.pieces, (len(packets), 1 + layout.scheme.slots)
    fits = Fits(
        np.zeros_like(packets["terms"]),
        np.zeros((count, layout.antennas), np.complex64),
        np.zeros(count),
        np.zeros((count, pieces)),
        np.zeros((count, pieces, SURPLUS_TAPS), complex),
        np.zeros(parts),
        np.zeros(parts, complex),
        np.zeros(parts),
        packets["keying"].copy(),
        np.zeros(count),
    )
    for start in range(0, count, rules.FIT_BATCH):
        batch = range(start, min(start + rules.FIT_BATCH, count))
        own = [Fits._make(values[index : index + 1] for values in fits) for index in batch]
        pairs = [_fit(layout, residual, packets[i], least_odds, own[i - start]) for i in batch]
        for index, (old, new) in zip(batch, pairs, strict=True):
            for replica, terms in ((old, packets["terms"][index]), (new, -fits.terms[index])):
                gains = _gains(layout, terms).transpose(0, 2, 1)
                residual.samples[:, replica.span] += np.hstack(gains @ replica.taps)
        for index in batch if layout.is_keyed else ():
            keying.clear_edges(layout, residual, packets[index], _gains(layout, fits.terms[index]))
    return fits


def _fit(
    layout: PacketLayout,
    residual: Residual,
    packet: np.ndarray,
    least_odds: float,
    fit: Fits,
) -> tuple[Replica, Replica]:
    """Fill `fit`, of one entry. Returns the replica that has been cancelled, and the new one."""
    symbols, keyed = packet_symbols(layout, packet["columns"]), packet["keying"]
    new = old = keying.replica_of(layout, residual, symbols, packet, keyed)
    held = _gains(layout, packet["terms"])
    steady = _Steady.of(layout, residual, new, old, held)
    for _ in range(rules.KEYING_STEPS * layout.is_keyed):
        position = float(packet["position"])
        better = keying.learn(layout, symbols, position, keyed, new, steady.stream, steady.snrs)
        if better is None:
            break
        fit.keyings[0] = keyed = better
        new = keying.replica_of(layout, residual, symbols, packet, keyed)
    if new is not old:
        steady = _Steady.of(layout, residual, new, old, held)
    fit.expected[0] = new.energies * steady.snrs
    fit.surplus[0] = np.einsum("pm,pdm->pd", steady.beams.conj(), steady.left[:, :SURPLUS_TAPS])
    sent = keying.turned(layout, symbols, keyed)
    fit.promised[0], fit.heard[0], fit.scatter[0] = _by_slot(layout, residual, packet, sent, steady)
    fit.channels[0], fit.powers[0] = steady.channel, np.mean(abs(steady.channel) ** 2)
    fit.odds[:] = judgement.log_odds(layout, fit)
    if fit.odds[0] > least_odds:
        fit.terms[0, 0, 0] = steady.channel
        has_others = packet["terms"].reshape(-1, layout.antennas)[1:].any()
        if has_others or judgement.is_unsteady(layout, float(packet["carrier"]), fit):
            fit.terms[0], fit.powers[0] = _fit_terms(layout, residual, new, steady)
    return old, new


class _Steady(NamedTuple):
    """The steady term, and the beam that it gives, were the packet not cancelled.

    Attributes:
        grams: (pieces, taps, taps), those of the replica.
        left: (pieces, taps, antennas), the correlations that the term leaves.
        snrs: (pieces,), that of a sample of unit power.
    """

    channel: np.ndarray
    grams: np.ndarray
    left: np.ndarray
    beams: np.ndarray
    snrs: np.ndarray
    stream: np.ndarray

    @classmethod
    def of(
        cls, layout: PacketLayout, residual: Residual, new: Replica, old: Replica, held: np.ndarray
    ) -> _Steady:
        """Fit the replica `new`, where `old` has been cancelled with the gains `held`."""
        grams, overlaps = (
            (new.taps.conj() @ each.taps.transpose(0, 2, 1)).astype(complex) for each in (new, old)
        )
        heard = new.correlate(residual.samples[:, new.span]) + overlaps @ held
        inverses = residual.at_pieces(residual.inverses, new.origin, layout.pieces)
        information = floored(np.tensordot(new.energies, inverses, 1))
        channel = np.linalg.solve(information, np.einsum("pmn,pn->m", inverses, heard[:, 0]))
        left, beams = heard - grams[:, :, :1] * channel, inverses @ channel
        own = np.einsum("pm,pdm,pdn->pn", beams.conj(), held, old.taps, optimize=True)
        stream = combined(residual, new.origin, beams) + own.ravel()
        return cls(channel, grams, left, beams, (beams.conj() @ channel).real, stream)


def _gains(layout: PacketLayout, terms: np.ndarray) -> np.ndarray:
    """The (pieces, taps, antennas) channel."""
    return np.einsum("kp,dkm->pdm", layout.time_basis, terms)


def _by_slot(
    layout: PacketLayout,
    residual: Residual,
    packet: np.ndarray,
    symbols: np.ndarray,
    steady: _Steady,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`promised`, `heard` and `scatter`, from the beam's stream with the packet in it.

    The other columns share the L - 1 dimensions that the sent symbols x leave of a slot's outputs
    y. So their sums have the variance (|x|^2 |y|^2 - |x^H y|^2) / (L - 1).

    Those of GMSK differ from x only in signs. A signal of the packet's own timing and carrier then
    has up to twice that variance in one phase, as the squares of what x leaves show.
    """
    scheme, position = layout.scheme, float(packet["position"])
    outputs = matched(layout, steady.stream, position, float(packet["carrier"]))
    peaks = int(position) + RATE * np.arange(len(symbols))
    gains = (
        RATE * steady.snrs[(peaks - layout.pulse_at(position)[0]) // PIECE] * residual.held[peaks]
    )
    edges = np.r_[0, scheme.preamble_length : len(symbols) + 1 : scheme.slot_length]
    powers = abs(symbols).astype(float) ** 2
    promised, heard, sent, energy = (
        np.add.reduceat(values, edges[:-1])
        for values in (gains * powers, symbols.conj() * outputs, powers, abs(outputs) ** 2)
    )
    scatter = (sent * energy - abs(heard) ** 2) / np.maximum(np.diff(edges) - 1, 1)
    if layout.is_keyed:
        squares = np.sum((symbols.conj() * outputs)[edges[1] :] ** 2, dtype=complex)
        squares -= np.sum(heard[1:] ** 2) / scheme.slot_length
        scatter[1:] *= 1 + abs(squares) / max(scatter[1:].sum(), rules.TINY)
    return promised, heard, scatter


def _fit_terms(
    layout: PacketLayout, residual: Residual, replica: Replica, steady: _Steady
) -> tuple[np.ndarray, float]:
    """All terms, and their power."""
    basis, size, energies = layout.time_basis, len(TAPS) * TIME_TERMS, replica.energies
    products = basis[:, None] * basis
    gram = np.tensordot(products, steady.grams, 1).transpose(2, 0, 3, 1).reshape(size, size)
    total = max(energies.sum(), 1.0)
    factor = np.linalg.cholesky(gram + rules.RIDGE * total * np.eye(size))
    projections = np.einsum("kp,pdm->dkm", basis, steady.left).reshape(size, -1)
    orthonormal = scipy.linalg.solve_triangular(factor, projections, lower=True)
    covariances = residual.at_pieces(residual.covariances, replica.origin, layout.pieces)
    noise = floored(np.tensordot(energies / total, covariances, 1))
    strengths = np.einsum(
        "km,mk->k", orthonormal.conj(), np.linalg.solve(noise, orthonormal.T)
    ).real
    is_kept = strengths > layout.least_term_energy
    orthonormal *= np.where(is_kept, 1 - layout.antennas / np.maximum(strengths, 1), 0)[:, None]
    orthonormal[0] += factor[0, 0] * steady.channel
    terms = scipy.linalg.solve_triangular(factor.conj().T, orthonormal)
    terms = terms.reshape(len(TAPS), TIME_TERMS, -1)
    power = np.sum(abs(orthonormal) ** 2) / total / layout.antennas
    if np.mean(abs(terms[:, -1].sum(axis=0)) ** 2) > rules.OTHER_PREAMBLE * power:
        terms[:, -1] = 0
    return terms, power
