"""From a frame's samples, or from its slots' detections, to its messages."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from massiveura import backend as backends
from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.detectors.covariance import frame_covariances
from massiveura.detectors.detector import Detection, Detector
from massiveura.receivers import list_receiver, threshold
from massiveura.receivers.list_receiver import MAX_ROUNDS, ListReceiver
from massiveura.receivers.result import DecodeResult

RECEIVERS = ("list", "threshold")

_MOST_PATHS = 10_000_000
_MOST_ROUNDS = 1000
_RATIO_RANGE = 1e30  # keeps a power that was told finite once it is rescaled
_FAINTEST_SLOT = 1e-14  # of the frame's power: the soft output reaches no lower


def decode(
    scheme: Scheme,
    samples: ArrayLike,
    receiver: str = "list",
    noise_variance: float | None = None,
    user_power: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    *,
    max_paths: int | None = None,
    max_rounds: int = MAX_ROUNDS,
) -> DecodeResult:
    """Decode one frame of `samples`, of shape (frame length, antennas) and any scale.

    `receiver` is "list" or "threshold", the paper's. `noise_variance` and `user_power` (that of
    the weakest wanted user) are estimated if None. `max_paths` caps the tree search, and
    `max_rounds` the list receiver's rounds of search and feedback.
    """
    receiver, max_paths, max_rounds = _check_search(scheme, receiver, max_paths, max_rounds)
    noise_variance = checks.optional_power("noise_variance", noise_variance)
    user_power = checks.optional_power("user_power", user_power)
    backend, threads = backends.resolve(backend), backends.thread_count(threads)
    frame = _check_frame(scheme, samples)
    covariances, unit = _unit_covariances(scheme, frame, backend, threads)
    if not unit:
        return DecodeResult(backend, noise_variance or 0.0)

    silent = covariances.diagonal(0, 1, 2).real.mean(axis=1) < _FAINTEST_SLOT
    covariances[silent] = 0
    antennas = frame.shape[1]
    noise, power = _relative(noise_variance, unit), _relative(user_power, unit)
    if receiver == "list":
        with backends.single_threaded_blas():
            result = ListReceiver(scheme, power, backend, threads).decode(
                list(covariances), antennas, noise, max_paths, max_rounds
            )
    else:
        detector = Detector(
            scheme.codebook, antennas, False, "ml", noise, power, None, backend, threads
        )
        result = threshold.stitch_thresholded(
            scheme, detector.detect_all(covariances), power, max_paths, backend
        )
    result = _finish(result, unit, silent.tolist())
    return dataclasses.replace(result, noise_variance=noise_variance or result.noise_variance)


def stitch(
    scheme: Scheme,
    detections: Iterable[Detection],
    receiver: str = "list",
    user_power: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    *,
    max_paths: int | None = None,
    max_rounds: int = MAX_ROUNDS,
) -> DecodeResult:
    """Decode one frame from a `Detection` of each slot: `decode` without the feedback.

    The list receiver is best with a soft detector, and the threshold receiver needs a plain one.
    """
    receiver, max_paths, max_rounds = _check_search(scheme, receiver, max_paths, max_rounds)
    user_power = checks.optional_power("user_power", user_power)
    backend, threads = backends.resolve(backend), backends.thread_count(threads)
    detections = _check_detections(scheme, detections)
    silent = [not detection.energy.any() for detection in detections]
    if all(silent):
        return DecodeResult(backend)
    if receiver == "threshold":
        return _finish(
            threshold.stitch_thresholded(scheme, detections, user_power, max_paths, backend),
            1.0,
            silent,
        )
    unit = float(np.mean([d.noise_variance + d.powers.sum(dtype=float) for d in detections]))
    unit = checks.positive("the power of the detections", unit)
    with backends.single_threaded_blas():
        result = ListReceiver(scheme, _relative(user_power, unit), backend, threads).stitch(
            detections, unit, max_paths, max_rounds
        )
    return _finish(result, unit, silent)


def _check_search(
    scheme: Scheme, receiver: str, max_paths: int | None, max_rounds: int
) -> tuple[str, int, int]:
    if not isinstance(scheme, Scheme):
        raise ValueError(f"scheme must be a Scheme, not {type(scheme).__name__}: use Scheme.preset")
    receiver = checks.choice("receiver", receiver, RECEIVERS)
    if max_paths is None:
        max_paths = list_receiver.MAX_PATHS if receiver == "list" else threshold.MAX_PATHS
    return (
        receiver,
        checks.integer("max_paths", max_paths, 1, _MOST_PATHS),
        checks.integer("max_rounds", max_rounds, 1, _MOST_ROUNDS),
    )


def _check_frame(scheme: Scheme, samples: ArrayLike) -> np.ndarray:
    frame = checks.numeric_array("samples", samples)
    if frame.ndim != 2 or len(frame) != scheme.frame_length:
        mend = ": transpose them" if frame.shape[1:] == (scheme.frame_length,) else ""
        raise ValueError(
            f"samples must have shape ({scheme.frame_length}, antennas), one frame, "
            f"not {frame.shape}{mend}"
        )
    checks.integer("the number of antennas in samples", frame.shape[1], 1, checks.MAX_ANTENNAS)
    if not np.iscomplexobj(frame) and checks.real_array("samples", frame).any():
        raise ValueError("samples are real: pass complex baseband, I + 1j * Q")
    return frame


def _check_detections(scheme: Scheme, detections: Iterable[Detection]) -> list[Detection]:
    if not isinstance(detections, Iterable):
        raise ValueError(f"detections must be a list, one a slot, not {type(detections).__name__}")
    slots = list(detections)
    if len(slots) != scheme.slots:
        raise ValueError(f"detections must be {scheme.slots}, one a slot, not {len(slots)}")
    for slot, detection in enumerate(slots):
        _check_detection(f"detections[{slot}]", detection, scheme.codebook.size)
    return slots


def _check_detection(name: str, detection: Detection, size: int) -> None:
    if not isinstance(detection, Detection):
        raise ValueError(f"{name} must be a Detection, not {type(detection).__name__}")
    for field in ("powers", "energy", "interference"):
        values = getattr(detection, field)
        real = isinstance(values, np.ndarray) and values.dtype.kind in "iuf"
        if not real or values.shape != (size,) or not 0 <= values.min() <= values.max() < np.inf:
            raise ValueError(
                f"{name}.{field} must be an array of {size} finite, non-negative values, "
                "one a column of the scheme's codebook"
            )
    if detection.energy.any():
        for field in ("noise_variance", "user_power", "antennas"):
            checks.positive(f"{name}.{field}", getattr(detection, field))


def _unit_covariances(
    scheme: Scheme, frame: np.ndarray, backend: str, threads: int
) -> tuple[np.ndarray, float]:
    """Each slot's covariance over the frame's mean power, and that power."""
    slots = frame.reshape(scheme.slots, scheme.slot_length, -1)
    covariances, power = frame_covariances(slots, backend, threads)
    gain = 1.0
    # The power shows NaN and any trouble with single precision, so a good frame is read only once.
    if not 1e-20 < power < 1e20:
        precise = checks.complex_array("samples", frame).astype(complex)
        peak = float(max(abs(precise.real).max(), abs(precise.imag).max()))
        if not peak:
            return covariances, 0.0
        if not 1e-150 < peak < 1e150:
            raise ValueError(
                f"samples peak at {peak:g}, whose square does not fit a float: scale them"
            )
        covariances, power = frame_covariances(
            precise.reshape(slots.shape) / peak, backend, threads
        )
        gain = peak**2
    covariances *= 1 / power
    return covariances, power * gain


def _relative(power: float | None, unit: float) -> float | None:
    return power and min(max(power / unit, 1 / _RATIO_RANGE), _RATIO_RANGE)


def _finish(result: DecodeResult, unit: float, silent: list[bool]) -> DecodeResult:
    """Return to the units of the samples, and report silent slots."""
    note = f"{sum(silent)} of {len(silent)} slots hold only zeros, or next to nothing"
    return dataclasses.replace(
        result,
        powers=result.powers * unit,
        noise_variance=result.noise_variance * unit,
        warnings=result.warnings + ([note] if any(silent) else []),
    )
