"""What a fit says of a packet: whether it was really sent, and how its timing runs.

The twin is lib/core/packets/judgement.cc.
"""

from __future__ import annotations

import math

import numpy as np

from massiveura.radio.packets import rules
from massiveura.radio.packets.cancellation import Fits
from massiveura.radio.packets.layout import PIECE, RATE, PacketLayout


def log_odds(layout: PacketLayout, positions: np.ndarray, fits: Fits) -> np.ndarray:
    """The log odds that each packet was sent, with all other decoded packets taken out.

    A packet is false if all of it is noise, or if it follows a true packet up to some slot and
    noise from there. Each of those is a likelihood ratio, less the bits that were free to choose.
    For the whole, with S = h^H A h and the channel's variance at its likeliest, the ratio is

        S - M - M log(S / M)

    For a slot with matched-filter sum Q and promised SNR E, it is

        L = 2 Re Q - E,    or    2 g |Q| - g^2 E - log(1 + E)    if its gain has changed to g.

    A suffix that holds the share u of S pays (M - 1) u + (M + 3 / 2) log(S / (S - u (S - M))),
    because h and the carrier were fitted to its noise too. After the slot in which a wrong path
    leaves the true one, it meets the true column by chance, once in N columns. So each later slot
    counts only -log(exp(-L) + 1 / N). The odds against the packet are the sum over all these ways.
    """
    scheme, antennas = layout.scheme, layout.antennas
    strength = np.maximum(fits.expected.sum(axis=1, keepdims=True), antennas)
    both = np.array([fits.expected, fits.expected + fits.surplus[..., 0]])
    suffixes = _suffix_sums(layout, positions, both)
    share = np.minimum(suffixes[0].real / strength, 1)
    charge = (antennas - 1) * share - (antennas + 1.5) * np.log1p(share * (antennas / strength - 1))
    promised, heard = _each_slot(suffixes)
    promised = np.maximum(promised.real, 0)
    steady = 2 * heard.real - promised + math.log(1 - rules.CHANGED_CHANNEL)
    gain = np.maximum(abs(heard) / (1 + promised), rules.LEAST_GAIN)
    changed = gain * (2 * abs(heard) - gain * promised) - np.log1p(promised)
    slots = np.logaddexp(steady, changed + math.log(rules.CHANGED_CHANNEL)) - _each_slot(charge)
    fresh = scheme.tree_code.fresh_bits
    capped = -np.logaddexp(-slots, -math.log(scheme.codebook.size)) - math.log(2) * fresh
    later = capped[:, ::-1].cumsum(axis=1)[:, ::-1] - capped
    # A slot that is sure by itself needs no help from the later ones.
    leaving = slots - math.log(2) * fresh + np.logaddexp(later, 0) - math.log(2)
    whole = strength - antennas - antennas * np.log(strength / antennas)
    whole -= math.log(rules.PLACES_A_SYMBOL * scheme.frame_length**2) + math.log(2) * fresh.sum()
    margins = np.hstack([whole, leaving[:, fresh > 0]])
    return -np.logaddexp.reduce(-margins, axis=1)


def timing(
    layout: PacketLayout, positions: np.ndarray, carriers: np.ndarray, fits: Fits
) -> tuple[np.ndarray, np.ndarray]:
    """Each packet's first peak, in samples, and the share by which its symbols are too long.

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
    return positions + RATE * (late - drift * layout.scheme.frame_length / 2), drift


def _each_slot(suffixes: np.ndarray) -> np.ndarray:
    values = suffixes.copy()
    values[..., :-1] -= suffixes[..., 1:]
    return values


def _suffix_sums(layout: PacketLayout, positions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sums of (..., packets, pieces) values from the start of each slot to the packet's end."""
    scheme = layout.scheme
    slots = RATE * (scheme.preamble_length + scheme.slot_length * np.arange(scheme.slots)) - 1
    places = ((positions - layout.origins(positions))[:, None] + slots) / PIECE
    pieces, rows = places.astype(int), np.arange(len(positions))[:, None]
    totals = values[..., ::-1].cumsum(axis=-1)[..., ::-1]
    return totals[..., rows, pieces] - (places - pieces) * values[..., rows, pieces]
