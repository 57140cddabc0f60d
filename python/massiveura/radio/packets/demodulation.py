"""From a candidate to a packet's columns. The twin is lib/core/packets/demodulation.cc.

1. The preamble gives the position, the carrier and the channel h. With g[p] the correlation over
   piece p, e[p] the replica's energy there, and R[p] the noise covariance,

       z = sum R[p]^-1 g[p],        A = sum e[p] R[p]^-1,        h = A^-1 z,        S = z^H A^-1 z

   S is Gamma(M) in noise. It is maximised over a small grid of carriers and delays, and of an
   FSK chip's modulation indices.
2. The antennas are combined into one stream, x = h^H (R + D)^-1 y, with each block's own R. D is a
   multiple of A^-1, the error of h: a direction that was jammed during the preamble is not used
   after it either, since h holds only the jammer there. It is only worth its cost in a block
   that promises more than the preamble did.
3. The coherent receiver's path search decodes that stream, with the preamble as its pilot. A
   harder try gives it all antennas instead, whitened, so that it can improve and follow h.
4. Step 1 runs again on the stream, with all symbols known, for a finer place.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from massiveura.radio.packets import keying, rules
from massiveura.radio.packets.correlation import Replica, combined, floored, matched
from massiveura.radio.packets.layout import PIECE, RATE, PacketLayout
from massiveura.radio.packets.residual import Residual
from massiveura.radio.packets.rules import SearchRules
from massiveura.receivers.coherent.search import ChannelHypothesis, PathSearch, Pilot

_EARLY_PROMPT_LATE = [2, 0, 1]  # in TAPS


class Decoded(NamedTuple):
    """One entry a candidate. A `metric` is the log odds of its columns, or -inf for none.

    A `strength` is the S of its preamble, and `worst_slots` the SNR that it promises the slot in
    the noisiest block.
    """

    positions: np.ndarray
    carriers: np.ndarray
    metrics: np.ndarray
    columns: np.ndarray
    index_errors: np.ndarray
    strengths: np.ndarray
    worst_slots: np.ndarray


class _Place(NamedTuple):
    position: float
    carrier: float
    index_error: float = 0.0

    def symbols(self, layout: PacketLayout, nominal: np.ndarray) -> np.ndarray:
        return keying.turned(layout, nominal, np.array([0, 0, self.index_error, 0]))


class _Estimate(NamedTuple):
    """The channel, its error A^-1 and S at a place, and a better place."""

    channel: np.ndarray
    error: np.ndarray
    strength: float
    place: _Place


def demodulate(
    layout: PacketLayout,
    effort: SearchRules,
    residual: Residual,
    positions: np.ndarray,
    carriers: np.ndarray,
) -> Decoded:
    """Try to decode the candidate at each position and carrier."""
    scheme, count = layout.scheme, len(positions)
    search = PathSearch(scheme, 1)
    columns = np.zeros((count, scheme.slots), np.int32)
    metrics, rest = np.full(count, -np.inf), np.zeros((3, count))
    decoded = Decoded(positions.copy(), carriers.copy(), metrics, columns, *rest)
    for index, place in enumerate(map(_Place, positions, carriers)):
        better = _measure_preamble(layout, residual, place).place
        preamble = _measure_preamble(layout, residual, better)
        decoded.strengths[index] = preamble.strength
        if not preamble.strength > effort.least_strength:
            continue
        stream, decoded.worst_slots[index] = _beamform(layout, residual, preamble, better.position)
        if outcome := _decode(layout, effort, residual, search, stream, preamble.strength, better):
            for array, value in zip(decoded[:-2], outcome, strict=True):
                array[index] = value
    return decoded


def packet_symbols(layout: PacketLayout, columns: np.ndarray) -> np.ndarray:
    """What a packet with these columns sends."""
    scheme = layout.scheme
    body = scheme.codebook.columns(columns) * np.sqrt(scheme.slot_powers)
    return np.concatenate([scheme.preamble, body.T.ravel()])


def _decode(
    layout: PacketLayout,
    effort: SearchRules,
    residual: Residual,
    search: PathSearch,
    stream: np.ndarray,
    strength: float,
    place: _Place,
) -> tuple[float, float, float, np.ndarray, float] | None:
    scheme, (position, carrier, _) = layout.scheme, place
    streams = _whitened(layout, residual, position) if effort.uses_array else stream[None]
    symbols = _symbols(layout, residual, streams, position, carrier)
    pilot, users = _prior(layout, effort, symbols, strength, place.symbols(layout, scheme.preamble))
    slots = symbols[scheme.preamble_length :].reshape(scheme.slots, scheme.slot_length, -1)
    gains = np.sqrt(scheme.slot_powers, dtype=np.float32)
    paths = search.run(slots, gains, users, effort.width, effort.margin, pilot=pilot, one_user=True)
    if not len(paths.metrics):
        return None
    place = _Place(position, carrier + paths.turns[0] / scheme.slot_length)
    sent = packet_symbols(layout, paths.columns[0])
    replica = Replica.of(layout, residual, sent, position, place.carrier)
    white = np.ones((layout.pieces, 1, 1))
    best = _measure(layout, replica, stream[None], white, scheme.frame_length, place).place
    return best.position, best.carrier, paths.metrics[0], paths.columns[0], best.index_error


def _measure_preamble(layout: PacketLayout, residual: Residual, place: _Place) -> _Estimate:
    preamble = place.symbols(layout, layout.scheme.preamble)
    replica = Replica.of(layout, residual, preamble, place.position, place.carrier)
    inverses = residual.at_pieces(residual.inverses, replica.origin, len(replica.taps))
    samples = residual.samples[:, replica.span]
    return _measure(layout, replica, samples, inverses, len(preamble), place)


def _measure(
    layout: PacketLayout,
    replica: Replica,
    samples: np.ndarray,
    inverses: np.ndarray,
    symbols: int,
    place: _Place,
) -> _Estimate:
    middles = replica.origin + PIECE * np.arange(len(replica.taps)) + PIECE // 2
    peaks = np.clip((middles - int(place.position)) // RATE, 0, layout.scheme.preamble_length - 1)
    errors, phases = layout.index_errors, layout.preamble_phases[peaks]
    weighted = replica.correlate(samples)[:, _EARLY_PROMPT_LATE] @ inverses.transpose(0, 2, 1)
    information = floored(np.tensordot(replica.energies, inverses, 1))
    whitener = np.linalg.inv(np.linalg.cholesky(information))
    here = rules.CARRIER_STEPS
    grid = np.arange(-here, here + 1) / here  # cycles over the known symbols
    times = np.arange(len(weighted)) * PIECE / RATE / symbols
    angles = 2 * np.pi * np.outer(grid, times) + np.outer(errors, phases)[:, None]
    white = np.tensordot(np.exp(-1j * angles), weighted @ whitener.T, 1)
    energies = np.sum(abs(white) ** 2, axis=3)
    prior = (errors / rules.KEYING_DEVIATIONS[keying.INDEX_ERROR]) ** 2 / 2
    bend, best = divmod(int(np.argmax(energies[:, 1:-1, 1] - prior[:, None])), len(grid) - 2)
    around = energies[bend, best : best + 3]
    cycles = grid[1 + best] + _vertex(*around[:, 1]) / here
    better = place.position + _vertex(*around[1]), place.carrier + cycles / symbols
    return _Estimate(
        whitener.conj().T @ white[len(errors) // 2, here, 1],
        whitener.conj().T @ whitener,
        energies[len(errors) // 2, here, 1],
        _Place(*better, errors[bend]),
    )


def _vertex(before: float, here: float, after: float) -> float:
    """Where the parabola through three energies' roots peaks, from -1 to 1."""
    before, here, after = np.sqrt([before, here, after])
    bend = max(2 * here - before - after, abs(after - before) / 2)
    return (after - before) / (2 * bend) if bend > 0 else 0.0


def _beamform(
    layout: PacketLayout, residual: Residual, preamble: _Estimate, position: float
) -> tuple[np.ndarray, float]:
    """The stream, and the worst slot's SNR."""
    origin, energy = layout.pulse_at(position)[0], RATE * layout.scheme.preamble_length
    beams = residual.inverses @ preamble.channel
    promises = energy * (beams @ preamble.channel.conj()).real
    for block in np.flatnonzero(promises > rules.BEAM_TRUST * preamble.strength):
        noise = residual.covariances[block] + rules.BEAM_DOUBT * energy * preamble.error
        beams[block] = (1 + rules.BEAM_DOUBT) * np.linalg.solve(noise, preamble.channel)
    beams *= math.sqrt(energy / preamble.strength)  # for noise of about unit variance
    worst = residual.at_pieces(promises, origin, layout.pieces).min()
    stream = combined(residual, origin, residual.at_pieces(beams, origin, layout.pieces))
    return stream, worst * layout.scheme.slot_length / layout.scheme.preamble_length


def _whitened(layout: PacketLayout, residual: Residual, position: float) -> np.ndarray:
    """The packet's samples, whitened by one R for all its blocks, so that h stays as it is."""
    origin = layout.pulse_at(position)[0]
    stop = origin + layout.pieces * PIECE
    noise = residual.covariances[origin // layout.block : -(-stop // layout.block)].sum(axis=0)
    whitener = np.linalg.inv(np.linalg.cholesky(floored(noise)))
    return whitener.astype(np.complex64) @ residual.samples[:, origin:stop]


def _symbols(
    layout: PacketLayout, residual: Residual, streams: np.ndarray, position: float, carrier: float
) -> np.ndarray:
    """The matched filter's (symbols, streams) output, scaled to unit power."""
    symbols = np.stack([matched(layout, row, position, carrier) for row in streams], axis=1)
    origin, length = layout.pulse_at(position)[0], streams.shape[1]
    held = residual.held[origin : origin + length].mean()
    return symbols / np.float32(math.sqrt(np.mean(abs(symbols) ** 2) / held))


def _prior(
    layout: PacketLayout,
    effort: SearchRules,
    symbols: np.ndarray,
    strength: float,
    sent: np.ndarray,
) -> tuple[Pilot, list[ChannelHypothesis]]:
    """The preamble as a pilot, and the kinds of user that it shows.

    About E = S - M + 1 of S is signal. A beam was fitted to the noise too, so only E / S of the
    preamble's amplitude is to be expected in its slots. A preamble of Q symbols fixes the carrier
    to sqrt(6 S) / (2 pi Q E) cycles a symbol, by the Cramer-Rao bound. What is not known of a
    chip's index adds to that. Each path of the search refines it from there.
    """
    known, length = layout.scheme.preamble_length, layout.scheme.slot_length
    energy, gain = strength - layout.antennas + 1, math.sqrt(known / length)
    output = sent.conj() @ symbols[:known] / math.sqrt(known)
    snr = float(np.mean(abs(output / gain) ** 2)) * energy / strength
    if not effort.uses_array:
        output, snr = output * (energy / strength), snr * energy / strength
    variance = 6 * strength / (known * energy) ** 2
    information = 2 * energy * layout.phase_bend**2
    information += rules.KEYING_DEVIATIONS[keying.INDEX_ERROR] ** -2
    variance += layout.phase_lean**2 * (1 / information + rules.INDEX_STEP**2 / 12)
    deviation = length * math.sqrt(variance) / (2 * math.pi)
    users = [
        ChannelHypothesis(snr, each**length, turn_spread=deviation) for each in effort.memories
    ]
    return Pilot(output.astype(np.complex64), gain, (known / length + 1) / 2), users
