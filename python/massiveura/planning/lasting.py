"""Sizing a scheme for a channel that lasts: for the coherent receiver, or for packets.

Users are decoded and cancelled from the strongest down. With Rayleigh fading on M antennas, a
user's gain g follows a Gamma(M, 1 / M) law, and it meets the weaker of the K users:

    sinr(g) = snr g / (1 / (1 - fitted) + K snr E[g'; g' < g]),

where `fitted` is the share of the frame's symbols that the fitted channels use up. A scheme is
sized for the worst g above the share of users that may be lost. With rho = L sinr in a slot of L
symbols, and a preamble worth p slots, the true path's mean log likelihood ratio after t slots is

    E(t) = M (t rho - log((1 + (p + t) rho) / (1 + p rho))).

About exp(b(t) log 2 - E(t)) false paths of b(t) bits outrank it. The search must hold those, and
every suffix of the path must gather more evidence than it has bits. E(t) grows as t^2 at first,
unless a preamble has shown the channel, so a frame's first slots get few bits.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from massiveura.air.modems import Modem
from massiveura.air.presets import PRESETS
from massiveura.air.scheme import Scheme
from massiveura.planning.chips import LONGEST_PACKET
from massiveura.planning.request import Design, Infeasible, Request, memory_obstacle

# The sizes that are tried. Chosen: steps of about 1.5 dB around those of the presets.
_SLOT_LENGTHS = (32, 48, 64, 100, 128, 200, 256, 400, 512, 1024)
_PACKET_SLOT_LENGTHS = (32, 64, 128)
_PREAMBLE_LENGTHS = (128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 4096)
_TAIL_SLOTS = (1, 2, 3, 5, 8)
_HEAD_SHARES = np.linspace(0.4, 0.1, 4)  # of the slots with bits; `lasting` has 0.26
_BODY_LENGTHS = 16
_SLOT_SNRS = np.geomspace(1e-4, 1e3, 281)  # a quarter of a decibel apart

_EASY_FRESH_BITS = 4  # as in `testbed`; each further one doubles the search's work
_HEAD_SLOWNESS = 4  # the body's bits a slot over the head's, as in `lasting`
_FRAME_SECTION_BITS = 11  # as in `testbed`; more only where users would crowd the columns
_FRAME_PATHS = 9000  # chosen: the coherent receiver's second search then finds most users
_PACKET_PATHS = 100  # chosen: well inside the packet receiver's narrower search
_DEVIATIONS = 2.0  # of the evidence, whose variance is twice its mean; derived: 2 % fall short
_DEEPEST_NATS = 15.0  # derived: the margin of the coherent receiver at its widest
_SPARE_NATS = 3.0  # derived: a false suffix then passes once in 20 times that the true one is weak
_FALSE_PREAMBLE = 2e-5  # the chance at which the packet receiver takes noise for a preamble
_PREAMBLE_ROOM = 2.2  # over that threshold; tuned on `aloha` at its limits, from 1 to 32 antennas
_KEYED_PREAMBLE_ROOM = 3.5  # for a chip's rounded chirps; tuned on preambles of 128 and 584 bits
# Chosen: a longer frame must gain more than this. A packet's length also costs its device charge.
_NEARLY_BEST_DB, _NEARLY_BEST_PACKET_DB = 0.1, 0.3


class _Crowd(NamedTuple):
    """How many times the interference counts, and the share of a stronger user that stays in it."""

    weight: float
    left_of_stronger: float


_FRAME_CROWD = _Crowd(1.0, 0.0)
# Packets that have not yet ended cannot be cancelled, and their number varies. Tuned on planned
# schemes for crowds, from 1 to 16 antennas.
_PACKET_CROWD = _Crowd(1.5, 0.01)
# A forecast for a given scheme keeps less margin than a design. These are tuned to stay below the
# loads that `aloha` carries on 1 to 32 antennas, and the narrower `aloha-fsk` on 1 to 8.
_FORECAST_CROWDS = {"linear": _Crowd(0.8, 0.015), "gmsk": _Crowd(1.2, 0.015)}
_PEAK_DEVIATIONS = 3.0  # of the Poisson number on the air


class _Code(NamedTuple):
    """The message bits of each slot, and the sizes around them."""

    fresh_bits: np.ndarray
    slot_length: int
    preamble_length: int
    modem: Modem

    @property
    def symbols(self) -> int:
        return self.preamble_length + self.slot_length * len(self.fresh_bits)


def design(request: Request) -> Design:
    """The shortest frame that the model passes; if none, the shortest of those nearest to it."""
    codes = sorted(_codes(request), key=lambda code: code.symbols)
    if not codes:
        raise Infeasible(
            "frame length",
            f"{request.max_slots} slots cannot hold {request.payload_bits} bits: raise max_slots",
        )
    if request.modem.is_keyed and not (
        codes := [code for code in codes if code.symbols <= 8 * LONGEST_PACKET]
    ):
        raise Infeasible(
            "packet length",
            f"no scheme of {request.payload_bits} bits fits a chip's {LONGEST_PACKET} bytes: "
            "shorten the payload or the slots, and send a long message in fragments",
        )
    if not (fitting := [code for code in codes if _memory(request, code) <= request.max_memory]):
        raise memory_obstacle(min(_memory(request, code) for code in codes), request.max_memory)
    margins = []
    for code in fitting:
        margins.append(_margin_db(request, code))
        if margins[-1] >= 0:
            break
    if (best := max(margins)) == -math.inf:
        raise Infeasible(
            "frame length",
            f"the channels of {request.users} users cannot be told apart in a frame of "
            f"{fitting[-1].symbols} symbols: raise max_slots or slot_length",
        )
    slack_db = _NEARLY_BEST_PACKET_DB if request.packets else _NEARLY_BEST_DB
    bar = best if best >= 0 else best - slack_db
    chosen = next(index for index, margin in enumerate(margins) if margin >= bar)
    return _described(request, fitting[chosen], margins[chosen])


def least_ebn0_db(scheme: Scheme, antennas: int, loss: float) -> float:
    """The Eb/N0 at which fading takes the share `loss` of a scheme's lone packets."""
    needed = _needed_sinr(_code_of(scheme), antennas, _PACKET_PATHS)
    gain = special.gammaincinv(antennas, loss) / antennas
    return 10 * math.log10(needed / (gain * scheme.snr(0)))


def highest_load(scheme: Scheme, antennas: int, ebn0_db: float, loss: float) -> float:
    """The mean number of packets on the air up to which only the share `loss` is lost."""
    needed = _needed_sinr(_code_of(scheme), antennas, _PACKET_PATHS)
    crowd = _FORECAST_CROWDS[scheme.modulation]

    def spare(load: float) -> float:
        others = load + _PEAK_DEVIATIONS * math.sqrt(load)
        fitted = others / scheme.frame_length
        return _least_sinr(scheme.snr(ebn0_db), antennas, others, fitted, loss, crowd) - needed

    return float(optimize.brentq(spare, 0, scheme.frame_length)) if spare(0) > 0 else 0.0


def _code_of(scheme: Scheme) -> _Code:
    fresh_bits = scheme.section_bits - np.array(scheme.parity_bits)
    return _Code(fresh_bits, scheme.slot_length, scheme.preamble_length, scheme.modem)


def _codes(request: Request) -> Iterator[_Code]:
    tried = _PACKET_SLOT_LENGTHS if request.packets else _SLOT_LENGTHS
    lengths = (request.slot_length,) if request.slot_length else tried
    preambles = _PREAMBLE_LENGTHS if request.packets else (0,)
    sizes = itertools.product(_profiles(request), lengths, preambles, [request.modem])
    return itertools.starmap(_Code, sizes)


def _profiles(request: Request) -> Iterator[np.ndarray]:
    """A full first slot, the other bits evenly or behind a light head, and parity alone."""
    first = PRESETS["aloha"].section_bits if request.packets else _FRAME_SECTION_BITS
    if not request.packets:
        first = max(first, request.users.bit_length() + 1)
    first = min(first, request.payload_bits)
    rest = request.payload_bits - first

    def needed(profile: np.ndarray) -> float:
        code = _Code(profile, 1, 0, request.modem)
        return _needed_sinr(code, request.antennas, _most_paths(request))

    for tail in _TAIL_SLOTS:
        room = request.max_slots - 1 - tail
        fewest = min(math.ceil(rest / min(_EASY_FRESH_BITS, first)), room)
        if room < 0 or fewest * first < rest:
            continue
        spans = np.geomspace(max(fewest, 1), max(min(rest, room), 1), _BODY_LENGTHS)
        for slots in np.unique(spans.round().astype(int)) if rest else [0]:
            bodies = [] if request.packets else list(_with_light_heads(rest, slots))
            bodies.append(_spread(rest, slots))
            profiles = (np.concatenate([[first], body, np.zeros(tail, int)]) for body in bodies)
            # Of equals this takes the longest head, which leaves the search the fewest paths.
            yield min(profiles, key=needed)


def _with_light_heads(bits: int, slots: int) -> Iterator[np.ndarray]:
    """The bits with few in the first slots, the longest such head first."""
    for head in filter(None, np.unique((_HEAD_SHARES * slots).astype(int))[::-1]):
        in_head = math.ceil(bits * head / (head + _HEAD_SLOWNESS * (slots - head)))
        body = _spread(bits - in_head, slots - head)
        if body.max() <= _EASY_FRESH_BITS:
            # The head's own bits come early, to part the users who share a first column.
            yield np.concatenate([_spread(in_head, head)[::-1], body])


def _spread(bits: int, slots: int) -> np.ndarray:
    """Evenly. Rounding down keeps the early slots light, where the true path is easiest to lose."""
    return np.diff(np.arange(slots + 1) * bits // max(slots, 1))


def _most_paths(request: Request) -> int:
    return request.max_paths or (_PACKET_PATHS if request.packets else _FRAME_PATHS)


def _margin_db(request: Request, code: _Code) -> float:
    """By how much the worst user's SINR passes what the code needs."""
    sinr = _worst_sinr(request, code)
    needed = _needed_sinr(code, request.antennas, _most_paths(request))
    return 10 * math.log10(sinr / needed) if sinr else -math.inf


def _needed_sinr(code: _Code, antennas: int, paths: int) -> float:
    """Of one symbol at one antenna, for a search that holds so many paths."""
    evidence, nats = _evidence(antennas, code, _SLOT_SNRS), math.log(2) * np.cumsum(code.fresh_bits)
    is_held = (nats - evidence[:, 1:]).max(axis=1) <= math.log(paths)
    if not code.preamble_length:  # a packet's far fewer paths leave room for bad luck
        is_held &= (nats - _unlucky(evidence[:, 1:])).max(axis=1) <= _DEEPEST_NATS

    starts = np.flatnonzero(code.fresh_bits)
    gathered = evidence[:, -1:] - evidence[:, starts]
    owed = nats[-1] - np.append(0, nats)[starts] + _SPARE_NATS
    pays = (_unlucky(gathered) >= owed).all(axis=1)

    needed = _SLOT_SNRS[is_held & pays].min(initial=_SLOT_SNRS[-1]) / code.slot_length
    if code.preamble_length:
        threshold = special.gammainccinv(antennas, _FALSE_PREAMBLE) - antennas
        room = _KEYED_PREAMBLE_ROOM if code.modem.is_keyed else _PREAMBLE_ROOM
        needed = max(needed, room * threshold / (antennas * code.preamble_length))
    return float(needed)


def _unlucky(evidence: np.ndarray) -> np.ndarray:
    return np.asarray(evidence - _DEVIATIONS * np.sqrt(2 * evidence))


def _worst_sinr(request: Request, code: _Code) -> float:
    """Of one symbol at one antenna."""
    users, slots = request.users, len(code.fresh_bits)
    snr = 10 ** (request.ebn0_db / 10) * request.payload_bits / code.symbols
    # Slow fading takes one more coefficient each time that it forgets.
    fitted = users * (1 + slots * (1 - request.memory**2)) / code.symbols
    # What is new in each slot's fading cannot be foreseen, and so gives no evidence.
    kept = request.memory ** min(slots / 2, 1 / (1 - request.memory + 1e-12))
    crowd = _PACKET_CROWD if request.packets else _FRAME_CROWD
    sinr = _least_sinr(snr, request.antennas, users - 1, fitted, request.target / 2, crowd)
    return float(kept * sinr)


def _least_sinr(
    snr: float, antennas: int, others: float, fitted: float, lost: float, crowd: _Crowd
) -> float:
    """The least sinr(g) above the weakest share `lost`."""
    if fitted >= 1:
        return 0.0
    gains = special.gammaincinv(antennas, np.linspace(lost, max(lost, 0.99), 20)) / antennas
    weaker = special.gammainc(antennas + 1, antennas * gains)
    met = crowd.weight * (weaker + crowd.left_of_stronger * (1 - weaker))
    return float(np.min(snr * gains / (1 / (1 - fitted) + others * snr * met)))


def _evidence(antennas: int, code: _Code, slot_snrs: np.ndarray) -> np.ndarray:
    """E(t) for t = 0 to all slots, a row for each SNR."""
    slots, rho = np.arange(len(code.fresh_bits) + 1), slot_snrs[:, None]
    known = 1 + rho * code.preamble_length / code.slot_length
    return antennas * (slots * rho - np.log1p(slots * rho / known))


def _memory(request: Request, code: _Code) -> int:
    """Bytes, from the arrays' sizes: samples, matched filters, a dense codebook, and the paths."""
    columns, antennas = 1 << int(code.fresh_bits[0]), request.antennas
    codebook = 0 if request.codebook == "dft" else 16 * code.slot_length * columns
    filters = 0 if request.packets else 8 * len(code.fresh_bits) * columns * antennas
    paths = 16 * antennas * (request.max_paths or _FRAME_PATHS)
    return codebook + filters + paths + 32 * code.symbols * (antennas + request.users)


def _described(request: Request, code: _Code, margin_db: float) -> Design:
    rho = np.array([code.slot_length * _worst_sinr(request, code)])
    rivals = (
        math.log(2) * np.cumsum(code.fresh_bits) - _evidence(request.antennas, code, rho)[0, 1:]
    )
    section_bits = int(code.fresh_bits[0])
    return Design(
        code.slot_length,
        section_bits,
        tuple((section_bits - code.fresh_bits).tolist()),
        peak_paths=request.users + math.exp(min(rivals.max(), 100)),
        false_messages=math.nan,
        memory_bytes=_memory(request, code),
        preamble_length=code.preamble_length,
        margin_db=margin_db,
    )
