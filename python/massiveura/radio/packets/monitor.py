"""What the residual and the undecoded preambles say about the band."""

from __future__ import annotations

import itertools
import math

import numpy as np
import scipy.special

from massiveura.radio.event_log import EventLog
from massiveura.radio.events import Report, ReportKind
from massiveura.radio.health import antenna_faults, deaf_antennas, powers_and_noise_levels
from massiveura.radio.packets.intake import Tile
from massiveura.radio.packets.layout import RATE, PacketLayout
from massiveura.radio.packets.ledger import Departures
from massiveura.radio.packets.residual import Residual
from massiveura.radio.packets.unheard import chirps_go_on, preamble_share, widest_pair

_PACKETS_JUDGED = 32  # the latest, which show the deaf antennas; chosen: as many as a frame's users
_HEALTH_TILES = 8  # between looks at the antennas; chosen: a look costs as much as two packets
_HEALTH_CHANGE = 4.0  # of an antenna's power, which brings a look forward; chosen: past the load's
_INTERFERES = 4.0  # times the noise; chosen: 6 dB, which undecoded weak packets do not reach
_RAISED = 1.25  # times the noise; chosen: past a tile's own scatter, and worth a look for a packet
_MOST_CHECKED = 32  # of a tile's undecoded candidates; chosen: bounds the work in an overload
_OURS = 0.2  # of those look like preambles; tuned: a crowd's give 0.4 and more, and LoRa's 0.1
_EXPLAINS = 0.2  # of the power above the noise; tuned: a far-off packet's alias gives 0.15
_SAME_PACKET = 64.0  # samples; chosen: an echo's or a sidelobe's candidate lies closer
_LEFT_BY_CANCELLING = 0.02  # of the power that came in; chosen: more than a fit leaves
_DEEPEST_CANCELLING = 1e-5  # likewise, on a clean channel: a fainter preamble is a remainder
_CARRIER_DOUBT = 1e-3  # of the symbol rate; chosen: two cycles a packet, far past a fit's error
_NOISE_RISE = 1.05  # a tile; chosen: a new gain setting is accepted within some tens of packets
_SURE_CHANCE = 1e-11  # that noise gives so strong a candidate; derived: once in 100,000 packets
# Undecoded candidates that mean overload: so many, so many more for each million pairs of places
# searched, and a share of the packets delivered. Chosen: a few times what noise gives.
_OVERLOAD_COUNT, _OVERLOAD_A_MILLION, _OVERLOAD_SHARE = 6.0, 2.0, 0.1


class BandMonitor:
    """Tells the log about antennas, interference and overload, and follows the noise."""

    def __init__(self, layout: PacketLayout, log: EventLog, max_carrier_offset: float) -> None:
        self._layout, self._log = layout, log
        self._reach, self._is_cut = max_carrier_offset, False
        self._quietest = math.inf
        self._tiles_explained = 0  # those to come that a packet without a message still covers
        self._tiles_a_packet = 2 + RATE * layout.scheme.frame_length // layout.tile
        self._snrs = np.zeros((0, layout.antennas))  # of the latest packets, at each antenna
        self._deaf: frozenset[int] = frozenset()
        self._tile_count, self._listen_from = 0, 0  # the tile whose packets next join `_snrs`
        self._checked_powers = np.zeros(layout.antennas)
        self._sure = scipy.special.gammainccinv(layout.antennas, _SURE_CHANCE)
        pairs = len(layout.carriers) * layout.tile * (2 * layout.pair_reach + 1)
        self._usual_undecoded = _OVERLOAD_COUNT + _OVERLOAD_A_MILLION * pairs / 1e6

    def note_arrival(self, tile: Tile, gain: float) -> None:
        """Take a new tile, whose samples were multiplied by `gain`."""
        self._tile_count += 1
        is_broken = tile.broken.any()
        if not (tile.powers.any() or is_broken):
            return
        powers, before = tile.powers / gain**2, self._checked_powers
        self._log.levels(powers)
        is_steady = (
            (powers <= _HEALTH_CHANGE * before) & (before <= _HEALTH_CHANGE * powers)
        ).all()
        if is_steady and self._tile_count % _HEALTH_TILES and not is_broken:
            return
        self._checked_powers = powers * (not is_broken)
        powers, levels = powers_and_noise_levels(tile.samples[:, ::RATE].T)
        self._log.antennas(
            antenna_faults(powers, levels, tile.broken, self._deaf), len(powers), None
        )

    def forget_levels(self) -> None:
        self._quietest = math.inf

    def note_end(self, residual: Residual, departures: Departures, end: int) -> None:
        """Before `note_departure`, once the stream has ended at the place `end` of the window."""
        starts = self._preambles(residual, self._heard(residual, departures))["position"]
        if not self._is_cut and any(starts + RATE * self._layout.scheme.frame_length > end):
            self._is_cut = True
            message = "the stream ends inside a packet, which is not decoded"
            self._log.emit(Report(ReportKind.CUT, message))

    def note_departure(self, residual: Residual, departures: Departures) -> bool:
        """Judge the oldest tile, now that its packets are out. Returns whether it is overloaded."""
        layout, status = self._layout, self._log.status
        heard = self._heard(residual, departures)
        if (delivered := len(departures.odds)) and self._tile_count >= self._listen_from:
            self._note_channels(residual, departures.channels)
        status.locked = bool(delivered or status.load)
        level = self._level(residual)
        if departures.is_hurried:  # which has been reported, and explains what is left
            self._tiles_explained = self._tiles_a_packet
            return False
        is_many = len(heard) > self._usual_undecoded + _OVERLOAD_SHARE * delivered
        is_overloaded = is_many and self._is_a_crowd(residual, heard)
        ours = heard[:0] if is_overloaded else self._preambles(residual, heard)
        is_something = level > _RAISED or any(heard["strength"] > self._sure)
        if is_something and not (len(ours) or is_overloaded):
            ours = self._preambles(residual, widest_pair(layout, residual))
        carriers = ours["carrier"].tolist()
        self._tiles_explained -= 1
        if carriers or is_overloaded:
            self._tiles_explained = self._tiles_a_packet
        if is_overloaded:
            status.undecoded += int(np.count_nonzero(heard["strength"] > self._sure))
            self._log.overload(None)
        elif self._is_cut:
            status.undecoded += len(carriers)
        else:
            for carrier in carriers:
                self._report_unheard(carrier)
        is_foreign = not (is_overloaded or self._is_cut or self._tiles_explained > 0)
        self._log.interference(
            10 * math.log10(level) if is_foreign and level > _INTERFERES else 0.0, None
        )
        return is_overloaded

    def note_carrier(self, offset: float) -> None:
        """A packet from just outside the searched range shows that others may go unheard."""
        if abs(offset) > self._reach + _CARRIER_DOUBT:
            self._log.past_range(f"a packet came at {offset:+.1%}, so others may be lost")

    def _report_unheard(self, carrier: float) -> None:
        if abs(carrier) > self._reach + _CARRIER_DOUBT:
            return self._log.out_of_range("a packet", carrier)
        self._log.status.undecoded += 1
        message = (
            "a packet's preamble was heard, but it did not decode: it is too weak or collided, is "
            "of a network with another seed, or the radio lost samples without a sign"
        )
        self._log.begin_episode(Report(ReportKind.UNDECODED, message))

    def _is_a_crowd(self, residual: Residual, heard: np.ndarray) -> bool:
        layout, places = self._layout, heard[:_MOST_CHECKED].tolist()
        shares = (preamble_share(layout, residual, at, carrier, 0) for at, carrier, _ in places)
        counts = itertools.accumulate(share > 0 for share in shares)
        return any(count > _OURS * len(places) for count in counts)

    def _preambles(self, residual: Residual, heard: np.ndarray) -> np.ndarray:
        """The candidates that are this scheme's beyond doubt, one for each packet."""
        layout, sure = self._layout, heard[heard["strength"] > self._sure]
        if not len(sure):
            return sure
        sure = sure[np.argsort(-sure["strength"], kind="stable")[:_MOST_CHECKED]]
        kept: list[int] = []
        for index, (position, carrier, _) in enumerate(sure.tolist()):
            share = preamble_share(layout, residual, position, carrier, _RAISED * self._quietest)
            is_new = all(abs(sure["position"][kept] - position) > _SAME_PACKET)
            if (
                is_new
                and share > _EXPLAINS
                and not chirps_go_on(layout, residual, position, carrier)
            ):
                kept.append(index)
        return sure[kept]

    def _note_channels(self, residual: Residual, channels: np.ndarray) -> None:
        noise = residual.powers[residual.powers[:, 0] > 0].mean(axis=0) / RATE
        snrs = abs(channels) ** 2 * self._layout.scheme.frame_length / noise - 1
        self._snrs = np.vstack([self._snrs, snrs])[-_PACKETS_JUDGED:]
        deaf = deaf_antennas(self._snrs.mean(axis=0), len(self._snrs), 1, self._deaf)
        if deaf != self._deaf:
            self._deaf, self._checked_powers = deaf, 0 * self._checked_powers
        # A few packets a tile cost little, and are all needed.
        self._listen_from = self._tile_count + min(len(channels) // 2, _HEALTH_TILES)

    def _heard(self, residual: Residual, departures: Departures) -> np.ndarray:
        """The undecoded candidates that are more than a cancelled packet's remainder."""
        undecoded = departures.undecoded
        if not len(undecoded):
            return undecoded
        dimensions = self._layout.antennas * self._layout.scheme.preamble_length
        powers = undecoded["strength"] * noise_variance(residual) / dimensions
        return undecoded[powers > _DEEPEST_CANCELLING * residual.input_powers.max()]

    def _level(self, residual: Residual) -> float:
        """The loudest block's power over the noise, or 0 if that is what cancelling leaves.

        On an array, the noise is what no two antennas share. On one antenna it is the least power
        of late.
        """
        layout = self._layout
        first = layout.tile_start(0) // layout.block
        blocks = slice(first, first + layout.tile // layout.block)
        is_whole = residual.held.reshape(-1, layout.block)[blocks].all(axis=1)
        sums = residual.powers[blocks].sum(axis=1), residual.own_powers[blocks].sum(axis=1)
        powers, noises = (list(itertools.compress(each.tolist(), is_whole)) for each in sums)
        if not powers:
            return 0.0
        loudest, noise = max(powers) / layout.antennas, min(noises) / layout.antennas
        self._quietest = min(_NOISE_RISE * self._quietest, noise)
        if loudest < _LEFT_BY_CANCELLING * residual.input_powers[first]:
            return 0.0
        return loudest / self._quietest


def noise_variance(residual: Residual) -> float:
    """That of a symbol at one antenna, without what the array can null."""
    noise = sorted(filter(None, residual.own_powers.sum(axis=1).tolist()))
    return noise[len(noise) // 2] / residual.own_powers.shape[1] / RATE if noise else 0.0
