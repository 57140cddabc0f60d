"""Successive cancellation in a window that moves along the stream: what to try, and when.

Each step appends a tile and then goes round: search the tiles that have changed, try the candidates
whose chances have improved, cancel what decodes, and fit older packets again as the noise falls.
A packet stays in the window for OPEN_TILES steps, while the packets that overlap it arrive and are
cancelled in their turn. It is judged once more as it leaves.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from massiveura.radio.packets import judgement
from massiveura.radio.packets.cancellation import Fits
from massiveura.radio.packets.demodulation import SearchRules
from massiveura.radio.packets.intake import Tile
from massiveura.radio.packets.kernels import PacketKernels
from massiveura.radio.packets.layout import OPEN_TILES, RATE, TAPS, TIME_TERMS, PacketLayout
from massiveura.radio.packets.preamble_search import CANDIDATE
from massiveura.radio.packets.residual import Residual

_FAILURE = np.dtype([("position", float), ("carrier", float), ("level", float), ("effort", int)])


class _SearchEffort(NamedTuple):
    """The log odds at which a packet is cancelled, and the fields of its `SearchRules`.

    `extra_strength` is what the preamble must have beyond that of a candidate.
    """

    least_odds: float
    extra_strength: float
    width: int
    margin: float
    uses_array: bool
    memories: tuple[float, ...]


# A channel's correlation from symbol to symbol. The first is tuned on weak, steady packets. The
# second is derived from Clarke fading of 0.3 cycles a packet: J0(0.6 pi) = 0.3 over 2000 symbols.
_STEADY, _FADING = 0.99997, 0.9994
# Tuned: on packets at the limit of 1, 8 and 32 antennas, against the time at load 20. The odds are
# chosen so that a doubtful packet gets a wider search. The extra strength spares the widest one for
# most of the candidates that noise makes, and costs under 0.05 dB.
_EFFORTS = (
    _SearchEffort(3.0, 0.0, 6, 8.0, False, (_STEADY,)),
    _SearchEffort(2.0, 0.0, 64, 11.0, True, (_STEADY, _FADING)),
    _SearchEffort(-3.0, 3.0, 1024, 14.0, True, (_STEADY, _FADING)),
)
# How many of them each open tile gets, oldest first. Tuned: in a newer tile it is cheaper to wait
# until the packets that overlap a candidate's end have been cancelled.
_EFFORTS_BY_TILE = np.array([3, 2, 1])

# Falls of the residual's level, in nepers of power, after which work is done again. Chosen, and
# checked on 150 packets at once for the errors and on 20 for the time.
_SEARCH_AGAIN = 0.1
_TRY_AGAIN = 0.08
_FIT_SOONEST, _FIT_LATEST = 0.6, 1.8
_FIT_ERROR = 0.06  # of the noise, that old fits may add between those two; chosen: 0.25 dB
_MOST_ROUNDS = 160  # a step; tuned: a crowd of 150 has needed 118. It bounds the time in overload
_TRIES_A_ROUND = 48  # chosen: in a crowd the weaker candidates do better to wait for a round
_SAME_PEAK = 3.0  # samples; derived: the main lobe of a chirp's correlation, and one for noise
_SIDE_LOBES = 5.0  # samples; derived: they reach past the first side lobe
_FITTED_ECHO = 3.0  # samples; derived: the farthest tap and one more
_LATEST_ECHO = 32.0  # samples; chosen: 38 km of detour at 125,000 symbols a second
_ECHO_CYCLES = 4.0  # a packet; chosen: far more Doppler than the fit can follow
_LEAST_ODDS = 3.0  # nats; a confidence of 0.95; tuned: on packets at the limit, and in overload


class Departures(NamedTuple):
    """What leaves with the oldest tile: packets with their fits and log odds, and candidates."""

    packets: np.ndarray
    fits: Fits | None
    odds: np.ndarray
    undecoded: np.ndarray


class Peeler:
    """The residual, the packets that have been taken out of it, and the candidates that remain."""

    def __init__(self, layout: PacketLayout) -> None:
        self.residual = Residual(layout)
        self._packets = np.zeros(0, packet_type(layout))
        self._candidates = np.zeros(0, CANDIDATE)
        self._failures: np.ndarray = np.zeros(0, _FAILURE)
        self._searched_at = np.full(OPEN_TILES, np.inf)  # each tile's level at its last search
        self._tile_starts = np.array([layout.tile_start(tile) for tile in range(OPEN_TILES)])
        self._tile, self._block = layout.tile, layout.block
        # The level and the loudness of the residual over a packet from each block.
        self._packet_noise = np.zeros((len(self.residual.levels), 2))
        self._has_changed = True  # the residual, since packets and tiles were last looked over
        self._length = RATE * layout.scheme.frame_length

    def step(self, kernels: PacketKernels, tile: Tile, max_paths: int | None) -> Departures:
        """Move on by a tile. `max_paths` is the width of the hardest search, if given."""
        self._advance(tile.samples, tile.powers)
        self._whiten(kernels)
        for _ in range(_MOST_ROUNDS):
            if self._has_changed:
                self._has_changed = False
                self._refit(kernels)
                self._search(kernels)
            due, effort = self._next_tries(kernels.layout)
            if not len(due):
                break
            self._try(kernels, due, effort, max_paths)
        return self._depart(kernels)

    def _advance(self, samples: np.ndarray, powers: np.ndarray) -> None:
        self.residual.advance(samples, powers)
        self._searched_at = np.append(self._searched_at[1:], np.inf)
        self._failures = self._failures[self._failures["position"] >= self._tile_starts[1]]
        tables: list[np.ndarray] = [self._packets, self._candidates, self._failures]
        for table in tables:
            table["position"] -= self._tile
        self._packets["tile"] -= 1

    def _noise_at(self, positions: np.ndarray) -> np.ndarray:
        return self._packet_noise[(positions / self._block).astype(int)]

    def _tiles_of(self, positions: np.ndarray) -> np.ndarray:
        return ((positions - self._tile_starts[0]) // self._tile).astype(int)

    def _whiten(self, kernels: PacketKernels) -> None:
        stale = self.residual.is_stale.nonzero()[0]
        if len(stale):
            self._has_changed = True
            kernels.whiten(self.residual, stale)
            self.residual.is_stale[:] = False
            self._packet_noise[:, 0] = self.residual.levels_over(self._length)
            self._packet_noise[:, 1] = self.residual.loudness_over(self._length)

    def _fit_and_judge(self, kernels: PacketKernels, which: np.ndarray, effort: int) -> np.ndarray:
        """Cancel these packets anew, and put back those that look false. Returns the others."""
        packets = self._packets[which]
        fits, positions = kernels.cancel(self.residual, packets), packets["position"]
        self._packets["terms"][which] = fits.terms
        self._packets["noise"][which] = self._noise_at(positions)
        self.residual.mark_stale(positions)
        is_false = judgement.log_odds(kernels.layout, positions, fits) < _EFFORTS[effort].least_odds
        if is_false.any():
            kernels.cancel(self.residual, self._packets[which[is_false]], undo=True)
            self._packets = np.delete(self._packets, which[is_false])
        self._whiten(kernels)
        return ~is_false

    def _refit(self, kernels: PacketKernels) -> None:
        """Fit again the packets whose noise has fallen."""
        packets = self._packets
        if not len(packets):
            return
        # Each fit took one symbol's worth of the noise of its time along, and left that as error.
        symbols_a_packet = OPEN_TILES * self._tile / RATE / len(packets)
        fall = min(max(math.log(_FIT_ERROR * symbols_a_packet), _FIT_SOONEST), _FIT_LATEST)
        due = (
            (self._noise_at(packets["position"]) < packets["noise"] - fall).any(axis=1).nonzero()[0]
        )
        if len(due):
            is_true = self._fit_and_judge(kernels, due, len(_EFFORTS) - 1)
            self._searched_at[packets["tile"][due[~is_true]]] = np.inf

    def _search(self, kernels: PacketKernels) -> None:
        reach = self._tile + RATE * kernels.layout.scheme.preamble_length
        levels = self.residual.levels_over(reach)[self._tile_starts // self._block]
        is_due = levels < self._searched_at - _SEARCH_AGAIN
        if is_due.any():
            self._searched_at[is_due] = levels[is_due]
            kept = self._candidates[~is_due[self._tiles_of(self._candidates["position"])]]
            found = kernels.find_preambles(self.residual, self._tile_starts[is_due])
            self._candidates = _joined(kept, found)

    def _next_tries(self, layout: PacketLayout) -> tuple[np.ndarray, int]:
        """The strongest candidates among those that have had the least effort, and the next."""
        failures, candidates = self._failures, self._candidates
        if not len(candidates):
            return candidates, 0
        is_fresh = self._noise_at(failures["position"])[:, 0] > failures["level"] - _TRY_AGAIN
        self._failures = failures = failures[is_fresh]
        is_same = np.logical_and(*_shared_peaks(layout, candidates, failures))
        efforts = (is_same * (failures["effort"] + 1)).max(axis=1, initial=0)
        is_open = efforts < _EFFORTS_BY_TILE[self._tiles_of(candidates["position"])]
        effort = min(efforts[is_open].tolist(), default=len(_EFFORTS))
        return _leaders(layout, candidates[is_open & (efforts == effort)])[:_TRIES_A_ROUND], effort

    def _try(self, kernels: PacketKernels, due: np.ndarray, effort: int, most: int | None) -> None:
        """Decode and cancel what can be of the candidates `due`, with at `most` so many paths."""
        layout = kernels.layout
        _, extra, width, margin, uses_array, memories = _EFFORTS[effort]
        if most is not None:
            width = most if effort == len(_EFFORTS) - 1 else min(width, most)
        least = kernels.pair_rules.least_strength + extra
        rules = SearchRules(least, width, margin, uses_array, memories)
        decoded = kernels.demodulate(self.residual, due["position"], due["carrier"], rules)
        failures = np.zeros(len(due), _FAILURE)
        failures["position"], failures["carrier"] = due["position"], due["carrier"]
        failures["level"], failures["effort"] = self._noise_at(due["position"])[:, 0], effort
        self._failures = _joined(self._failures, failures)
        is_decoded = decoded.metrics > 0
        if not is_decoded.any():
            return
        found = np.zeros(len(due), self._packets.dtype)
        found["position"], found["carrier"] = decoded.positions, decoded.carriers
        found["columns"], found["tile"] = decoded.columns, self._tiles_of(due["position"])
        new = self._new_packets(layout, found[is_decoded])
        if len(new):
            places = len(self._packets) + np.arange(len(new))
            self._packets = _joined(self._packets, new)
            new = new[self._fit_and_judge(kernels, places, effort)]
            # A packet that shared a peak with one of these has a new chance, whatever the level.
            is_freed = np.logical_or(*_shared_peaks(layout, self._failures, new)).any(axis=1)
            self._failures = self._failures[~is_freed]
            self._searched_at[new["tile"]] = np.inf

    def _new_packets(self, layout: PacketLayout, found: np.ndarray) -> np.ndarray:
        """Leave out what is held already. A late echo is kept, but only to be cancelled."""
        held = len(self._packets)
        positions, carriers, columns = (
            np.concatenate([self._packets[name], found[name]])
            for name in ("position", "carrier", "columns")
        )
        apart = abs(found["position"][:, None] - positions)
        is_earlier = np.arange(len(positions)) < np.arange(held, len(positions))[:, None]
        is_near = is_earlier & (apart < _LATEST_ECHO) & (found["columns"][:, :1] == columns[:, 0])
        is_new = np.ones(len(found), bool)
        for index, other in zip(*np.nonzero(is_near), strict=True):
            offset = carriers[held + index] - carriers[other]
            is_there = is_same_packet(layout, apart[index, other], offset)
            if is_there and np.array_equal(columns[held + index], columns[other]):
                found["is_echo"][index] = True
                is_new[index] &= other < held and apart[index, other] > _FITTED_ECHO
        return found[is_new]

    def _depart(self, kernels: PacketKernels) -> Departures:
        """Fit and judge the oldest tile's packets for the last time, and let go of them."""
        is_old = self._candidates["position"] < self._tile_starts[1]
        undecoded, self._candidates = self._candidates[is_old], self._candidates[~is_old]
        undecoded = _leaders(kernels.layout, undecoded)
        packets = self._packets
        old = np.flatnonzero((packets["tile"] == 0) & ~packets["is_echo"])
        departures = Departures(packets[:0], None, np.zeros(0), undecoded)
        if len(old):
            # The noise model stays as it is: had it fallen far, they would have been fitted again.
            fits = kernels.cancel(self.residual, packets[old])
            odds = judgement.log_odds(kernels.layout, packets["position"][old], fits)
            sure = odds > _LEAST_ODDS
            fits = Fits(*(values[sure] for values in fits))
            departures = Departures(packets[old[sure]], fits, odds[sure], undecoded)
        self._packets = packets[packets["tile"] > 0]
        return departures


def is_same_packet(layout: PacketLayout, delay: float, offset: float) -> bool:
    """Whether one payload, heard twice with this delay and carrier offset, was sent only once."""
    return abs(delay) < _LATEST_ECHO and abs(offset) * layout.scheme.frame_length < _ECHO_CYCLES


def packet_type(layout: PacketLayout) -> np.dtype:
    return np.dtype(
        [
            ("position", float),
            ("carrier", float),
            ("noise", float, (2,)),  # the level and loudness at its last fit
            ("tile", int),  # whose search found it
            ("terms", np.complex64, (len(TAPS), TIME_TERMS, layout.antennas)),
            ("columns", np.int32, (layout.scheme.slots,)),
            ("is_echo", bool),
        ],
        align=True,
    )


def _joined(table: np.ndarray, more: np.ndarray) -> np.ndarray:
    """`np.concatenate` takes several times as long, to find the common type of the fields."""
    both = np.empty(len(table) + len(more), table.dtype)
    both[: len(table)], both[len(table) :] = table, more
    return both


def _leaders(layout: PacketLayout, candidates: np.ndarray) -> np.ndarray:
    """Strongest first, without those that share a peak with a stronger one: its ghosts."""
    if len(candidates) < 2:
        return candidates
    ranked = candidates[(-candidates["strength"]).argsort(kind="stable")]
    is_near = np.logical_or(*_shared_peaks(layout, ranked, ranked, _SIDE_LOBES))
    return ranked[is_near.argmax(axis=1) == np.arange(len(ranked))]


def _shared_peaks(
    layout: PacketLayout, some: np.ndarray, others: np.ndarray, reach: float = _SAME_PEAK
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each of `some` has its rising, and its falling, peak where each of `others` has."""
    apart = some["position"][:, None] - others["position"]
    lag = layout.chirp_lag * (some["carrier"][:, None] - others["carrier"])
    return abs(apart - lag) < reach, abs(apart + lag) < reach
