"""Other ways to decide a slot of pilots than the stream receiver's own."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks
from massiveura.air.codebook import Codebook
from massiveura.air.kinds import check_codebook
from massiveura.air.pilots import Pilots
from massiveura.backend import parallel_map
from massiveura.detectors.covariance import sample_covariance
from massiveura.detectors.decisions import active_above, active_largest
from massiveura.detectors.detector import Detector
from massiveura.detectors.estimate import METHODS, estimate_powers
from massiveura.pilot_traffic import MAX_DECIBELS
from massiveura.radio.events import Frame
from massiveura.radio.frames.detecting import ActiveUsers
from massiveura.receivers.settings import ReceiverSettings

DETECTORS = ("posterior", *METHODS)


class ActivityRule:
    """Estimates every user's SNR in a slot, and says who is active.

    A user's score is its estimate, as a share of its known gain if there is one. The noise is
    always the receiver's figure. With no arguments, the rule is the receiver's own decision.

    Args:
        detector: "posterior" is the receiver's own; "ml" and "nnls" are the paper's.
        gains: Each user's known SNR in dB, for a symbol at one antenna.
        box: Bound each estimate by the known gain.
        threshold: The score above which a user is active. Without one, as many of the highest
            scores pass as the receiver found users in the slot, so that noise gives nobody.
        settings: For the back end and the threads.
    """

    def __init__(
        self,
        book: Codebook,
        detector: str = DETECTORS[0],
        gains: ArrayLike | None = None,
        box: bool = False,
        threshold: float | None = None,
        settings: ReceiverSettings | None = None,
    ) -> None:
        self.book, self.box = check_codebook(book), box
        self.detector = checks.choice("detector", detector, DETECTORS)
        self.threshold = checks.optional_power("threshold", threshold)
        self.known_snrs = None if gains is None else _linear(gains, book.size)
        self._settings = settings or ReceiverSettings()
        if self._settings.sites is not None and (box or self.detector in METHODS):
            raise ValueError(
                "the paper's detectors and `box` take one gain at all antennas: leave out `sites`"
            )
        if box and gains is None:
            raise ValueError("`box` bounds each estimate by the user's known gain: give `gains`")
        if box and self.threshold and self.threshold >= 1:
            raise ValueError("with `box` no score exceeds 1, so `threshold` must be less")

    def __str__(self) -> str:
        told = {"known gains": self.known_snrs is not None, "box constraint": self.box}
        told[f"threshold {self.threshold}"] = self.threshold is not None
        name = self.detector.upper() if self.detector in METHODS else self.detector.title()
        return ", ".join([name, *(what for what, is_told in told.items() if is_told)])

    @property
    def needs_symbols(self) -> bool:
        """Whether the frames must come from a `FrameSync`, which also says when it is in step."""
        return self.box or self.detector in METHODS or self.threshold is not None

    @property
    def is_receivers_own(self) -> bool:
        """Whether it leaves the receiver's decision as it is."""
        return not self.needs_symbols and self.known_snrs is None

    def scores(self, snrs: np.ndarray) -> np.ndarray:
        """What is held against the threshold, from every user's estimated SNR."""
        return snrs if self.known_snrs is None else snrs / self.known_snrs

    def estimated(self, frame: Frame) -> Frame:
        """The slow part of `decide`: the frame with this rule's estimates, and no symbols."""
        found = _slot(frame)
        if found.by_rule or not self.needs_symbols:
            return frame
        if found.payloads and frame.symbols is None:
            raise ValueError("this rule needs each slot's symbols: use a FrameSync")
        found = replace(found, estimates=self._estimates(found, frame.symbols), by_rule=True)
        return replace(frame, result=found, symbols=None)

    def decide(self, frame: Frame) -> ActiveUsers:
        """The slot's users by this rule."""
        found = _slot(self.estimated(frame))
        if self.is_receivers_own:
            return found
        scores = self.scores(estimated_snrs(found))
        if self.threshold is None:
            users = active_largest(scores, len(found.payloads))
        else:
            users = active_above(scores, self.threshold)
        return ActiveUsers(
            found.backend,
            found.noise_variance,
            Pilots.payloads(users),
            powers=found.estimates[users],
            overloaded=found.overloaded,
            estimates=found.estimates,
        )

    def decide_all(self, frames: Iterable[Frame]) -> list[ActiveUsers]:
        """Decide many slots, in parallel and in order."""
        threads = self._settings.thread_count if self.needs_symbols else 1  # or there is no work
        return parallel_map(self.decide, frames, threads)

    def _estimates(self, found: ActiveUsers, symbols: np.ndarray | None) -> np.ndarray:
        """Every user's received power. A slot that is out of step or silent has none."""
        book, backend, noise = self.book, self._settings.backend, found.noise_variance
        if symbols is None or not (noise and symbols.any()):
            return np.zeros(book.size)
        if not (self.box or self.detector in METHODS):
            return found.estimates
        used = symbols[:, symbols.any(axis=0)]
        covariance = sample_covariance(used.astype(complex) / np.sqrt(noise))
        bounds = None
        if self.box and self.known_snrs is not None:
            bounds = self.known_snrs / book.column_powers
        if self.detector in METHODS:
            gains = estimate_powers(book, covariance, 1.0, self.detector, bounds, backend).powers
        else:
            detector = Detector(book, used.shape[1], upper_bounds=bounds, backend=backend)
            gains = detector.detect(covariance).powers
        return np.asarray(gains * book.column_powers * noise)


def _slot(frame: Frame) -> ActiveUsers:
    if not isinstance(frame.result, ActiveUsers):
        raise ValueError("an ActivityRule takes the frames of a receiver that has a Codebook")
    return frame.result


def estimated_snrs(slot: ActiveUsers) -> np.ndarray:
    """Every user's estimate over the noise, active or not; linear."""
    return slot.estimates / (slot.noise_variance or np.inf)


def _linear(gains_db: ArrayLike, users: int) -> np.ndarray:
    snrs_db = checks.real_array("gains", gains_db)
    if abs(snrs_db).max(initial=0) > MAX_DECIBELS:
        raise ValueError(f"gains must be SNRs within +-{MAX_DECIBELS} dB")
    return checks.one_or_each("gains", 10 ** (snrs_db / 10), users, "user")
