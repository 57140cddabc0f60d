"""The stage behind the synchroniser that detects pilots."""

from __future__ import annotations

import itertools
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logit

from massiveura.air.pilots import Pilots
from massiveura.detectors.activity import LEAKAGE, joint_activity
from massiveura.detectors.detector import Detection, Detector
from massiveura.detectors.impostors import false_users, proves_timing, sparse_fit, stacked
from massiveura.radio.frames.known_users import KnownUsers
from massiveura.radio.frames.stage import FrameFormat, Shortcut
from massiveura.radio.frontend.interference import find_interference
from massiveura.receivers.result import PER_MESSAGE, DecodeResult
from massiveura.receivers.settings import ReceiverSettings

MOST_SURE = 1 - 1e-7  # derived: single precision
_TOLERANCE = 10.0  # of the detector; tuned on 3 to 150 users: at 30, crowds begin to lose some
_UNCANCELLED = 5 * LEAKAGE  # chosen: so that users' own distortion is not taken for interference
_UNEXPLAINED = 4.0  # times the quieter slots' noise; chosen: far past the scatter of an estimate
_DISTORTION = 0.03  # of a slot's users; chosen: more than a burst's ramp or a poor radio leaves


@dataclass(frozen=True, eq=False)
class ActiveUsers(DecodeResult):
    """What a slot of pilots gives. `estimates` is every column's power, active or not.

    They are the receiver's own, unless an `ActivityRule` has made them `by_rule`.
    """

    estimates: np.ndarray = field(default_factory=lambda: np.empty(0, np.float32))
    by_rule: bool = False

    @property
    def users(self) -> np.ndarray:
        """The active columns, in ascending order."""
        return Pilots.users(self.payloads)


@dataclass(frozen=True, eq=False)
class RunUsers(ActiveUsers):
    """Of all slots. It `is_plain` if its users are true, and leave only noise.

    `unit` is the power in which its `detections` count.
    """

    is_plain: bool = False
    detections: Sequence[Detection] = ()
    unit: float = 1.0


class PilotStage:
    """Takes a run of slots for one frame, in which user k of slot s is number s N + k."""

    def __init__(self, pilots: Pilots, slots: int) -> None:
        self._book = pilots.codebook
        self.format = FrameFormat(pilots.codebook, slots, tree_code=None)

    def find(self, symbols: np.ndarray, settings: ReceiverSettings, shortcut: Shortcut) -> RunUsers:
        book, antennas = self._book, symbols.shape[1]
        # Any scale must do, and the detector's output is in single precision.
        peak = float(abs(symbols.view(np.float32)).max()) or 1.0
        slots = (symbols / np.float32(peak)).reshape(-1, book.length, antennas)
        detector = Detector(
            book, antennas, backend=settings.backend, threads=settings.threads, tolerance=_TOLERANCE
        )
        detections = detector.detect_run(slots)
        activity = joint_activity(book, detections)
        if antennas == 1:
            for slot, (samples, row) in enumerate(zip(slots, activity, strict=True)):
                detection, users = detections[slot], np.flatnonzero(row > 0.5)
                strongest = users[np.argsort(-detection.powers[users])]
                false, noise = sparse_fit(book, samples[:, 0], strongest)
                row[false], detections[slot] = 0, replace(detection, noise_variance=noise)
        is_found = activity > 0.5
        is_false, rest = false_users(book, slots, detections, is_found, settings.kernels)
        is_found &= ~is_false
        received = peak**2 * book.column_powers  # takes a gain to the power that arrives
        gains = np.array([each.energy - each.interference for each in detections])
        places, users = np.divmod(active := np.flatnonzero(is_found), book.size)
        powers = gains.ravel()[active] * received[users]
        noises = np.array([each.noise_variance for each in detections]) * peak**2
        heard = sorted(noises[noises > 0].tolist()) or [0.0]  # a silent slot has none
        quiet = np.interp((len(heard) - 1) / 4, range(len(heard)), heard)
        distortion = _DISTORTION * np.bincount(places, powers, len(slots))
        is_overloaded = any(noises > _UNEXPLAINED * quiet + distortion)
        is_hit = find_interference(rest.reshape(symbols.shape), book.length).lost_share > 0
        if is_overloaded or Shortcut.TRIAL in shortcut:
            # The timing is in doubt, so most of the slots that gave anybody must prove it.
            found = zip(slots, detections, map(np.flatnonzero, is_found), strict=True)
            proofs = [proves_timing(book, *each) for each in found if len(each[2])]
            if 2 * sum(proofs) <= len(proofs):
                active, powers = active[:0], powers[:0]
        confidences = np.minimum(activity.ravel()[active], MOST_SURE)
        return RunUsers(
            settings.backend,
            settings.noise_variance or statistics.median(heard),
            Pilots.payloads(active.tolist()),
            confidences,
            logit(confidences),
            powers,
            overloaded=is_overloaded,
            estimates=np.array([each.powers for each in detections]) * received,
            is_plain=not (is_overloaded or is_hit or is_false.any()),
            detections=detections,
            unit=peak**2,
        ).completed(antennas)

    def known_users(self, result: DecodeResult) -> KnownUsers:
        book = self._book
        slots, columns = np.divmod(Pilots.users(result.payloads), book.size)
        snrs = result.powers / result.noise_variance
        sent = stacked(book, columns, snrs, slots, self.format.slots)
        return KnownUsers(sent, _UNCANCELLED, noise=1.0)

    def is_plain(self, result: DecodeResult) -> bool:
        return isinstance(result, RunUsers) and result.is_plain

    def parts(self, result: DecodeResult) -> list[ActiveUsers]:
        count, size = self.format.slots, self._book.size
        slots, users = np.divmod(Pilots.users(result.payloads), size)
        payloads = Pilots.payloads(users.tolist())
        estimates = result.estimates if isinstance(result, RunUsers) else np.zeros((count, size))
        edges = np.searchsorted(slots, range(count + 1)).tolist()
        figures = {name: getattr(result, name) for name in (*PER_MESSAGE, "site_powers")}
        return [
            ActiveUsers(
                result.backend,
                result.noise_variance,
                payloads[first:end],
                overloaded=result.overloaded,
                estimates=row,
                **{name: values[first:end] for name, values in figures.items()},
            )
            for row, (first, end) in zip(estimates, itertools.pairwise(edges), strict=True)
        ]
