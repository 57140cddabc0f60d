"""What a live display of activity detection shows: the latest slot, and a running ROC."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from massiveura.metrics import Roc, split_scores

_FLOOR_DB = -30.0  # chosen: far below any user that is found
_THRESHOLDS = np.logspace(-10, 6, 801)  # SNRs; chosen: steps of 0.2 dB
_MEMORY = 1000  # slots; chosen: shows a miss in 10^4, and follows a slider within seconds


class SlotView(NamedTuple):
    """Every user's estimated SNR, and the users who were `found` and, if known, `sent`."""

    snrs_db: np.ndarray
    found: np.ndarray
    sent: np.ndarray | None

    def groups(self) -> dict[str, np.ndarray]:
        if self.sent is None:
            return {"detected": self.found}
        return {
            "sent": self.sent,
            "detected": np.intersect1d(self.found, self.sent),
            "missed": np.setdiff1d(self.sent, self.found),
            "false": np.setdiff1d(self.found, self.sent),
        }


class ActivityHistory:
    """The totals count every slot. The ROC and its point forget, over some 1000 slots."""

    def __init__(self) -> None:
        self.latest: SlotView | None = None
        self.slots = self.sent = self.missed = self.false = 0
        self._by_score = np.zeros((2, len(_THRESHOLDS) + 1))  # active users, and idle ones
        self._errors = np.zeros(2)  # of each

    def add(self, snrs: np.ndarray | None, found: np.ndarray, sent: np.ndarray | None) -> None:
        """Take a slot. One that was lost has no `snrs`, and counts in the totals alone."""
        self.slots += 1
        if sent is not None:
            errors = len(np.setdiff1d(sent, found)), len(np.setdiff1d(found, sent))
            self.sent += len(sent)
            self.missed += errors[0]
            self.false += errors[1]
        if snrs is None:
            return
        if sent is not None:
            places = map(_THRESHOLDS.searchsorted, split_scores(snrs, sent))
            counts = [np.bincount(each, minlength=len(_THRESHOLDS) + 1) for each in places]
            self._by_score += counts - self._by_score / _MEMORY
            self._errors += errors - self._errors / _MEMORY
        self.latest = SlotView(10 * np.log10(np.maximum(snrs, 10 ** (_FLOOR_DB / 10))), found, sent)

    def roc(self) -> Roc:
        active, idle = self._by_score / self._users()[:, None]
        return Roc(_THRESHOLDS, active.cumsum()[:-1], idle[::-1].cumsum()[-2::-1])

    def point(self) -> tuple[float, float]:
        """The false alarm and miss probabilities of the decision itself."""
        missed, false_alarm = self._errors / self._users()
        return float(false_alarm), float(missed)

    def summary(self) -> str:
        if self.latest is None:
            return "Waiting for a slot"
        if self.latest.sent is None:
            return f"{self.slots} slots, {len(self.latest.found)} users in the latest"
        counts = f"{self.sent} sent, {self.missed} missed, {self.false} false"
        return f"{self.slots} slots: {counts}"

    def _users(self) -> np.ndarray:
        return np.asarray(np.maximum(self._by_score.sum(axis=1), np.finfo(float).tiny))
