"""What a fit says of a packet: whether it was really sent, is steady, and how its timing runs.

The twin is lib/core/packets/judgement.cc.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from massiveura.radio.packets import rules
from massiveura.radio.packets.layout import PIECE, RATE, TAPS, PacketLayout

SURPLUS_TAPS = 3


class Fits(NamedTuple):
    """One entry a packet.

    Attributes:
        terms: (taps, time terms, antennas), the c that is now cancelled.
        channels: The steady term h.
        powers: That of all terms, at one antenna.
        expected: (pieces,), e h^H R^-1 h: the SNR that h promises in each piece.
        surplus: (pieces, 3), h^H R^-1 times the correlation of what h leaves: prompt, late, early.
        promised: (1 + slots,), the SNR E that h promises in the preamble and in each slot.
        heard: The matched filter's sum Q there, whose mean is E.
        scatter: The variance that any other column's sum has there. It is E if R is right.
        keyings: (4,), that of the w that is now cancelled.
        odds: The `log_odds` of all that.
    """

    terms: np.ndarray
    channels: np.ndarray
    powers: np.ndarray
    expected: np.ndarray
    surplus: np.ndarray
    promised: np.ndarray
    heard: np.ndarray
    scatter: np.ndarray
    keyings: np.ndarray
    odds: np.ndarray


def log_odds(layout: PacketLayout, fits: Fits) -> np.ndarray:
    """The log odds that each packet was sent, with all other decoded packets taken out.

    A packet is false if no body of ours follows its preamble, or if it follows a true packet up to
    some slot and noise from there. Each of those is a likelihood ratio, less the bits that were
    free to choose. For a slot with matched-filter sum Q and promised SNR E, the ratio is

        L = 2 Re Q - E,    or    2 g |Q| - g^2 E - log(1 + E)    if its gain has changed to g.

    A suffix that holds the share u of all E, which is S, pays
    (M - 1) u + (M + 3 / 2) log(S / (S - u (S - M))), because h and the carrier were fitted to its
    noise too. After the slot in which a wrong path leaves the true one, it meets the true column by
    chance, once in N columns. So each later slot counts only -log(exp(-L) + 1 / N).

    Without the suffix, what comes before it could have had a gain of its own. For that the suffix
    pays |Q - E|^2 / E of that prefix, or the prior of a changed gain. So a body must keep the
    promise of its preamble, which is no evidence by itself: another network has the same, and what
    is left of a strong one is full of its ghosts. The odds against the packet are the sum over all
    these ways.
    """
    scheme, antennas = layout.scheme, layout.antennas
    promised, heard = _in_measured_noise(fits)
    missed = np.cumsum(heard - promised, axis=1)[:, :-1]
    broken = abs(missed) ** 2 / (1 + np.cumsum(promised, axis=1)[:, :-1])
    strength = np.maximum(promised.sum(axis=1, keepdims=True), antennas)
    promised, heard = promised[:, 1:], heard[:, 1:]
    share = np.minimum(_suffix_sums(promised) / strength, 1)
    charge = (antennas - 1) * share - (antennas + 1.5) * np.log1p(share * (antennas / strength - 1))
    steady = 2 * heard.real - promised + math.log(1 - rules.CHANGED_CHANNEL)
    gain = np.maximum(abs(heard) / (1 + promised), rules.LEAST_GAIN)
    changed = gain * (2 * abs(heard) - gain * promised) - np.log1p(promised)
    slots = np.logaddexp(steady, changed + math.log(rules.CHANGED_CHANNEL))
    slots += np.diff(charge, append=0)
    bits = math.log(2) * scheme.tree_code.fresh_bits
    capped = -np.logaddexp(-slots, -math.log(scheme.codebook.size)) - bits
    # A slot that is sure by itself needs no help from the later ones.
    leaving = slots - bits + np.maximum(_suffix_sums(capped) - capped, 0)
    leaving -= np.minimum(broken, -math.log(rules.CHANGED_CHANNEL))
    body = np.sum(slots - bits, axis=1) - broken[:, 0] - rules.GHOST_NATS
    margins = np.column_stack([body, leaving[:, bits > 0]])
    return -np.logaddexp.reduce(-margins, axis=1)


def is_unsteady(layout: PacketLayout, carrier: float, fit: Fits) -> bool:
    """Whether the steady term leaves more than noise in its beam, in any other term's shape."""
    turns = np.exp(-2j * np.pi * carrier / RATE * np.array(TAPS[:SURPLUS_TAPS]))
    sums = layout.time_basis @ (fit.surplus[0] * turns) @ layout.tap_basis.T
    noise = layout.time_basis**2 @ fit.expected[0]
    return bool((abs(sums) ** 2 > rules.UNSTEADY * noise[:, None]).any())


def timing(layout: PacketLayout, carriers: np.ndarray, fits: Fits) -> np.ndarray:
    """(packets, 2): the samples by which each one starts late, and its symbols' excess length.

    A piece that is t symbols late has late - early = slope t E in its correlations, where the
    slope is that of the pulse's autocorrelation. A straight line is fitted to t, weighted by E,
    and its gradient is shrunk toward 0 by what is known of crystals.
    """
    turn = np.exp(2j * np.pi * carriers / RATE)[:, None]
    difference = (fits.surplus[..., 1] / turn - fits.surplus[..., 2] * turn).real
    slope, noise = layout.timing_slope, layout.timing_noise
    times = np.arange(layout.pieces) * (PIECE / RATE)
    energy = np.maximum(fits.expected.sum(axis=1), 1e-9)
    centres = fits.expected @ times / energy
    arms = times - centres[:, None]
    inertia = np.maximum(np.sum(fits.expected * arms**2, axis=1), 1e-9)
    variance = noise / slope**2 / inertia + (rules.TIMING_ERROR / layout.scheme.frame_length) ** 2
    drift = np.sum(difference * arms, axis=1) / slope / inertia
    drift *= rules.CLOCK_DEVIATION**2 / (rules.CLOCK_DEVIATION**2 + variance)
    late = np.clip(difference.sum(axis=1) / slope / energy, -0.5, 0.5)
    return np.c_[RATE * (late - drift * layout.scheme.frame_length / 2), drift]


def _in_measured_noise(fits: Fits) -> tuple[np.ndarray, np.ndarray]:
    """E and Q of the preamble and the slots, each weighted by the noise that it really has.

    R is a mean over a block and all directions. Along a strong signal's remainder it is too low, by
    half on 32 antennas, and a search among 2^96 paths turns that into certainty. So the noise is
    taken from how the other columns scatter. A slot has the packet's mean ratio of scatter to E,
    as far as its own scatter allows. The gain of h is then fitted again, with these weights.
    """
    scatter = np.maximum(fits.scatter, 0) + rules.TINY
    usual = scatter.sum(axis=1, keepdims=True) / (
        fits.promised.sum(axis=1, keepdims=True) + rules.TINY
    )
    low, high = scatter / rules.SCATTER_RANGE, scatter * rules.SCATTER_RANGE
    weights = fits.promised / np.clip(usual * fits.promised, low, high)
    promised, heard = weights * fits.promised, weights * fits.heard
    gain = heard.sum(axis=1, keepdims=True) / (promised.sum(axis=1, keepdims=True) + rules.TINY)
    return abs(gain) ** 2 * promised, gain.conj() * heard


def _suffix_sums(values: np.ndarray) -> np.ndarray:
    return values[:, ::-1].cumsum(axis=1)[:, ::-1]
