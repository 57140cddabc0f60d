"""A capture's detections against what was sent: the paper's figures, from the air."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from massiveura import files, metrics
from massiveura.activity.matching import UNMATCHED, match_slots
from massiveura.activity.rule import ActivityRule, estimated_snrs
from massiveura.air.pilots import Pilots
from massiveura.metrics import Interval, MessageErrors, Roc
from massiveura.pilot_traffic import SentSlot
from massiveura.radio.events import Frame
from massiveura.radio.frames.detecting import ActiveUsers

# Of the ROC. A fixed grid keeps the memory flat; chosen: steps of 0.1 dB over any score's range.
_THRESHOLDS = np.concatenate([[-np.inf, 0], 10 ** (np.arange(-1500, 1501) / 100)])


@dataclass(frozen=True)
class Scorecard:
    """The errors of the slots that were matched with sent ones. Intervals are of 95 %.

    Attributes:
        slots, unmatched_slots: The capture's slots that were scored, and the others.
        unmatched_users: Those that were listed in the others.
        errors: The users sent, listed (`decoded`), missed and false.
        pe: The missed share of those sent plus the false share of those listed.
        missed, false_alarm: The paper's probabilities, for an active user and for an idle one.
        roc: The same two for every threshold on the rule's scores.
        l1_error: The paper's relative error of the estimated gains, averaged over busy slots.
        link_db: The SNR of a user sent at 0 dB, as fitted; None if the SNRs are known.
        true_snrs, estimated_snrs: One of each for every user that was sent; linear.
    """

    slots: int
    unmatched_slots: int
    unmatched_users: int
    errors: MessageErrors
    pe: Interval
    missed: Interval
    false_alarm: Interval
    roc: Roc
    l1_error: Interval
    link_db: float | None
    true_snrs: np.ndarray
    estimated_snrs: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        """All but the single users, with the ROC's points where it changes."""
        fields = {name: each for name, each in vars(self).items() if not name.endswith("_snrs")}
        for name in ("pe", "missed", "false_alarm", "l1_error"):
            limits = fields[name]._asdict().items()
            fields[name] = {key: each if math.isfinite(each) else None for key, each in limits}
        points = np.array(self.roc)[:, 1:]
        is_new = np.diff(points[1:], prepend=-1).any(axis=0)
        curve = dict(zip(Roc._fields, points[:, is_new].tolist(), strict=True))
        equal_error = self.roc.equal_error
        return {**fields, "errors": vars(self.errors), "equal_error": equal_error, "roc": curve}


class _Slot(NamedTuple):
    """A slot's users, as the receiver `found` and as the rule `listed` them."""

    number: int
    found: np.ndarray
    listed: np.ndarray


class Scorer:
    """Takes a capture's slots in order, and scores them at its end. Use it in a `with` block.

    A user's true SNR is the one in `sent`, or else the rule's known gain. Failing both, it is the
    gain sent (0 dB if unknown) times one fitted factor. The estimates wait in a temporary file,
    four bytes a user and slot.
    """

    def __init__(self, rule: ActivityRule, sent: Sequence[SentSlot]) -> None:
        if not any(len(slot.users) for slot in sent):
            raise ValueError("what was sent holds no user, so no slot could be matched with it")
        self._rule, self._sent = rule, sent
        self._slots: list[_Slot] = []

    def __enter__(self) -> Scorer:
        self._spool = tempfile.TemporaryFile()
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def add(self, frame: Frame, decided: ActiveUsers) -> None:
        """Take the next slot, and what the rule made of it."""
        self._slots.append(_Slot(frame.number, Pilots.users(frame.result.payloads), decided.users))
        with files.writing_to(tempfile.gettempdir()):
            self._spool.write(estimated_snrs(decided).astype(np.float32).tobytes())

    def score(self) -> Scorecard:
        """Slots are matched by the receiver's own users, so that every rule meets the same ones."""
        slots, size = self._slots, self._rule.book.size
        sent = [slot.users for slot in self._sent]
        rows = match_slots(sent, [s.number for s in slots], [s.found for s in slots], size)
        if (rows == UNMATCHED).all():
            raise ValueError(self._why_unmatched())
        is_known = self._rule.known_snrs is not None or all(
            slot.snrs_db is not None for slot in self._sent if len(slot.users)
        )
        link = 1.0 if is_known else self._link(rows)
        errors, l1_errors, pairs = [], [], []
        at_most = np.zeros((2, len(_THRESHOLDS) + 1), int)  # active and idle users, by their score
        for slot, users, powers, snrs in self._matched(rows, is_known):
            errors.append(metrics.message_errors(*map(Pilots.payloads, (users, slot.listed))))
            for side, scores in enumerate(metrics.split_scores(self._rule.scores(snrs), users)):
                np.add.at(at_most[side], _THRESHOLDS.searchsorted(scores), 1)
            if len(users):
                truth = np.zeros(size)
                truth[users] = powers * link
                l1_errors.append(metrics.relative_l1_error(snrs, truth))
                pairs.append(np.array([truth[users], snrs[users]], np.float32))
        total = metrics.total(errors)
        idle = max(len(errors) * size - total.sent, 1)
        shares = at_most.cumsum(axis=1)[:, :-1] / [[total.sent], [idle]]
        false_alarms = [each.false * len(errors) / idle for each in errors]
        return Scorecard(
            len(errors),
            len(slots) - len(errors),
            sum(len(slot.listed) for slot in slots) - total.decoded,
            total,
            metrics.pooled_error_rate(errors),
            metrics.rate_interval(metrics.pooled_shares(errors)[0], decisions=total.sent),
            metrics.rate_interval(false_alarms, decisions=idle),
            Roc(_THRESHOLDS, shares[0], 1 - shares[1]),
            metrics.mean_interval(l1_errors),
            None if is_known else float(10 * np.log10(link)),
            *np.hstack(pairs),
        )

    def _matched(
        self, rows: np.ndarray, is_known: bool
    ) -> Iterator[tuple[_Slot, np.ndarray, np.ndarray, np.ndarray]]:
        """Each slot that has a row, with the users and powers sent, and all estimated SNRs."""
        self._spool.seek(0)
        for slot, row in zip(self._slots, rows, strict=True):
            snrs = np.frombuffer(self._spool.read(4 * self._rule.book.size), np.float32)
            if row != UNMATCHED:
                sent = self._sent[row]
                yield slot, sent.users, self._powers(sent, is_known), snrs

    def _powers(self, sent: SentSlot, is_known: bool) -> np.ndarray:
        """The users' SNRs if they are known, and else their powers as sent."""
        known = self._rule.known_snrs
        if is_known and sent.snrs_db is not None:
            return np.asarray(10 ** (sent.snrs_db / 10))
        if known is not None:
            return np.asarray(known[sent.users])
        gains = 1 if sent.gains_db is None else 10 ** (sent.gains_db / 10)
        return np.asarray(gains * self._rule.book.column_powers[sent.users])

    def _link(self, rows: np.ndarray) -> float:
        """What takes a sent power to an SNR. A ratio of sums, which fading does not bias."""
        matched = self._matched(rows, is_known=False)
        sums = [(snrs[users].sum(), powers.sum()) for _, users, powers, snrs in matched]
        heard, sent = np.sum(sums, axis=0, dtype=float)
        return float(heard / sent) or 1.0

    def _why_unmatched(self) -> str:
        if found := sum(len(slot.found) for slot in self._slots):
            return (
                f"the {found} users found match no stretch of what was sent: it is another "
                "transmission's, or it was drawn with another seed, or for fewer slots"
            )
        return "nobody was found, so no slot can be matched with what was sent"
