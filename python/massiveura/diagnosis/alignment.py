"""Whether the slots of a stream lie where a detector that does not synchronise takes them to."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from massiveura.air.codebook import Codebook
from massiveura.air.scheme import Scheme
from massiveura.detectors.detector import Detection
from massiveura.diagnosis.hints import Hint, Suspect
from massiveura.diagnosis.pieces import around_peak, tamed
from massiveura.diagnosis.search import CONVINCING
from massiveura.diagnosis.suspects import Symptoms
from massiveura.radio import StreamConfig
from massiveura.radio.frames.column_energies import ColumnEnergies
from massiveura.radio.frames.exhaustive_search import ExhaustiveSearch
from massiveura.radio.frames.frame_reader import BEYOND_DOUBT
from massiveura.radio.frames.slot_search import equal_spacing_search
from massiveura.radio.frames.stage import FrameFormat
from massiveura.radio.frontend.window import Alignment
from massiveura.receivers.decode import stitch

_SLOTS, _ANTENNAS = 17, 16  # chosen for the cost
_STILL_ALIGNED = 0.7  # of the best score; chosen: a quarter of a symbol off leaves about as much
_FEW_PATHS, _MOST_SECONDS = 500, 1.0  # chosen: finds the strongest users, and holds up no stream
_MOST_WORK = 2e9  # multiplications for the starts of one slot; chosen: about a second


class Verdict(NamedTuple):
    """Noise, and a crowd that is too large to show its slots, give neither."""

    is_aligned: bool = False
    hint: Hint | None = None


def judge_alignment(samples: np.ndarray, config: StreamConfig) -> Verdict:
    """Look for slots in (time, antennas) `samples`, which were taken for whole ones."""
    book = config.scheme.codebook
    if len(samples) < 2 * book.length:
        return Verdict()
    samples = tamed(samples[:, :_ANTENNAS])
    energies = np.sum(abs(samples.reshape(-1, book.length * samples.shape[1])) ** 2, axis=1)
    loud = around_peak(samples, energies, book.length, _SLOTS * book.length, 0)
    place = _place_of_slots(book, loud, config) if loud.any() else None
    if place == (0, 0):
        return Verdict(is_aligned=True)
    if place is None:
        return Verdict(hint=_oversampling(Symptoms(Suspect(samples, config))))
    start, offset = place
    faults = [f"begin {start:g} symbols after this block's"] * bool(start)
    faults += [f"lie on a carrier that is off by {offset:+.2%} of the symbol rate"] * bool(offset)
    return Verdict(hint=Hint(remark=f"the input's slots {' and '.join(faults)}", is_sure=True))


def first_slot(scheme: Scheme, detections: Sequence[Detection], backend: str) -> int | None:
    """The place in two frames' `detections` from which a frame gives a sure message, if any."""
    deadline = time.thread_time() + _MOST_SECONDS
    for start in range(1, scheme.slots):
        frame = detections[start : start + scheme.slots]
        result = stitch(
            scheme, frame, backend=backend, threads=1, max_paths=_FEW_PATHS, max_rounds=1
        )
        if (result.confidences > CONVINCING).any():
            return start
        if time.thread_time() > deadline:
            break
    return None


def _oversampling(symptoms: Symptoms) -> Hint | None:
    if not symptoms.bands:
        return None
    ratio = symptoms.as_measured()[0].config.waveform.samples_per_symbol
    remark = (
        "the input shows no slots, and its band is that of a signal with "
        f"samples_per_symbol={ratio:.4g}, where this block takes 1"
    )
    return Hint(remark=remark) if ratio > 1 else None


def _place_of_slots(
    book: Codebook, symbols: np.ndarray, config: StreamConfig
) -> tuple[float, float] | None:
    """Their start in symbols and their carrier in cycles a symbol, if they show beyond doubt."""
    readings = [symbols, signal.resample(symbols, 2 * len(symbols))[1::2].astype(np.complex64)]
    if (search := equal_spacing_search(book, config.carrier_range)) is not None:
        evidence = [search.evidence(readings, config.settings.backend)]
        best = search.best(evidence)
        if best.deviations < BEYOND_DOUBT:
            return None
        is_aligned = search.at_start(evidence, 0) > _STILL_ALIGNED * best.deviations
        return (0, 0) if is_aligned else (best.start, best.offset)

    def read(at: Alignment, count: int) -> np.ndarray:
        first, half = divmod(round(2 * at.first), 2)
        return readings[half].take(range(first, first + count), axis=0, mode="wrap")

    energies, slots = ColumnEnergies(book), len(symbols) // book.length
    if 2 * book.length * energies.work(symbols.shape[1]) > _MOST_WORK:
        return None
    middle = Alignment(slots // 2 * book.length, 1, 0)
    format = FrameFormat(book, 2 * (slots - 1), tree_code=None)  # it looks at half of a frame
    found = ExhaustiveSearch(format, energies, read, middle, (0, 0.5)).slot_at(0)
    return None if found is None else (found.first % book.length, 0)
