"""Who is active, with no threshold to choose: Bayes' rule under a prior that slots share.

One slot holds too few users to show how strong users are, and so cannot tell its largest noise
from a weak one. Some slots together can.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaincinv

from massiveura.air.codebook import Codebook
from massiveura.air.kinds import check_codebook
from massiveura.detectors.detector import Detection, check_detection
from massiveura.detectors.mixture import Evidence, deviance, fit_levels
from massiveura.detectors.soft_output import excess_for

_CANDIDATE_NATS = 2.0  # chosen for speed: a column with less evidence is idle under any prior
_FAINTEST_NATS = 4.0  # tuned on 1 to 150 users: from 2 to 6, the errors stay the same
_LEVELS_AN_OCTAVE = 3  # derived: a grid of 1 dB
_STEPS = 8  # of expectation-maximisation; chosen: the shares have settled by then
_UNSEEN_USERS = 5e-4  # a slot; chosen: the prior's floor, and so about the false alarms of noise
_LIKE_NOISE = 0.85, 1.5  # columns a symbol; tuned on 8 to 64 symbols: all together are then white
_IDLE_SHARE = 0.25  # of the columns, at least, are then taken to be idle; chosen
# Of a slot's power: what distortion and errors of timing spread over the L directions of a slot.
# Chosen as an EVM of 2 %. The worst of N columns gets log(N) times one direction's share.
LEAKAGE = 4e-4


def activity_probabilities(book: Codebook, detections: Sequence[Detection]) -> np.ndarray:
    """The probability that each column is active, as (slots, columns).

    Give the detections of some 16 neighbouring slots. It learns the users' powers from them all.
    """
    size = check_codebook(book).size
    for slot, detection in enumerate(detections):
        check_detection(f"detections[{slot}]", detection, size)
    return joint_activity(book, detections)


def joint_activity(book: Codebook, detections: Sequence[Detection]) -> np.ndarray:
    """`activity_probabilities`, for detections that need no check."""
    size = book.size
    probabilities = np.zeros((len(detections), size))
    heard = np.flatnonzero([each.energy.any() for each in detections])
    if not len(heard):
        return probabilities
    powers, energy, interference = (
        np.array([getattr(detections[slot], name) for slot in heard]) * book.column_powers
        for name in ("powers", "energy", "interference")
    )
    interference += LEAKAGE * math.log(size + 1) / book.length * powers.sum(axis=1, keepdims=True)
    antennas = np.array([detections[slot].antennas for slot in heard])
    if _LIKE_NOISE[0] <= size / book.length <= _LIKE_NOISE[1]:
        # The detector then takes a part of the noise for faint users in most columns.
        shape = np.median(antennas)
        idle = np.quantile(energy, _IDLE_SHARE) * shape / gammaincinv(shape, _IDLE_SHARE)
        interference = np.maximum(interference, idle)
    # The deviance of a ratio r is under (r - 1)^2 / 2, which spares most columns the logarithm.
    least = 1 + np.sqrt(2 * _CANDIDATE_NATS / antennas[:, None])
    slots, columns = np.divmod(np.flatnonzero(energy > least * interference), size)
    nats = antennas[slots] * deviance(energy[slots, columns] / interference[slots, columns])
    slots, columns = slots[nats > _CANDIDATE_NATS], columns[nats > _CANDIDATE_NATS]
    if len(slots):
        unit, unheld = np.median(interference[slots, columns]), np.zeros(len(slots))
        soft = energy[slots, columns] / unit, interference[slots, columns] / unit
        evidence = Evidence(*soft, unheld, unheld, antennas[slots])
        probabilities[heard[slots], columns] = _learned(evidence, len(heard), size)
    return probabilities


def _learned(candidates: Evidence, slots: int, size: int) -> np.ndarray:
    """The candidates' activity, in `slots` of `size` columns. Their usual interference is 1."""
    faintest = excess_for(_FAINTEST_NATS, float(np.median(candidates.antennas)))
    octaves = math.log2(max(candidates.energy.max() / faintest, 1)) + 1
    levels = faintest * np.exp2(np.arange(_LEVELS_AN_OCTAVE * octaves) / _LEVELS_AN_OCTAVE)
    counts = np.full(len(levels), 1 / len(levels))
    likelihoods = fit_levels(candidates, levels, np.ones(1)).likelihoods.astype(float)
    idle, active = likelihoods[0], likelihoods[1:]
    for _ in range(_STEPS):
        shares = (counts + slots * _UNSEEN_USERS / len(levels)) / (slots * size + 2)
        marginal = (1 - shares.sum()) * idle + shares @ active
        # The faintest user is left out, or the largest noise would vouch for itself.
        counts = np.maximum(np.cumsum(shares * (active @ (1 / marginal))) - 1, 0)
        counts[1:] -= counts[:-1].copy()
    return np.asarray(shares @ active / marginal)
