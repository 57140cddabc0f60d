"""The covariance receivers' way in: from a frame's samples, or from its slots' detections."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from massiveura import backend as backends
from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.detectors.covariance import frame_covariances
from massiveura.detectors.detector import Detection, Detector
from massiveura.detectors.rules import LEAST_EVIDENCE
from massiveura.receivers.covariance import list_receiver, threshold
from massiveura.receivers.covariance.offsets import without_offsets
from massiveura.receivers.overload import CROWD_ODDS
from massiveura.receivers.result import DecodeResult, silent_slots_warning
from massiveura.receivers.settings import ReceiverSettings

_MOST_REPAIRS = 3  # tuned on L100 with powers over 30 dB and offsets of 0.2
_NEAR_FAR = 10.0  # derived: offsets of 0.2 turn a tenth or more of a user's power to interference
_RATIO_RANGE = 1e30  # derived: keeps a power that was told finite once it is rescaled

# Decodes covariances of unit mean power, given settings in that unit.
_Stage = Callable[[np.ndarray, ReceiverSettings], DecodeResult]


def receive_list(scheme: Scheme, samples: np.ndarray, settings: ReceiverSettings) -> DecodeResult:
    """Soft output, a list search and feedback: for fading that is redrawn each slot.

    Where the offsets of decoded users may hide others, they are taken out, and it decodes again.
    """

    def stage(covariances: np.ndarray, scaled: ReceiverSettings) -> DecodeResult:
        with backends.single_threaded_blas():
            return list_receiver.decode_covariances(scheme, covariances, samples.shape[1], scaled)

    began = settings.deadline.elapsed
    result = _receive(scheme, samples, settings, stage)
    seconds = settings.deadline.elapsed - began
    for _ in range(_MOST_REPAIRS):
        if not (_may_hide_users(result) and settings.deadline.allows(seconds)):
            break
        if (repaired := _repaired(scheme, samples, result)) is None:
            break
        again = _receive(scheme, repaired, settings, stage)
        gained = sum(again.scores > CROWD_ODDS) - sum(result.scores > CROWD_ODDS)  # sure messages
        if gained <= 0:
            return result if gained or again.overloaded else again
        samples, result = repaired, again
    return result


def receive_threshold(
    scheme: Scheme, samples: np.ndarray, settings: ReceiverSettings
) -> DecodeResult:
    """The paper's receiver: a hard list a slot, and every path that passes the parity."""

    def stage(covariances: np.ndarray, scaled: ReceiverSettings) -> DecodeResult:
        told, where = (scaled.noise_variance, scaled.user_power), (scaled.backend, scaled.threads)
        detector = Detector(scheme.codebook, samples.shape[1], False, "ml", *told, None, *where)
        return threshold.stitch_thresholded(scheme, detector.detect_all(covariances), scaled)

    return _receive(scheme, samples, settings, stage)


def stitch_list(
    scheme: Scheme, detections: Sequence[Detection], settings: ReceiverSettings
) -> DecodeResult:
    """The list receiver without its feedback."""
    unit = float(np.mean([d.noise_variance + d.powers.sum(dtype=float) for d in detections]))
    unit = checks.positive("the power of the detections", unit)
    scaled = dataclasses.replace(settings, user_power=_relative(settings.user_power, unit))
    with backends.single_threaded_blas():
        result = list_receiver.decode_detections(scheme, detections, unit, scaled)
    return _finish(result, unit, [not detection.energy.any() for detection in detections])


def stitch_threshold(
    scheme: Scheme, detections: Sequence[Detection], settings: ReceiverSettings
) -> DecodeResult:
    """The second half of the threshold receiver."""
    result = threshold.stitch_thresholded(scheme, detections, settings)
    return _finish(result, 1.0, [not detection.energy.any() for detection in detections])


# The receivers that can also start from detections, as the chain of five blocks needs.
STITCHERS = {"list": stitch_list, "threshold": stitch_threshold}


def _receive(
    scheme: Scheme, frame: np.ndarray, settings: ReceiverSettings, stage: _Stage
) -> DecodeResult:
    told = settings.noise_variance
    covariances, unit = _unit_covariances(scheme, frame, settings.backend, settings.thread_count)
    if not unit:
        return DecodeResult(settings.backend, told or 0.0)
    silent = covariances.diagonal(0, 1, 2).real.mean(axis=1) < LEAST_EVIDENCE
    covariances[silent] = 0
    noise, power = _relative(told, unit), _relative(settings.user_power, unit)
    scaled = dataclasses.replace(settings, noise_variance=noise, user_power=power)
    result = _finish(stage(covariances, scaled), unit, silent.tolist())
    return dataclasses.replace(result, noise_variance=told or result.noise_variance)


def _may_hide_users(result: DecodeResult) -> bool:
    if not result.payloads:
        return False
    return bool(result.overloaded or result.powers.max() >= _NEAR_FAR * result.powers.min())


def _repaired(scheme: Scheme, samples: np.ndarray, result: DecodeResult) -> np.ndarray | None:
    """The frame as if its decoded users had no offsets, or None if these can hide nobody."""
    unit = result.noise_variance + result.powers.sum()
    slots = samples.astype(complex).reshape(scheme.slots, scheme.slot_length, -1) / unit**0.5
    frames = scheme.encode(result.payloads) * np.sqrt(result.powers / unit, dtype="f")[:, None]
    with backends.single_threaded_blas():
        mended = without_offsets(slots.astype(np.complex64), frames, result.noise_variance / unit)
    return None if mended is None else mended.reshape(samples.shape).astype(complex) * unit**0.5


def _unit_covariances(
    scheme: Scheme, frame: np.ndarray, backend: str, threads: int
) -> tuple[np.ndarray, float]:
    """Each slot's covariance over the frame's mean power, and that power."""
    slots = frame.reshape(scheme.slots, scheme.slot_length, -1)
    covariances, power = frame_covariances(slots, backend, threads)
    gain = 1.0
    # The power shows NaN and any trouble with single precision, so a good frame is read only once.
    if not 1e-20 < power < 1e20:
        precise, peak = checks.unit_peak("samples", slots)
        covariances, power = frame_covariances(precise, backend, threads)
        if not power:
            return covariances, 0.0
        gain = peak**2
    covariances *= 1 / power
    return covariances, power * gain


def _relative(power: float | None, unit: float) -> float | None:
    return power and min(max(power / unit, 1 / _RATIO_RANGE), _RATIO_RANGE)


def _finish(result: DecodeResult, unit: float, silent: list[bool]) -> DecodeResult:
    """Return to the units of the samples, and report silent slots."""
    return dataclasses.replace(
        result,
        powers=result.powers * unit,
        noise_variance=result.noise_variance * unit,
        warnings=result.warnings + silent_slots_warning(silent),
    )
