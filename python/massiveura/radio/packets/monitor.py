"""What the residual and the undecoded preambles say about the band."""

from __future__ import annotations

import math

import numpy as np
import scipy.special

from massiveura.radio.config import MAX_CARRIER_OFFSET
from massiveura.radio.event_log import EventLog
from massiveura.radio.events import Report, ReportKind
from massiveura.radio.health import antenna_faults, deaf_antennas, powers_and_noise_levels
from massiveura.radio.packets.intake import Tile
from massiveura.radio.packets.layout import RATE, PacketLayout
from massiveura.radio.packets.ledger import Departures
from massiveura.radio.packets.residual import Residual

_PACKETS_JUDGED = 32  # the latest, which show the deaf antennas; chosen: as many as a frame's users
_INTERFERES = 4.0  # times the noise; chosen: 6 dB, which undecoded weak packets do not reach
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
        self._reach, self._has_hinted = max_carrier_offset, False
        self._widening, self._is_cut = "", False
        if max_carrier_offset < MAX_CARRIER_OFFSET:
            self._widening = (
                f"past the {max_carrier_offset:.0%} of the symbol rate that is searched: raise "
                f"`max_carrier_offset` to {MAX_CARRIER_OFFSET}"
            )
        self._quietest = math.inf
        self._snrs = np.zeros((0, layout.antennas))  # of the latest packets, at each antenna
        self._deaf: frozenset[int] = frozenset()
        self._sure = scipy.special.gammainccinv(layout.antennas, _SURE_CHANCE)
        pairs = len(layout.carriers) * layout.tile * (2 * layout.pair_reach + 1)
        self._usual_undecoded = _OVERLOAD_COUNT + _OVERLOAD_A_MILLION * pairs / 1e6

    def note_arrival(self, tile: Tile, gain: float) -> None:
        """Take a new tile, whose samples were multiplied by `gain`."""
        if not (tile.powers.any() or tile.broken.any()):
            return
        self._log.levels(tile.powers / (gain or 1) ** 2)
        powers, levels = powers_and_noise_levels(tile.samples[:, ::RATE].T)
        self._log.antennas(
            antenna_faults(powers, levels, tile.broken, self._deaf), len(powers), None
        )

    def note_end(self, residual: Residual, departures: Departures, end: int) -> None:
        """Before `note_departure`, once the stream has ended at the place `end` of the window."""
        heard = self._heard(residual, departures)
        starts = heard["position"][heard["strength"] > self._sure]
        if not self._is_cut and any(starts + RATE * self._layout.scheme.frame_length > end):
            self._is_cut = True
            self._log.emit(
                Report(ReportKind.CUT, "the stream ends inside a packet, which is not decoded")
            )

    def note_departure(self, residual: Residual, departures: Departures) -> bool:
        """Judge the oldest tile, now that its packets are out. Returns whether it is overloaded."""
        strengths = self._heard(residual, departures)["strength"]
        if delivered := len(departures.odds):
            self._note_channels(residual, departures.channels)
        self._log.status.undecoded += int(np.count_nonzero(strengths > self._sure))
        self._log.status.locked = bool(delivered or self._log.status.load)
        is_overloaded = len(strengths) > self._usual_undecoded + _OVERLOAD_SHARE * delivered
        if is_overloaded:
            self._log.overload(None)
        # While nothing decodes, the diagnosis has more to say.
        is_partial = self._widening and self._log.status.messages + delivered
        advice = f". It may also be a device {self._widening}" if is_partial else ""
        level_db = 0.0 if is_overloaded or self._is_cut else self._interference_db(residual)
        self._log.interference(level_db, None, advice=advice)
        return is_overloaded

    def note_carrier(self, offset: float) -> None:
        """A packet from just outside the searched range shows that others may go unheard."""
        if self._widening and not self._has_hinted and abs(offset) > self._reach + _CARRIER_DOUBT:
            self._has_hinted = True
            message = f"a packet came at {offset:+.1%}, so others may be lost {self._widening}"
            self._log.emit(Report(ReportKind.RANGE, message))

    def _note_channels(self, residual: Residual, channels: np.ndarray) -> None:
        noise = residual.powers[residual.powers[:, 0] > 0].mean(axis=0) / RATE
        snrs = abs(channels) ** 2 * self._layout.scheme.frame_length / noise - 1
        self._snrs = np.vstack([self._snrs, snrs])[-_PACKETS_JUDGED:]
        self._deaf = deaf_antennas(self._snrs.mean(axis=0), len(self._snrs), 1, self._deaf)

    def _heard(self, residual: Residual, departures: Departures) -> np.ndarray:
        """The undecoded candidates that are more than a cancelled packet's remainder."""
        undecoded = departures.undecoded
        if not len(undecoded):
            return undecoded
        dimensions = self._layout.antennas * self._layout.scheme.preamble_length
        powers = undecoded["strength"] * noise_variance(residual) / dimensions
        return undecoded[powers > _DEEPEST_CANCELLING * residual.input_powers.max()]

    def _interference_db(self, residual: Residual) -> float:
        """How far the loudest block is above the noise, if that is far.

        On an array, the noise is what no two antennas share. On one antenna it is the least power
        of late.
        """
        layout = self._layout
        first = layout.tile_start(0) // layout.block
        blocks = np.arange(first, first + layout.tile // layout.block)
        blocks = blocks[residual.held.reshape(-1, layout.block)[blocks].all(axis=1)]
        if not len(blocks):
            return 0.0
        powers = residual.powers[blocks].mean(axis=1)
        noise = residual.own_powers[blocks].mean(axis=1).min()
        self._quietest = min(_NOISE_RISE * self._quietest, noise)
        loudest = powers.max()
        if loudest < _LEFT_BY_CANCELLING * residual.input_powers[blocks[0]]:
            return 0.0
        is_loud = loudest > _INTERFERES * self._quietest
        return 10 * math.log10(loudest / self._quietest) if is_loud else 0.0


def noise_variance(residual: Residual) -> float:
    """That of a symbol at one antenna, without what the array can null."""
    noise = np.sort(residual.own_powers.mean(axis=1)[residual.own_powers[:, 0] > 0])
    return float(noise[len(noise) // 2]) / RATE if len(noise) else 0.0
