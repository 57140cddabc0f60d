"""Where slots start and how far the carrier is off, for any codebook, by trying every start.

Only at the right start and carrier do a few columns' energies stand out of the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from massiveura.radio.frames.column_energies import ColumnEnergies
from massiveura.radio.frames.stage import FrameFormat
from massiveura.radio.frontend.window import Alignment, without_carrier

_PROBE_SLOTS = 16  # chosen: bounds the time
_SHORTLIST = 8  # chosen: enough rivals to show the scatter of a wrong start's score
_DEVIATIONS = 5.0  # chosen: rare by chance, though the scatter is itself estimated
_WORK = 1.5e10  # multiplications a search; chosen: a few seconds


class ExhaustiveSearch:
    """Looks for a slot that starts near `middle`. It can afford to try `most_offsets` carriers."""

    def __init__(
        self,
        format: FrameFormat,
        energies: ColumnEnergies,
        read: Callable[[Alignment, int], np.ndarray],
        middle: Alignment,
        phases: tuple[float, ...],
    ) -> None:
        self._length, self._slots = format.slot_length, min(max(1, format.slots // 2), _PROBE_SLOTS)
        count = (self._slots + 1) * self._length
        self._central = (self._slots - 1) // 2 * self._length
        self._probe = middle.moved(-self._central - self._length // 2)
        self._phases, self._energies = phases, energies
        self._readings = [read(self._probe.moved(phase), count) for phase in phases]
        work = len(phases) * self._length * energies.work(self._readings[0].shape[1])
        self.most_offsets = round(_WORK / work)

    def slot_at(self, offset: float) -> Alignment | None:
        """One slot draws up a shortlist of starts, and half a frame of them confirms the best."""
        length, slots, peakiness = self._length, self._slots, self._energies.peakiness
        turned = [without_carrier(symbols, offset) for symbols in self._readings]
        runs = (sliding_window_view(x[self._central :], length, axis=0)[:length] for x in turned)
        scores = np.array([peakiness(run.transpose(0, 2, 1)) for run in runs])
        shortlist = list(_separate_peaks(scores))
        probes = (turned[phase][start:][: slots * length] for phase, start in shortlist)
        best = _outlier(np.array([peakiness(x.reshape(slots, length, -1)) for x in probes]))
        if best is None:
            return None
        phase, start = shortlist[best]
        return self._probe.moved(start + self._phases[phase], offset)


def _separate_peaks(scores: np.ndarray) -> Iterator[tuple[int, int]]:
    """The best places in (phases, starts), none on the flank of a better one."""
    remaining = scores.copy()
    for _ in range(_SHORTLIST):
        phase, start = map(int, np.unravel_index(remaining.argmax(), remaining.shape))
        if remaining[phase, start] == -np.inf:
            return
        yield phase, start
        remaining[:, np.arange(start - 1, start + 2) % remaining.shape[1]] = -np.inf


def _outlier(peakiness: np.ndarray) -> int | None:
    """The row of (candidates, slots) that stands clear of the others, if one does."""
    best = int(peakiness.sum(axis=1).argmax())
    others = np.delete(peakiness, best, axis=0)
    if len(others) < 2:
        return best
    typical = np.median(others, axis=0)
    deviation = np.sqrt(np.sum((others - typical) ** 2) / (len(others) - 1))
    return best if np.sum(peakiness[best] - typical) > _DEVIATIONS * deviation else None
