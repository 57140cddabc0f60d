"""Where a recording is cut. Lengths are those of a frame, a packet or a run of pilots."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

from massiveura.radio import StreamConfig
from massiveura.radio.frames.reorder import HISTORY

# Lengths. Derived: the frames that the piece before may hold back, two for a search, and a few for
# the tracking to settle.
_LEAD = HISTORY + 5
# These are chosen. Several pieces for each worker even out an unequal load, if their leads are
# cheap. A long piece's results would fill the memory, and be much to lose.
_ROUNDS, _CHEAP = 4, 32 * _LEAD
_SHORTEST, _LONGEST = 2 * _LEAD, 64 * _LEAD
_MOST_VALUES = 1 << 26  # symbols times antennas, which the results grow with


class RecordingPiece(NamedTuple):
    """Its receiver begins at `lead`, and has settled by `start`.

    All three count stored samples, so that a lead reaches over any gap.
    """

    lead: int
    start: int
    stop: int


def piece_count(samples: int, config: StreamConfig, workers: int) -> int:
    """The same number for each worker, unless the recording is too short for that."""
    lengths = samples / config.frame_samples
    values = config.antennas * config.frames_at_once * config.scheme.frame_length
    longest = min(max(_MOST_VALUES / values, 4 * _SHORTEST), _LONGEST)
    rounds = math.ceil(lengths / workers / longest)
    if workers > 1:
        rounds = max(rounds, min(int(lengths / workers / _CHEAP), _ROUNDS))
    return max(1, min(workers * rounds, int(lengths / _SHORTEST)))


def cut(samples: int, config: StreamConfig, count: int) -> list[RecordingPiece]:
    """Pieces of equal work: the first is longer, as it needs no lead."""
    lead = math.ceil(_LEAD * config.frame_samples)
    stops = [lead + (samples - lead) * (number + 1) // count for number in range(count)]
    return [
        RecordingPiece(max(start - lead, 0), start, stop)
        for start, stop in itertools.pairwise([0, *stops])
    ]
