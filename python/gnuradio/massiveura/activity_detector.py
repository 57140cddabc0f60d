"""The detector block: the C++ one where it is built, and a Python one with the same ports."""

from __future__ import annotations

import functools
import importlib
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gnuradio import gr
from numpy.typing import ArrayLike

import massiveura as mu
from massiveura import backend as backends

from .block import known_settings
from .items import (
    BUFFERED_SLOTS,
    FRAME_TAG,
    SLOT_TAG,
    Signalling,
    codebook_and_slots,
    covariance_vlen,
    detection_vlen,
    pack_detection,
)
from .lifecycle import watch
from .pdus import make_pdu
from .stream_block import SlotBlock

_MakeDetector = functools.partial["mu.Detector"]
_LIVE_SETTINGS = ("noise_variance", "user_power", "upper_bounds", "soft", "method")


def activity_detector(
    scheme: Signalling,
    antennas: int,
    soft: bool = True,
    method: str = "ml",
    noise_variance: float | None = None,
    user_power: float | None = None,
    upper_bounds: ArrayLike | None = None,
    backend: str = "auto",
    threads: int | None = None,
) -> Any:
    """Make the block that estimates the power of every column, slot by slot.

    It reads covariances and writes detections, solving the slots that it has in parallel and
    emitting them in order. `update(noise_variance=..., user_power=...)` retunes it as it runs.

    Args:
        scheme: A scheme, a preset's name, a scheme file or a codebook.
        antennas: The M that the covariances average over.
        soft: Add the posterior step, for the list receiver. False suits the threshold receiver.
        method: "ml" or "nnls".
        noise_variance: None estimates it.
        user_power: Received power of the weakest wanted user. None estimates it.
        upper_bounds: Known gains, one a column: the box constraint.
        backend: "native" for the C++ block, "numpy" for the Python one, or "auto".
        threads: None uses every core.

    Message ports:
        powers: One PDU a slot, with the power of every column.
    """
    codebook, slots = codebook_and_slots(scheme)
    threads = backends.thread_count(threads)
    make = functools.partial(
        mu.Detector,
        codebook,
        antennas,
        soft=soft,
        method=method,
        noise_variance=noise_variance,
        user_power=user_power,
        upper_bounds=upper_bounds,
        backend=backends.resolve(backend),
        threads=1,
    )
    if make.keywords["backend"] == "native":
        try:
            return _native_class()(make, slots, threads)
        except ImportError as error:
            cause = f"the C++ detector block cannot be loaded ({error})"
            mend = "`massiveura info` prints the mend"
            if backend.strip().lower() == "native":
                raise ValueError(f"{cause}: use backend='auto'; {mend}") from None
            text = f"{cause}, so a Python block drives the C++ core; {mend}"
            warnings.warn(text, RuntimeWarning, stacklevel=1)
    return python_activity_detector(make, codebook, slots, threads)


class _Retunable:
    """Swaps a block's immutable detector for one with other settings."""

    _make: _MakeDetector

    def update(self, **changes: Any) -> None:
        """Change `noise_variance`, `user_power`, `upper_bounds`, `soft` or `method`."""
        make = functools.partial(self._make, **known_settings(changes, _LIVE_SETTINGS))
        self._use(make())
        self._make = make

    def _use(self, detector: mu.Detector) -> None:
        raise NotImplementedError


class python_activity_detector(_Retunable, SlotBlock):
    """The fallback for the C++ block."""

    placed_as = "activity_detector"

    def __init__(
        self, make: _MakeDetector, codebook: mu.Codebook, slots: int, threads: int
    ) -> None:
        detections = gr.py_io_signature(0, 1, [(np.uint8, (detection_vlen(codebook),))])
        covariances = [(np.complex64, (covariance_vlen(codebook),))]
        SlotBlock.__init__(self, slots, covariances, detections, BUFFERED_SLOTS)
        self.backend = make.keywords["backend"]
        self._make, self._detector = make, make()
        self._length, self._threads = codebook.length, threads
        self.offer("powers")

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        items = inputs[0][: self._threads]
        outcomes = backends.parallel_map(self._solve, items, self._threads)
        for outcome, tags in zip(outcomes, self.slot_tags(len(items)), strict=True):
            if isinstance(outcome, ValueError):
                self.skip(f"slot {tags[SLOT_TAG]} of frame {tags[FRAME_TAG]}: {outcome}")
                continue
            if self.has_output:
                self.emit(pack_detection(outcome)[None], tags)
            if self.is_heard("powers"):
                names = ("noise_variance", "user_power", "converged")
                metadata = {**tags, **{name: getattr(outcome, name) for name in names}}
                self.publish("powers", make_pdu(metadata, outcome.powers))
        return len(items)

    def _use(self, detector: mu.Detector) -> None:
        self._detector = detector

    def _solve(self, item: np.ndarray) -> mu.Detection | ValueError:
        try:
            return self._detector.detect(item[: self._length**2].reshape(self._length, -1))
        except ValueError as error:
            return error


@functools.cache
def _native_class() -> Any:
    """Dress the C++ block in the Python interface, once it is known to load."""
    base = importlib.import_module("gnuradio.massiveura._blocks").activity_detector

    class native_activity_detector(base, _Retunable):  # type: ignore[misc, valid-type]
        backend, wind_down_rank = "native", 0

        def __init__(self, make: _MakeDetector, slots: int, threads: int) -> None:
            base.__init__(self, make().native, slots, threads)
            self._make = make
            self._error = ""
            watch(self)

        def has_failed(self) -> bool:
            self._error = self.take_error() or self._error
            return bool(self._error)

        def take_failure(self) -> Exception | None:
            text, self._error = self.take_error() or self._error, ""
            return RuntimeError(f"activity_detector: {text}") if text else None

        def _use(self, detector: mu.Detector) -> None:
            self.set_detector(detector.native)

    return native_activity_detector
