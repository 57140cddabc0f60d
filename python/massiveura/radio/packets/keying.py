"""How an FSK chip really keyed a packet. The twin is lib/core/packets/keying.cc.

With theta[k] the phase that symbol k should have, and t from -1 to 1 over the packet, a chip sends

    exp(j sum_k phi[k] p(n - k)),        phi[k] = (1 + e) theta[k] + slope t + drift t^2

where e is the error of its index, and p the phase pulse of its filter's blur. A `keying` is
(slope, drift, e, blur less the usual), so zeros are an ideal chip. All four only turn the phase,
so one regression on the phase error learns them.
"""

from __future__ import annotations

import math

import numpy as np

from massiveura.air import gmsk
from massiveura.air.pulse import PHASE_REACH
from massiveura.radio.packets import rules
from massiveura.radio.packets.correlation import Replica
from massiveura.radio.packets.layout import PIECE, RATE, TAPS, PacketLayout, pulse_train, rotation
from massiveura.radio.packets.residual import Residual

INDEX_ERROR = 2  # its place in a keying


def turned(layout: PacketLayout, symbols: np.ndarray, keying: np.ndarray) -> np.ndarray:
    """The symbols of a packet, or of its preamble, as a chip of this keying sends them."""
    if not layout.is_keyed:
        return symbols
    return np.exp(1j * _phases(layout, symbols, keying)[0][PHASE_REACH : -PHASE_REACH - 1])


def replica_of(
    layout: PacketLayout,
    residual: Residual,
    symbols: np.ndarray,
    packet: np.ndarray,
    keying: np.ndarray,
) -> Replica:
    """The waveform of a whole packet, at the place of `packet`."""
    position, carrier = float(packet["position"]), float(packet["carrier"])
    if not layout.is_keyed:
        return Replica.of_wave(residual, *layout.shape(symbols, position, carrier))
    origin, phase = layout.pulse_at(position)[0], _slopes(layout, symbols, position, keying)[0]
    times = (origin + np.arange(len(phase)) - position) / RATE
    wave = np.exp(1j * phase) * ((times >= 0) & (times < len(symbols)))
    wave *= rotation(len(wave), position - origin + len(symbols) - 1, carrier)
    return Replica.of_wave(residual, origin, wave.astype(np.complex64))


def learn(
    layout: PacketLayout,
    symbols: np.ndarray,
    position: float,
    keying: np.ndarray,
    replica: Replica,
    stream: np.ndarray,
    snrs: np.ndarray,
) -> np.ndarray | None:
    """A better keying than the replica's, by a Gauss-Newton step, unless noise explains the step.

    `stream` is the packet's beam, in which each piece has the gain and the variance `snrs`.
    """
    wave, times = replica.taps[:, 0].ravel(), np.linspace(-1, 1, layout.pieces).repeat(PIECE)
    slopes = np.vstack([times**0, times, times**2, *_slopes(layout, symbols, position, keying)[1:]])
    match = stream * wave.conj()
    errors = (match * np.exp(-1j * np.angle(match.sum()))).imag
    prior = np.r_[0, np.power(rules.KEYING_DEVIATIONS, -2)]
    weights = 2 * snrs.repeat(PIECE) * abs(wave) ** 2
    information = (slopes * weights) @ slopes.T + np.diag(prior)
    if not information[0, 0] > 0:
        return None
    gradient = 2 * slopes @ errors - prior * np.r_[0, keying]
    step = np.linalg.solve(information, gradient)
    if not step @ gradient > rules.KEYING_STEP:
        return None
    better = keying + step[1:]
    better[-1] = np.clip(layout.blur + better[-1], *rules.BLURS) - layout.blur
    return better


def clear_edges(
    layout: PacketLayout, residual: Residual, packet: np.ndarray, gains: np.ndarray
) -> None:
    """Take out what a chip sent before its first bit and after its last, where that is loud.

    Each kind of chip has its own ramp and preamble, so only their direction is known: that of the
    packet, whose (pieces, taps, antennas) `gains` have been cancelled. A beam of unit gain hears
    them, and the cancelled packet next to them shows how loud the rest is.
    """
    turns = np.exp(-2j * np.pi * packet["carrier"] / RATE * np.array(TAPS))
    first, size = math.ceil(packet["position"]) + RATE, rules.EDGE_STRETCH * rules.EDGE_STRETCHES
    last = first + RATE * (layout.scheme.frame_length - 2)
    for edge, outer, gain in ((first, 0, gains[0]), (last, 1, gains[-1])):
        channel = turns @ gain
        beam = residual.inverses[min(edge, layout.window - 1) // layout.block] @ channel
        snr = np.vdot(beam, channel).real
        if edge < size or edge + size > layout.window or not snr > 0:
            continue
        heard = beam.conj() @ residual.samples[:, edge - size : edge + size] / snr
        sides = heard.reshape(2, rules.EDGE_STRETCHES, -1)
        powers = np.mean(abs(sides) ** 2, axis=2)
        excess = np.clip(
            powers[outer] - rules.EDGE_BAR * powers[1 - outer].mean(), 0, rules.EDGE_BAR
        )
        sent = sides[outer] * (excess / np.maximum(powers[outer], rules.TINY))[:, None]
        residual.samples[:, edge + (outer - 1) * size :][:, :size] -= np.outer(channel, sent)


def _phases(
    layout: PacketLayout, symbols: np.ndarray, keying: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """phi and theta, with the bare carrier that the pulses reach on both sides."""
    theta = np.pad(gmsk.phases_of(symbols), (PHASE_REACH, PHASE_REACH + 1))
    times = 2 * (np.arange(len(theta)) - PHASE_REACH) / layout.scheme.frame_length - 1
    slope, drift, error, _ = keying
    return (1 + error) * theta + times * (slope + drift * times), theta


def _slopes(
    layout: PacketLayout, symbols: np.ndarray, position: float, keying: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The phase on the packet's pieces, and its derivatives by e and by the blur."""
    (phi, theta), blur = _phases(layout, symbols, keying), layout.blur + keying[-1]
    first = math.floor(position) - layout.pulse_at(position)[0] - 2 * RATE * PHASE_REACH
    times = (np.arange(-RATE * PHASE_REACH, RATE * (PHASE_REACH + 1)) - position % 1) / RATE
    both = pulse_train(phi + 1j * theta, gmsk.phase_pulse(times, blur), first, layout.pieces)
    bend = pulse_train(phi, gmsk.phase_pulse_slope(times, blur), first, layout.pieces)
    return both.real, both.imag, bend.real
