"""The paper's receiver: a hard list a slot, and every path through them that passes the parity."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from massiveura.air.scheme import Scheme
from massiveura.air.tree_code import TreeCode
from massiveura.detectors.detector import Detection
from massiveura.receivers.paths import Paths, spread_out
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings

MAX_PATHS = 100_000  # tuned: above what L100 needs at the published points

_PAIRS_A_PATH = 32  # tuned for memory: continuations weighed for each path that may be kept


def stitch_thresholded(
    scheme: Scheme, detections: Sequence[Detection], settings: ReceiverSettings
) -> DecodeResult:
    """Threshold each slot's powers at its share of `user_power`, and walk the tree."""
    user_power, max_paths = settings.user_power, settings.max_paths or MAX_PATHS
    heard = [slot for slot, detection in enumerate(detections) if detection.energy.any()]
    allocation = np.array(scheme.slot_powers)
    noise = float(np.median([detections[slot].noise_variance for slot in heard]))
    if user_power is None:
        user_power = float(
            np.median([detections[slot].user_power / allocation[slot] for slot in heard])
        )
    shares = np.stack([detection.powers for detection in detections])
    shares = shares / (allocation[:, None] * user_power)
    lists = [np.flatnonzero(row >= bar) for row, bar in zip(shares, scheme.thresholds, strict=True)]
    columns, capped, dead_end = _walk(scheme.tree_code, lists, np.minimum(shares, 1), max_paths)

    warnings = []
    if capped:
        warnings.append(
            f"the paths passed the cap of {max_paths}, so only the best were kept: "
            "raise the threshold or max_paths, or use the list receiver"
        )
    if dead_end is not None and max(map(len, lists)):
        warnings.append(
            f"columns passed the threshold, but no path got through slot {dead_end}: "
            "check the scheme and the frame timing, or lower the threshold"
        )
    on_path = shares[np.arange(scheme.slots), columns]
    found = np.minimum(on_path, 1)
    return DecodeResult(
        settings.backend,
        noise,
        scheme.payloads(columns),
        found.min(axis=1),
        found.mean(axis=1),
        np.median(on_path, axis=1) * user_power,
        capped,
        warnings,
    )


def _walk(
    code: TreeCode, lists: list[np.ndarray], merits: np.ndarray, max_paths: int
) -> tuple[np.ndarray, bool, int | None]:
    """Return the whole paths best first, whether any were dropped, and the slot where all died."""
    paths, totals, capped = Paths(code), np.zeros(1), False
    for slot, candidates in enumerate(lists):
        starts, counts = paths.matches(candidates)
        # Paths are in order of merit, so the worst go without continuations if there are many.
        affordable = np.cumsum(counts) - counts < _PAIRS_A_PATH * max_paths
        capped |= bool(counts[~affordable].any())
        parents, places = spread_out(starts, counts * affordable)
        if not len(parents):
            return np.empty((0, code.slots), dtype=int), capped, slot
        totals = totals[parents] + merits[slot, candidates[places]]
        capped |= len(totals) > max_paths
        best = np.argsort(-totals, kind="stable")[:max_paths]
        totals = totals[best]
        paths.extend(parents[best], candidates[places[best]])
    return paths.columns(np.arange(len(totals))), capped, None
