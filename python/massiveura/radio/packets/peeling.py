"""Successive cancellation in a window that moves along the stream: what to try, and when.

Each step appends a tile and then goes round: search the tiles that have changed, try the candidates
whose chances have improved, cancel what decodes, and fit older packets again as the noise falls.
A packet stays in the window for OPEN_TILES steps, while the packets that overlap it arrive and are
cancelled in their turn. Unless it is sure by then, it is judged once more as it leaves.

Waiting is cheaper than trying. The newest tile lies under packets that are yet to be found, so it
gets one round, and a faint preamble waits until its tile is the oldest. Only when that leaves
something undecoded does everything get its turn.

The twin is lib/core/packets/peeling.cc.
"""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

import numpy as np

from massiveura.radio.packets import judgement, rules
from massiveura.radio.packets.keying import INDEX_ERROR
from massiveura.radio.packets.layout import OPEN_TILES, PIECE, RATE, PacketLayout
from massiveura.radio.packets.ledger import FAILURE, REFUSAL, Departures, Ledger, Reason
from massiveura.radio.packets.residual import Residual
from massiveura.receivers.deadline import Deadline

if TYPE_CHECKING:
    from massiveura.radio.packets.kernels import PacketKernels

_NEWEST = OPEN_TILES - 1


class PeelingStep:
    """The work on a window that has just moved on. It changes the `residual` and the `ledger`."""

    def __init__(
        self, kernels: PacketKernels, residual: Residual, ledger: Ledger, max_paths: int | None
    ) -> None:
        self._kernels, self._residual, self._ledger = kernels, residual, ledger
        self._layout = layout = kernels.layout
        self._efforts = rules.efforts(layout.least_strength, max_paths)
        self._refusals: list[tuple[float, ...]] = []
        self._tile_starts = np.array([layout.tile_start(tile) for tile in range(OPEN_TILES)])
        # The level and the loudness of the residual over a packet from each block.
        self._packet_noise = np.zeros((len(residual.levels), 2))
        self._has_changed = True  # the residual, since the older tiles were last looked over
        self._clear = layout.antennas + rules.CLEAR_PREAMBLE * (
            layout.least_strength - layout.antennas
        )

    def run(self, seconds: float) -> Departures:
        """The first round is done however few `seconds` there are, so easy packets still come."""
        deadline = Deadline(seconds, time.monotonic)
        self._ledger.advance()
        self._whiten(self._layout.window - self._layout.tile, self._layout.window)
        for round_number in range(rules.MOST_ROUNDS):
            if round_number and self._has_changed and not deadline.allows():
                break
            due, effort = self._plan(is_first=not round_number)
            if not len(due) or (round_number and not deadline.allows()):
                break
            if not seconds or (effort and seconds < math.inf):
                due = due[: rules.HURRIED_TRIES]
            self._try(due, effort)
        return self._depart(deadline.has_refused)

    def _plan(self, is_first: bool) -> tuple[np.ndarray, int]:
        """Bring fits and searches up to date as far as is needed, and return `_next_tries`."""
        ledger = self._ledger
        if is_first:
            self._search(range(_NEWEST, OPEN_TILES))
            if len((tries := self._next_tries(self._are_clear(_NEWEST, OPEN_TILES)))[0]):
                return tries
        self._has_changed = False
        self._refit(self._stale_fits(rules.FIT_AGAIN_AT_EASE) & (ledger.packets["tile"] < _NEWEST))
        self._search(range(_NEWEST))
        is_clear = self._are_clear(0, _NEWEST)
        due, effort = self._next_tries(
            is_clear | (self._tiles_of(ledger.candidates["position"]) == 0)
        )
        is_stuck = effort > 0 if len(due) else is_clear.any()
        if not is_stuck:
            return due, effort
        self._refit(self._stale_fits(rules.FIT_AGAIN))
        self._search(range(OPEN_TILES))
        return self._next_tries(np.ones(len(ledger.candidates), bool))

    def _are_clear(self, first_tile: int, past_tile: int) -> np.ndarray:
        candidates = self._ledger.candidates
        tiles = self._tiles_of(candidates["position"])
        return (candidates["strength"] > self._clear) & (first_tile <= tiles) & (tiles < past_tile)

    def _refuse(self, row: np.ndarray, reason: Reason, figure: float, bar: float) -> None:
        self._refusals.append((float(row["position"]), float(row["carrier"]), reason, figure, bar))

    def _noise_at(self, positions: np.ndarray) -> np.ndarray:
        return self._packet_noise[(positions / self._layout.block).astype(int)]

    def _tiles_of(self, positions: np.ndarray) -> np.ndarray:
        return ((positions - self._tile_starts[0]) // self._layout.tile).astype(int)

    def _whiten(self, first: float, last: float) -> None:
        """Renew the noise model from sample `first` to `last`."""
        layout, residual = self._layout, self._residual
        blocks = np.arange(len(residual.levels))
        is_stale = (first // layout.block <= blocks) & (blocks <= last // layout.block)
        self._kernels.whiten(residual, blocks[is_stale])
        self._packet_noise[:, 0] = residual.levels_over(RATE * layout.scheme.frame_length)
        self._packet_noise[:, 1] = residual.loudness_over(RATE * layout.scheme.frame_length)
        self._has_changed = True

    def _fit_and_judge(self, which: np.ndarray, effort: int) -> np.ndarray:
        """Cancel these packets anew, and put back those that look false. Returns the others."""
        packets, positions = self._ledger.packets, self._ledger.packets["position"][which]
        bar = self._efforts[effort].least_odds
        fits = self._kernels.cancel(self._residual, packets[which], bar)
        packets["terms"][which], packets["noise"][which] = fits.terms, self._noise_at(positions)
        packets["keying"][which], packets["channel"][which] = fits.keyings, fits.channels
        packets["odds"][which] = fits.odds
        packets["power"][which] = np.maximum(fits.powers, np.mean(abs(fits.channels) ** 2, axis=1))
        packets["timing"][which] = judgement.timing(self._layout, packets["carrier"][which], fits)
        is_false = ~(fits.odds > bar)
        for index in np.flatnonzero(is_false):
            self._refuse(packets[which[index]], Reason.FALSE, fits.odds[index], bar)
        self._ledger.packets = np.delete(packets, which[is_false])
        self._whiten(positions.min() - 2 * PIECE, positions.max() + self._layout.pieces * PIECE)
        return ~is_false

    def _stale_fits(self, fall: float) -> np.ndarray:
        """Which packets' noise has fallen since their fit, which took some of it along as error."""
        packets = self._ledger.packets
        return (self._noise_at(packets["position"]) < packets["noise"] - fall).any(axis=1)

    def _refit(self, is_due: np.ndarray) -> None:
        packets, due = self._ledger.packets, np.flatnonzero(is_due)
        if len(due):
            is_true = self._fit_and_judge(due, len(self._efforts) - 1)
            self._ledger.searched_at[packets["tile"][due[~is_true]]] = np.inf

    def _search(self, tiles: range) -> None:
        layout, ledger = self._layout, self._ledger
        reach = layout.tile + RATE * layout.scheme.preamble_length
        levels = self._residual.levels_over(reach)[self._tile_starts // layout.block]
        is_due = (levels < ledger.searched_at - rules.SEARCH_AGAIN) & np.isin(
            range(OPEN_TILES), tiles
        )
        if is_due.any():
            ledger.searched_at[is_due] = levels[is_due]
            kept = ledger.candidates[~is_due[self._tiles_of(ledger.candidates["position"])]]
            found = self._kernels.find_preambles(self._residual, self._tile_starts[is_due])
            ledger.candidates = np.concatenate([kept, _without_ghosts(layout, found)])

    def _next_tries(self, may_try: np.ndarray) -> tuple[np.ndarray, int]:
        """The candidates that have had the least effort, strongest first, and the next effort."""
        failures, candidates = self._ledger.failures, self._ledger.candidates[may_try]
        if not len(candidates):
            return candidates, 0
        is_fresh = self._noise_at(failures["position"])[:, 0] > failures["level"] - rules.TRY_AGAIN
        self._ledger.failures = failures = failures[is_fresh]
        is_same = np.logical_and(*_shared_peaks(self._layout, candidates, failures))
        spent = (is_same * (failures["effort"] + 1)).max(axis=1, initial=0)
        tiles = np.array([*(effort.tiles for effort in self._efforts), 0])
        is_open = self._tiles_of(candidates["position"]) < tiles[spent.astype(int)]
        effort = int(spent[is_open].min(initial=len(self._efforts)))
        due = _leaders(self._layout, candidates[is_open & (spent == effort)])
        price = self._efforts[effort].price if len(due) else 0
        affordable = int(self._ledger.credit / price) if price else len(due)
        return due[: min(affordable, rules.TRIES_A_ROUND)], effort

    def _try(self, due: np.ndarray, effort: int) -> None:
        """Decode and cancel what can be of the candidates `due`."""
        ledger, search = self._ledger, self._efforts[effort]
        decoded = self._kernels.demodulate(self._residual, due["position"], due["carrier"], search)
        ledger.credit -= search.price * len(due)
        failures = np.zeros(len(due), FAILURE)
        failures["position"], failures["carrier"] = due["position"], due["carrier"]
        failures["level"] = self._noise_at(due["position"])[:, 0]
        # No effort makes a preamble stronger.
        is_weak = ~(decoded.strengths > search.least_strength)
        # Nor does any effort or cancelling mend a clear packet that fails: it is not ours.
        is_foreign = (decoded.worst_slots > rules.CLEAR_SLOT) & (effort > 0)
        failures["effort"] = np.where(is_weak | is_foreign, len(self._efforts) - 1, effort)
        failures["level"][is_foreign] = -np.inf
        ledger.failures = np.concatenate([ledger.failures, failures])
        for row, strength, metric in zip(due, decoded.strengths, decoded.metrics, strict=True):
            if not strength > search.least_strength:
                self._refuse(row, Reason.WEAK, strength, search.least_strength)
            elif not metric > 0:
                self._refuse(row, Reason.NO_PATH, metric, 0)
        found = np.zeros(len(due), ledger.packets.dtype)
        found["position"], found["carrier"] = decoded.positions, decoded.carriers
        found["columns"], found["tile"] = decoded.columns, self._tiles_of(due["position"])
        found["keying"][:, INDEX_ERROR] = decoded.index_errors
        new = self._new_packets(found[decoded.metrics > 0])
        if len(new):
            places = len(ledger.packets) + np.arange(len(new))
            ledger.packets = np.concatenate([ledger.packets, new], dtype=new.dtype)
            new = new[self._fit_and_judge(places, effort)]
            ledger.credit += rules.CREDIT_A_PACKET * len(new) * (effort > 0)
            # A packet that shared a peak with one of these has a new chance, whatever the level.
            is_freed = np.logical_or(*_shared_peaks(self._layout, ledger.failures, new))
            ledger.failures = ledger.failures[~is_freed.any(axis=1)]
            ledger.searched_at[new["tile"]] = np.inf

    def _new_packets(self, found: np.ndarray) -> np.ndarray:
        """Leave out what the fit of a held packet, or of one found before it, covers."""
        every = np.concatenate([self._ledger.packets, found], dtype=found.dtype)
        is_earlier = np.tri(len(found), len(every), len(self._ledger.packets) - 1, bool)
        is_near = abs(found["position"][:, None] - every["position"]) <= rules.TAP_REACH + 1
        cycles = (found["carrier"][:, None] - every["carrier"]) * self._layout.scheme.frame_length
        is_same = (found["columns"][:, None] == every["columns"]).all(axis=2)
        is_new = ~(is_earlier & is_near & (abs(cycles) < rules.SAME_CYCLES) & is_same).any(axis=1)
        for row in found[~is_new]:
            self._refuse(row, Reason.HELD, 0, 0)
        return found[is_new]

    def _depart(self, is_hurried: bool) -> Departures:
        """Let go of the oldest tile's packets, after a last fit of those that are in doubt."""
        layout, ledger = self._layout, self._ledger
        is_old = ledger.candidates["position"] < self._tile_starts[1]
        is_heard = ledger.candidates["strength"] > layout.least_strength
        undecoded = _leaders(layout, ledger.candidates[is_old & is_heard])
        self._refit((ledger.packets["tile"] == 0) & (ledger.packets["odds"] < rules.SURE_ODDS))
        old = ledger.packets[ledger.packets["tile"] == 0]
        ledger.candidates = ledger.candidates[~is_old]
        ledger.packets = ledger.packets[ledger.packets["tile"] > 0]
        odds, (late, drifts) = old["odds"], old["timing"].T
        figures = [old["position"] + late, old["carrier"], drifts, odds, old["power"]]
        figures += [old["channel"], old["columns"], old["keying"][:, INDEX_ERROR]]
        is_sure = odds > rules.LEAST_ODDS
        for index in np.flatnonzero(~is_sure):
            self._refuse(old[index], Reason.DOUBTFUL, odds[index], rules.LEAST_ODDS)
        refusals = np.array(self._refusals, REFUSAL)
        sure = [values[is_sure] for values in figures]
        return Departures._make([*sure, undecoded, refusals, is_hurried])


def _without_ghosts(layout: PacketLayout, candidates: np.ndarray) -> np.ndarray:
    """A strong chirp pairs with any peak of noise. If it never decodes, nor would all of those."""
    excess = candidates["strength"] - layout.antennas
    is_near = np.logical_or(*_shared_peaks(layout, candidates, candidates))
    return candidates[~(is_near & (excess[:, None] < rules.GHOST_SHARE * excess)).any(axis=1)]


def _leaders(layout: PacketLayout, candidates: np.ndarray) -> np.ndarray:
    """Strongest first, without those that share a peak with a stronger one."""
    if len(candidates) < 2:
        return candidates
    ranked = candidates[(-candidates["strength"]).argsort(kind="stable")]
    is_near = np.logical_or(*_shared_peaks(layout, ranked, ranked))
    return ranked[is_near.argmax(axis=1) == np.arange(len(ranked))]


def _shared_peaks(
    layout: PacketLayout, some: np.ndarray, others: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each of `some` has its rising, and its falling, peak where each of `others` has."""
    apart = some["position"][:, None] - others["position"]
    lag = layout.chirp_lag * (some["carrier"][:, None] - others["carrier"])
    return abs(apart - lag) < rules.SAME_PEAK, abs(apart + lag) < rules.SAME_PEAK
