"""From a frame's samples, or from its slots' detections, to its messages."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks
from massiveura.air.kinds import check_scheme
from massiveura.air.scheme import Scheme
from massiveura.detectors.detector import Detection, check_detection
from massiveura.receivers.covariance.frame import STITCHERS
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import DEFAULT_RECEIVER, MAX_ROUNDS, Receiver, ReceiverSettings
from massiveura.receivers.sites.frame import receive_at_sites
from massiveura.receivers.table import find_receiver, run_receiver
from massiveura.sites import Sites


def decode(
    scheme: Scheme,
    samples: ArrayLike,
    receiver: str | Receiver = DEFAULT_RECEIVER,
    noise_variance: float | None = None,
    user_power: float | None = None,
    backend: str = "auto",
    threads: int | None = None,
    *,
    max_paths: int | None = None,
    max_rounds: int = MAX_ROUNDS,
    sites: Sites | None = None,
) -> DecodeResult:
    """Decode one frame of `samples`, of shape (frame length, antennas) and any scale.

    `receiver` is one of `receiver_names()`, or a function of your own. `noise_variance` and
    `user_power` (that of the weakest wanted user) are estimated if None. `max_paths` caps the
    tree search, and `max_rounds` the rounds of search and feedback.

    `sites` says which antennas stand together, where not all do: a number of equal groups of
    neighbouring columns, or a label for each antenna. The result then has `site_powers`.
    """
    settings = ReceiverSettings(
        receiver, noise_variance, user_power, backend, threads, max_paths, max_rounds, sites
    )
    return receive(scheme, samples, settings)


def receive(scheme: Scheme, samples: ArrayLike, settings: ReceiverSettings) -> DecodeResult:
    """`decode`, with its settings in one object."""
    check_scheme(scheme)
    receiver = find_receiver(settings.receiver) if settings.sites is None else receive_at_sites
    frame = _check_frame(scheme, samples)
    return run_receiver(receiver, scheme.body, frame[scheme.preamble_length :], settings)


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

    `receiver` is "list", which is best with a soft detector, or "threshold", which needs a plain
    one. The other receivers need the samples.
    """
    check_scheme(scheme)
    receiver = checks.choice("receiver", receiver, STITCHERS)
    settings = ReceiverSettings(receiver, None, user_power, backend, threads, max_paths, max_rounds)
    slots = _check_detections(scheme, detections)
    if not any(detection.energy.any() for detection in slots):
        return DecodeResult(settings.backend)
    return STITCHERS[receiver](scheme, slots, settings).completed(0)


def _check_frame(scheme: Scheme, samples: ArrayLike) -> np.ndarray:
    frame = checks.numeric_array("samples", samples)
    if frame.ndim != 2 or len(frame) != scheme.frame_length:
        mend = ": transpose them" if frame.shape[1:] == (scheme.frame_length,) else ""
        raise ValueError(
            f"samples must have shape ({scheme.frame_length}, antennas), one frame, "
            f"not {frame.shape}{mend}"
        )
    checks.antennas(frame.shape[1], "the number of antennas in samples")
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
        check_detection(f"detections[{slot}]", detection, scheme.codebook.size)
    return slots
