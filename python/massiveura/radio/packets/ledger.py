"""What is known of the window: the packets taken out of it, and the candidates that remain."""

from __future__ import annotations

import enum
from typing import NamedTuple

import numpy as np

from massiveura.radio.packets import rules
from massiveura.radio.packets.layout import OPEN_TILES, TAPS, TIME_TERMS, PacketLayout
from massiveura.radio.packets.preamble_search import CANDIDATE

# A try that was made, at which level of the residual, and with how much effort.
FAILURE = np.dtype([("position", float), ("carrier", float), ("level", float), ("effort", float)])
# A candidate that gave nothing: its `figure` did not pass the `bar`.
REFUSAL = np.dtype([(name, float) for name in ("position", "carrier", "reason", "figure", "bar")])


class Reason(enum.IntEnum):
    WEAK, NO_PATH, HELD, FALSE, DOUBTFUL = range(5)


class Departures(NamedTuple):
    """What leaves with the oldest tile: its packets, and the CANDIDATEs that stayed `undecoded`.

    `odds` are log odds. `refusals` are those of the whole step, which `is_hurried` if its time
    ran out.
    """

    positions: np.ndarray
    carriers: np.ndarray
    drifts: np.ndarray
    odds: np.ndarray
    powers: np.ndarray
    channels: np.ndarray
    columns: np.ndarray
    index_errors: np.ndarray
    undecoded: np.ndarray
    refusals: np.ndarray
    is_hurried: bool


class Ledger:
    """What lasts from step to step.

    `searched_at` is each tile's level at its last search, and `credit` pays for the harder efforts.
    """

    def __init__(self, layout: PacketLayout) -> None:
        self.packets = np.zeros(0, packet_type(layout))
        self.candidates = np.zeros(0, CANDIDATE)
        self.failures: np.ndarray = np.zeros(0, FAILURE)
        self.searched_at = np.full(OPEN_TILES, np.inf)
        self.credit = rules.MOST_CREDIT
        self._tile, self._kept_from = layout.tile, layout.tile_start(1)

    def advance(self) -> None:
        """Follow the window, which has moved on by a tile."""
        self.credit = min(self.credit + rules.CREDIT_A_STEP, rules.MOST_CREDIT)
        self.searched_at[:-1], self.searched_at[-1] = self.searched_at[1:], np.inf
        self.failures = self.failures[self.failures["position"] >= self._kept_from]
        tables: list[np.ndarray] = [self.packets, self.candidates, self.failures]
        for table in tables:
            table["position"] -= self._tile
        self.packets["tile"] -= 1


def packet_type(layout: PacketLayout) -> np.dtype:
    return np.dtype(
        [
            ("position", float),
            ("carrier", float),
            # These four, and the channel, are those of its last fit.
            ("noise", float, (2,)),  # the level and loudness
            ("odds", float),
            ("power", float),
            ("timing", float, (2,)),
            ("tile", np.int32),  # whose search found it
            ("columns", np.int32, (layout.scheme.slots,)),
            ("channel", np.complex64, (layout.antennas,)),
            ("terms", np.complex64, (len(TAPS), TIME_TERMS, layout.antennas)),
            ("keying", float, (4,)),
        ],
        align=True,
    )
