"""The stage behind the synchroniser that detects pilots."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.special import logit

from massiveura.air.pilots import Pilots
from massiveura.detectors.activity import LEAKAGE, joint_activity
from massiveura.detectors.covariance import frame_covariances
from massiveura.detectors.detector import Detector
from massiveura.detectors.impostors import false_users, proves_timing, sparse_fit, stacked
from massiveura.radio.frames.known_users import KnownUsers
from massiveura.radio.frames.stage import FrameFormat, Shortcut
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings

_MOST_SURE = 1 - 1e-7  # derived: single precision
_TOLERANCE = 10.0  # of the detector; tuned on 3 to 150 users: at 30, crowds begin to lose some
_UNCANCELLED = 5 * LEAKAGE  # chosen: so that users' own distortion is not taken for interference
_UNEXPLAINED = 4.0  # times the quieter slots' noise; chosen: far past the scatter of an estimate
_DISTORTION = 0.03  # of a slot's users; chosen: more than a burst's ramp or a poor radio leaves


@dataclass(frozen=True, eq=False)
class ActiveUsers(DecodeResult):
    """What a slot of pilots gives. `estimates` is every column's power, active or not."""

    estimates: np.ndarray = field(default_factory=lambda: np.empty(0, np.float32))

    @property
    def users(self) -> np.ndarray:
        """The active columns, in ascending order."""
        return Pilots.users(self.payloads)


class PilotStage:
    """Takes a run of slots for one frame, in which user k of slot s is number s N + k."""

    def __init__(self, pilots: Pilots, slots: int) -> None:
        self._book = pilots.codebook
        self.format = FrameFormat(pilots.codebook, slots, tree_code=None)

    def find(
        self, symbols: np.ndarray, settings: ReceiverSettings, shortcut: Shortcut
    ) -> DecodeResult:
        book, antennas = self._book, symbols.shape[1]
        # Any scale must do, and the detector's output is in single precision.
        peak = float(abs(symbols.view(np.float32)).max()) or 1.0
        slots = (symbols / np.float32(peak)).reshape(-1, book.length, antennas)
        detector = Detector(
            book, antennas, backend=settings.backend, threads=settings.threads, tolerance=_TOLERANCE
        )
        covariances = frame_covariances(slots, settings.backend, settings.thread_count)[0]
        detections = detector.detect_run(covariances)
        activity = joint_activity(book, detections)
        if antennas == 1:
            for slot, (samples, row) in enumerate(zip(slots, activity, strict=True)):
                detection, users = detections[slot], np.flatnonzero(row > 0.5)
                strongest = users[np.argsort(-detection.powers[users])]
                false, noise = sparse_fit(book, samples[:, 0], strongest)
                row[false], detections[slot] = 0, replace(detection, noise_variance=noise)
        activity[false_users(book, slots, detections, activity > 0.5)] = 0
        received = peak**2 * book.column_powers  # takes a gain to the power that arrives
        gains = np.array([each.energy - each.interference for each in detections])
        places, users = np.divmod(active := np.flatnonzero(activity > 0.5), book.size)
        powers = gains.ravel()[active] * received[users]
        noises = np.array([each.noise_variance for each in detections]) * peak**2
        heard = noises[[each.energy.any() for each in detections]] if symbols.any() else np.zeros(1)
        distortion = _DISTORTION * np.bincount(places, powers, len(slots))
        is_overloaded = any(noises > _UNEXPLAINED * np.quantile(heard, 0.25) + distortion)
        if is_overloaded or Shortcut.TRIAL in shortcut:
            # The timing is in doubt, so most of the slots that gave anybody must prove it.
            found = zip(slots, detections, map(np.flatnonzero, activity > 0.5), strict=True)
            proofs = [proves_timing(book, *each) for each in found if len(each[2])]
            if 2 * sum(proofs) <= len(proofs):
                active, powers = active[:0], powers[:0]
        confidences = np.minimum(activity.ravel()[active], _MOST_SURE)
        return ActiveUsers(
            settings.backend,
            settings.noise_variance or float(np.median(heard)),
            Pilots.payloads(active.tolist()),
            confidences,
            logit(confidences),
            powers,
            overloaded=is_overloaded,
            estimates=np.array([each.powers for each in detections]) * received,
        ).completed(antennas)

    def known_users(self, result: DecodeResult) -> KnownUsers:
        book = self._book
        slots, columns = np.divmod(Pilots.users(result.payloads), book.size)
        amplitudes = np.sqrt(result.powers / result.noise_variance / book.column_powers[columns])
        sent = (book.columns(columns) * amplitudes).T.astype(np.complex64)
        return KnownUsers(stacked(sent, slots, self.format.slots), _UNCANCELLED, noise=1.0)

    def parts(self, result: DecodeResult) -> list[DecodeResult]:
        count, size = self.format.slots, self._book.size
        slots, users = np.divmod(Pilots.users(result.payloads), size)
        fields: dict[str, Any] = vars(result) | {"payloads": Pilots.payloads(users.tolist())}
        estimates = fields.pop("estimates", np.zeros((count, size)))
        return [
            ActiveUsers(**fields, estimates=row).select(slots == slot)
            for slot, row in enumerate(estimates)
        ]
