"""The list receiver: search the tree with soft output, hold what convinces, and look again.

Powers, those in the settings too, are in units of the frame's mean received power.
"""

from __future__ import annotations

import dataclasses
import logging
import math
from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from massiveura.air.scheme import Scheme
from massiveura.detectors.detector import Detection
from massiveura.detectors.held import HeldUsers
from massiveura.detectors.soft_output import SoftOutput
from massiveura.receivers import overload
from massiveura.receivers.covariance.confidence import is_crowd
from massiveura.receivers.covariance.rounds import (
    Effort,
    FrameFit,
    MessageList,
    relearned,
    run_rounds,
)
from massiveura.receivers.covariance.steps import ListSteps, steps_for
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings

# Tuned on the time and the error rates of L100 and testbed, with 2 to 300 antennas.
_FIRST_LEARNING_STEPS, _FIRST_PASSES, _ROUND_PASSES = 2, 16, 3  # with feedback
_FIRST_STITCH_STEPS, _ROUND_STITCH_STEPS = 8, 2  # of learning, without it
_TYPICAL_COLUMNS = 4096  # derived: their median interference is good to well under 1 %

# Tuned on frames past the limits of L100.
_UNEXPLAINED_POWER = 0.5  # of the frame's, beyond a given noise variance, flags it

_log = logging.getLogger(__name__)


class Feedback:
    """A frame's covariances, and their fit: held messages sharpen the evidence for the others."""

    def __init__(
        self, scheme: Scheme, covariances: np.ndarray, antennas: int, settings: ReceiverSettings
    ) -> None:
        self.steps = steps = steps_for(scheme, settings)
        make_fitter = settings.kernels.pick(ListSteps.fitter)
        self._fitter = make_fitter(
            steps, scheme.codebook, covariances, scheme.slot_powers, antennas
        )
        self._nobody = HeldUsers.nobody(scheme.slots)

    def first_fit(self) -> FrameFit:
        soft = self._fitter.measure(self._fitter.white(), self._nobody)
        return _first_fit(self.steps, soft, self._nobody, _FIRST_LEARNING_STEPS)

    def refit(self, fit: FrameFit, held: HeldUsers, effort: Effort) -> FrameFit:
        fitter = self._fitter
        for _ in range(_ROUND_PASSES if len(held.paths) else _FIRST_PASSES):
            models = fitter.move(fit.models or fitter.white(), fit.beliefs, held)
            noise = fitter.noise_variance(models)
            if models.change < effort.tolerance:
                return fit._replace(noise_variance=noise)
            soft = fitter.measure(models, held)
            fit = FrameFit(soft, self.steps.learn(soft, held, fit.beliefs), models, noise)
        return fit


def decode_covariances(
    scheme: Scheme, covariances: np.ndarray, antennas: int, settings: ReceiverSettings
) -> DecodeResult:
    """Decode with feedback."""
    frame, told = Feedback(scheme, covariances, antennas, settings), settings.noise_variance
    found, last = run_rounds(
        frame.steps, scheme.tree_code, frame.first_fit(), frame.refit, antennas, settings
    )
    result = _result(scheme, found, told or last.noise_variance, settings.backend)
    # Very many users look like noise, and only a known noise variance gives them away.
    if told and last.noise_variance - told > _UNEXPLAINED_POWER and not result.overloaded:
        _log.debug("flagged: the floor is %.3g, the given noise %.3g", last.noise_variance, told)
        warnings = [overload.UNEXPLAINED_POWER_WARNING]
        return dataclasses.replace(result, overloaded=True, warnings=warnings)
    return result


def decode_detections(
    scheme: Scheme, detections: Sequence[Detection], unit: float, settings: ReceiverSettings
) -> DecodeResult:
    """Decode from soft output that stays as it is; `unit` is the frame's mean power."""
    steps, scales = steps_for(scheme, settings), 1 / (unit * np.array(scheme.slot_powers))
    heard = np.array([detection.energy.any() for detection in detections])
    antennas = np.where(heard, [detection.antennas for detection in detections], 0)
    energy = np.array([detection.energy for detection in detections]) * scales[:, None]
    interference = np.array([detection.interference for detection in detections]) * scales[:, None]
    typical = np.median(interference[:, :_TYPICAL_COLUMNS], axis=1)
    soft = steps.soft_output(energy, interference, typical, antennas)

    def relearn(fit: FrameFit, held: HeldUsers, effort: Effort) -> FrameFit:
        return relearned(steps, fit, held, _ROUND_STITCH_STEPS) if len(held.paths) else fit

    first = _first_fit(steps, soft, HeldUsers.nobody(scheme.slots), _FIRST_STITCH_STEPS)
    found, _ = run_rounds(steps, scheme.tree_code, first, relearn, antennas[heard].min(), settings)
    noises = np.array([detection.noise_variance for detection in detections])
    return _result(scheme, found, float(np.median(noises[heard])) / unit, settings.backend)


def _first_fit(steps: ListSteps, soft: SoftOutput, nobody: HeldUsers, count: int) -> FrameFit:
    return relearned(steps, FrameFit(soft, steps.learn(soft, nobody, None)), nobody, count - 1)


def _result(scheme: Scheme, found: MessageList, noise: float, backend: str) -> DecodeResult:
    messages, odds, left = found
    believed = odds > (overload.CROWD_ODDS if is_crowd(left, len(odds)) else 0)
    order = np.argsort(-odds, kind="stable")[: np.count_nonzero(believed)]
    # A held path that is likelier noise than a user is nobody's lost message.
    heard = messages.evidence + math.log(max(len(odds), 1)) > 0
    left += np.count_nonzero(heard & ~believed)
    overloaded = overload.is_overloaded(left, len(order))
    _log.debug("believed %d of %d held paths, and %.1f users are left", len(order), len(odds), left)
    return DecodeResult(
        backend,
        noise,
        scheme.payloads(messages.paths[order]) if len(order) else [],
        expit(odds[order]),
        odds[order],
        messages.powers[order],
        overloaded,
        [overload.overload_warning(left, len(order))] if overloaded else [],
    )
