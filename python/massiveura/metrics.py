"""Error measures for message decoding and activity detection, with confidence intervals.

Errors within a frame are far from independent: one bad frame loses most of its messages. Every
interval here therefore takes its width from the scatter between frames.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

START_TOLERANCE = 2.0  # symbols; chosen: the main lobe of a preamble's correlation, with room
_RESAMPLES = 200  # derived: they give a deviation to 5 %
_CROSSING_POINTS = 128  # chosen: thresholds on each side of the crossing, thinning out from it


class Interval(NamedTuple):
    """An estimate and the two ends of its confidence interval."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class MessageErrors:
    """The message counts of one frame."""

    sent: int
    decoded: int
    missed: int
    false: int

    @property
    def missed_share(self) -> float:
        """The share of users whose message is not in the decoded list."""
        return self.missed / max(self.sent, 1)

    @property
    def false_share(self) -> float:
        """The share of the decoded list that nobody sent."""
        return self.false / max(self.decoded, 1)

    @property
    def rate(self) -> float:
        """Pe: the missed share plus the false share."""
        return self.missed_share + self.false_share


class Scores(NamedTuple):
    """A detector's output in one frame, split by which users were really active."""

    active: NDArray[np.floating]
    inactive: NDArray[np.floating]


class Roc(NamedTuple):
    """Error probabilities of the rule ``score > threshold``, at ascending thresholds."""

    thresholds: NDArray[np.float64]
    missed: NDArray[np.float64]
    false_alarm: NDArray[np.float64]

    @property
    def equal_error(self) -> float:
        """The error probability where the two are equal."""
        return _crossing(self.missed, self.false_alarm)


def message_errors(sent: Iterable[bytes], decoded: Iterable[bytes]) -> MessageErrors:
    """Count one frame's errors. Users who sent the same payload are all served by one copy."""
    messages = [bytes(payload) for payload in sent]
    listed = {bytes(payload) for payload in decoded}
    missed = sum(message not in listed for message in messages)
    return MessageErrors(len(messages), len(listed), missed, len(listed.difference(messages)))


def total(frames: Iterable[MessageErrors]) -> MessageErrors:
    """The counts of several frames together."""
    return MessageErrors(*map(sum, zip(*map(astuple, frames), strict=True)))


def message_error_rate(frames: Iterable[MessageErrors], confidence: float = 0.95) -> Interval:
    """Pe, averaged over frames."""
    counts = list(frames)
    messages = sum(max(frame.sent, frame.decoded) for frame in counts)
    return rate_interval([frame.rate for frame in counts], confidence, messages)


def packet_errors(
    sent: Iterable[tuple[bytes, float]],
    decoded: Iterable[tuple[bytes, float]],
    period: float,
    periods: int,
    tolerance: float = START_TOLERANCE,
) -> list[MessageErrors]:
    """Count the errors among (payload, start) pairs, for each of `periods` periods of a stream.

    A message is right if a packet with its payload started within `tolerance` of it, and is not
    yet taken: a second copy is false. A packet counts in the period in which it started.
    """
    counts = np.zeros((periods, 4), int)

    def count(start: float, errors: MessageErrors) -> None:
        counts[min(max(int(start // period), 0), periods - 1)] += astuple(errors)

    waiting = defaultdict(list)
    for payload, start in sent:
        waiting[bytes(payload)].append(start)
    for payload, start in decoded:
        starts = waiting[bytes(payload)]
        nearest = min(starts, key=lambda each: abs(each - start), default=np.inf)
        if abs(nearest - start) <= tolerance:
            starts.remove(nearest)
            count(nearest, MessageErrors(sent=1, decoded=1, missed=0, false=0))
        else:
            count(start, MessageErrors(sent=0, decoded=1, missed=0, false=1))
    for start in itertools.chain(*waiting.values()):
        count(start, MessageErrors(sent=1, decoded=0, missed=1, false=0))
    return [MessageErrors(*row) for row in counts.tolist()]


def pooled_shares(frames: Sequence[MessageErrors]) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's missed and false messages, over the mean numbers sent and decoded.

    Their means are the shares of all messages, so under a varying load a frame counts by its size.
    """
    _require_frames(len(frames))
    sent, decoded, missed, false = np.array([astuple(frame) for frame in frames], float).T
    return missed / (sent.mean() or 1), false / (decoded.mean() or 1)


def pooled_error_rate(frames: Iterable[MessageErrors], confidence: float = 0.95) -> Interval:
    """Pe over all messages: for packets, and for frames whose load varies."""
    counts = list(frames)
    messages = sum(max(frame.sent, frame.decoded) for frame in counts)
    return rate_interval(np.add(*pooled_shares(counts)), confidence, messages)


def relative_l1_error(estimate: ArrayLike, truth: ArrayLike) -> float:
    """``||estimate - truth||_1 / ||truth||_1`` for two vectors of powers."""
    estimate, truth = np.asarray(estimate, dtype=float), np.asarray(truth, dtype=float)
    if estimate.shape != truth.shape:
        raise ValueError(f"estimate has shape {estimate.shape}, but truth has {truth.shape}")
    if not truth.any():
        raise ValueError("truth is all zero: a relative error needs at least one active user")
    return float(np.abs(estimate - truth).sum() / np.abs(truth).sum())


def split_scores(scores: ArrayLike, active: ArrayLike) -> Scores:
    """Split one score a user (higher means more likely active) by the active users' indices."""
    scores, indices = np.asarray(scores, dtype=float), np.asarray(active)
    if scores.ndim != 1 or np.isnan(scores).any():
        raise ValueError("scores must be one number a user, without NaN")
    is_active = np.isin(np.arange(len(scores)), indices)
    if indices.dtype == bool or is_active.sum() != len(np.unique(indices)):
        raise ValueError(f"active must hold user indices from 0 to {len(scores) - 1}")
    return Scores(scores[is_active], scores[~is_active])


def detection_errors(
    frames: Sequence[Scores], threshold: float, confidence: float = 0.95
) -> tuple[Interval, Interval]:
    """The missed-detection and false-alarm probabilities of ``score > threshold``."""
    missed, false_alarm = _frame_rates(frames, np.array([threshold]))
    active, inactive = (sum(map(len, side)) for side in zip(*frames, strict=True))
    return (
        rate_interval(missed[:, 0], confidence, active),
        rate_interval(false_alarm[:, 0], confidence, inactive),
    )


def roc(frames: Sequence[Scores]) -> Roc:
    """The whole operating characteristic; `detection_errors` gives the interval of any point."""
    _require_frames(len(frames))
    active, inactive = (np.concatenate(side) for side in zip(*frames, strict=True))
    thresholds = np.concatenate([[-np.inf], np.union1d(active, inactive)])
    missed, false_alarm = _frame_rates([Scores(active, inactive)], thresholds)
    return Roc(thresholds, missed[0], false_alarm[0])


def equal_error(frames: Sequence[Scores], confidence: float = 0.95) -> Interval:
    """The error probability where misses and false alarms are equally likely.

    One threshold serves all frames. The interval comes from resampling whole frames.
    """
    curve = roc(frames)

    # Resampled curves cross near the pooled one, so thresholds thin out away from it.
    centre, last = np.argmax(curve.missed >= curve.false_alarm), len(curve.thresholds) - 1
    offsets = np.geomspace(1, last + 1, _CROSSING_POINTS).round().astype(int)
    kept = np.unique(np.clip(centre + np.concatenate([-offsets, [0], offsets]), 0, last))
    missed, false_alarm = _frame_rates(frames, curve.thresholds[kept])
    count = len(frames)
    weights = np.random.default_rng(0).multinomial(count, np.full(count, 1 / count), _RESAMPLES)
    resampled = list(map(_crossing, weights @ missed / count, weights @ false_alarm / count))
    variance = np.var(resampled) * count / max(count - 1, 1)
    # The rarer kind of user limits how small an error can be resolved.
    decisions = min(sum(map(len, side)) for side in zip(*frames, strict=True))
    return _binomial_interval(curve.equal_error, float(variance), count, decisions, confidence)


def mean_interval(values: ArrayLike, confidence: float = 0.95) -> Interval:
    """The mean of one non-negative figure a frame, with Student's interval."""
    mean, variance, frames = _moments(values)
    if frames == 1:
        return Interval(mean, 0.0, np.inf)
    half_width = float(special.stdtrit(frames - 1, _upper_tail(confidence)) * np.sqrt(variance))
    return Interval(mean, max(mean - half_width, 0.0), mean + half_width)


def rate_interval(
    rates: ArrayLike, confidence: float = 0.95, decisions: float = np.inf
) -> Interval:
    """The mean of one error rate a frame, with an interval that stays valid for rare errors.

    Where the frames show no scatter, for example no error at all, each counts as a single trial.
    `decisions` is how many the frames hold in all: frames that agree by luck are then worth no
    more than that many independent ones.
    """
    mean, variance, frames = _moments(rates)
    ceiling = max(1.0, float(np.ceil(np.max(rates))))  # Pe adds two shares, so it can pass 1
    share = _binomial_interval(mean / ceiling, variance / ceiling**2, frames, decisions, confidence)
    return Interval(mean, share.low * ceiling, share.high * ceiling)


def _binomial_interval(
    share: float, variance: float, frames: int, decisions: float, confidence: float
) -> Interval:
    """Clopper-Pearson limits for the number of independent trials that would scatter as much."""
    tail = _upper_tail(confidence)
    trials = float(frames)
    if frames > 1 and variance > (1e-9 * share) ** 2:
        few_frames = (special.ndtri(tail) / special.stdtrit(frames - 1, tail)) ** 2
        trials = max(trials, min(share * (1 - share) / variance * few_frames, decisions))
    errors = share * trials
    low = special.betaincinv(errors, trials - errors + 1, 1 - tail) if share > 0 else 0.0
    high = special.betaincinv(errors + 1, trials - errors, tail) if share < 1 else 1.0
    return Interval(share, float(low), float(high))


def _frame_rates(
    frames: Sequence[Scores], thresholds: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Missed and false-alarm shares, each of shape (frames, thresholds)."""
    _require_frames(len(frames))
    if not all(len(side) for frame in frames for side in frame):
        raise ValueError("every frame needs at least one active and one inactive user")

    def share_up_to(scores: NDArray[np.floating]) -> NDArray[np.float64]:
        return np.searchsorted(np.sort(scores), thresholds, side="right") / len(scores)

    missed = np.array([share_up_to(frame.active) for frame in frames])
    return missed, 1 - np.array([share_up_to(frame.inactive) for frame in frames])


def _crossing(missed: NDArray[np.float64], false_alarm: NDArray[np.float64]) -> float:
    """Where the curves meet; between two thresholds, a random choice of them would get there."""
    return float(np.interp(0.0, missed - false_alarm, missed))


def _moments(values: ArrayLike) -> tuple[float, float, int]:
    """The mean, the variance of that mean, and the number of frames."""
    values = np.asarray(values, dtype=float)
    _require_frames(values.size)
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("give one finite, non-negative number a frame")
    variance = values.var(ddof=1) / len(values) if len(values) > 1 else 0.0
    return float(values.mean()), float(variance), len(values)


def _require_frames(count: int) -> None:
    if count == 0:
        raise ValueError("there are no frames to measure: give at least one")


def _upper_tail(confidence: float) -> float:
    if not 0 < confidence < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95, not {confidence}")
    return (1 + confidence) / 2
