"""The list receiver: search the tree with soft output, hold what convinces, and look again."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import expit

from massiveura import backend as backends
from massiveura.air.scheme import Scheme
from massiveura.detectors.beliefs import Beliefs
from massiveura.detectors.detector import Detection
from massiveura.detectors.tracker import Tracker
from massiveura.receivers.covariance.confidence import HeldMessages, list_odds
from massiveura.receivers.covariance.stitcher import Stitcher
from massiveura.receivers.result import DecodeResult

MAX_PATHS = 30_000

_FIRST_PASSES = 16
_ROUND_PASSES = 3
_FIRST_EFFORT = 8  # the first searches keep this many times fewer paths
_FAR_WEAKER = 0.25  # what is this much weaker than every message may be their distortion
_OVERLOAD_ODDS = 3.0  # what a message needs when most users are not decoded
_CLEAR_NATS = 2.0  # users with less evidence a slot cannot be counted


class ListReceiver:
    """Decodes one frame. Powers are in units of the frame's mean received power."""

    def __init__(
        self, scheme: Scheme, user_power: float | None, backend: str, threads: int
    ) -> None:
        self._scheme, self._backend = scheme, backend
        self._core = backends.native_core() if backend == "native" else None
        shape = scheme.slots, scheme.codebook.size
        self._beliefs: Any
        self._stitcher: Any
        if self._core:
            self._beliefs = self._core.Beliefs(*shape, user_power, threads)
            self._stitcher = self._core.Stitcher(scheme.tree_code.native, self._beliefs)
        else:
            self._beliefs = Beliefs(*shape, user_power, threads)
            self._stitcher = Stitcher(scheme.tree_code, self._beliefs)

    def decode(
        self,
        covariances: Sequence[np.ndarray],
        antennas: int,
        noise_variance: float | None,
        max_paths: int,
        max_rounds: int,
    ) -> DecodeResult:
        """Decode with feedback: held messages sharpen the evidence for the others."""
        book = self._scheme.codebook
        make, columns = (self._core.Tracker, book.native()) if self._core else (Tracker, book)
        tracker = make(
            columns, self._beliefs, covariances, self._scheme.slot_powers, antennas, noise_variance
        )
        tracker.refine(_FIRST_PASSES)
        found = self._rounds(lambda: tracker.refine(_ROUND_PASSES), antennas, max_paths, max_rounds)
        floor = tracker.noise_variance()
        result = self._result(*found, noise_variance or floor)
        # Very many users look like noise, and only a known noise variance gives them away.
        if noise_variance and floor - noise_variance > 0.5 and not result.overloaded:
            warning = (
                "most of the power is neither the given noise nor a decoded user: "
                "the frame is overloaded or jammed"
            )
            return dataclasses.replace(result, overloaded=True, warnings=[warning])
        return result

    def stitch(
        self, detections: Sequence[Detection], unit: float, max_paths: int, max_rounds: int
    ) -> DecodeResult:
        """Decode from soft output that stays as it is; `unit` is the frame's mean power."""
        noises = []
        for slot, (detection, share) in enumerate(
            zip(detections, self._scheme.slot_powers, strict=True)
        ):
            if detection.energy.any():
                scale = 1 / (unit * share)
                typical = float(np.median(detection.interference[:4096])) * scale
                self._beliefs.observe(
                    slot,
                    detection.energy * scale,
                    detection.interference * scale,
                    typical,
                    detection.antennas,
                )
                noises.append(detection.noise_variance / unit)
        self._learn(8)
        found = self._rounds(
            lambda: self._learn(3), min(d.antennas for d in detections), max_paths, max_rounds
        )
        return self._result(*found, float(np.median(noises)))

    def _learn(self, steps: int) -> None:
        for _ in range(steps):
            self._beliefs.weigh()

    def _rounds(
        self, refresh: Callable[[], object], antennas: float, max_paths: int, max_rounds: int
    ) -> tuple[HeldMessages, np.ndarray, float]:
        """Return the best round's messages, their log odds, and the users that it leaves over."""
        paths = max(max_paths // _FIRST_EFFORT, 1)
        best, best_merit = None, -math.inf
        for _ in range(max_rounds):
            added = self._stitcher.extend(paths)
            if added:
                refresh()
            self._stitcher.review()
            columns, figures = self._stitcher.held()
            paths_held = columns.astype(np.int64).reshape(-1, self._scheme.slots)
            messages = HeldMessages(paths_held, *figures.reshape(-1, 4).T)
            code = self._scheme.tree_code
            odds = list_odds(code, messages, self._left_over(messages.powers), antennas)
            left = self._left_over(messages.powers[odds > 0])
            # The expected number of right messages less wrong ones. A round may retract a few
            # messages, but one that loses more has gone astray, and is not believed.
            merit = float(np.tanh(odds[odds > 0] / 2).sum())
            if merit >= 0.98 * best_merit - 1:
                best, best_merit = (messages, odds, left), max(merit, best_merit)
            if paths == max_paths and (not added or left < 0.5):
                break
            if added < 0.25 * left or left < 3:
                paths = max_paths
        assert best is not None
        return best

    def _left_over(self, powers: np.ndarray) -> float:
        """The users that are not held, down to somewhat below the weakest of `powers`."""
        return self._beliefs.users(_CLEAR_NATS, _FAR_WEAKER * powers.min() if len(powers) else 0)

    def _result(
        self, messages: HeldMessages, odds: np.ndarray, left: float, noise: float
    ) -> DecodeResult:
        believed = odds > (_OVERLOAD_ODDS if left > 10 + len(odds) else 0)
        order = np.argsort(-odds, kind="stable")[: np.count_nonzero(believed)]
        # A held path that is likelier noise than a user is nobody's lost message.
        heard = messages.evidence + math.log(max(len(odds), 1)) > 0
        left += np.count_nonzero(heard & ~believed)
        overloaded = bool(left > 2 + 0.05 * len(order))
        warning = (
            f"about {left:.0f} more users were heard than the {len(order)} that could be decoded: "
            "the frame is overloaded, too weak, or of another scheme or timing"
        )
        return DecodeResult(
            self._backend,
            noise,
            self._scheme.payloads(messages.paths[order]),
            expit(odds[order]),
            odds[order],
            messages.powers[order],
            overloaded,
            [warning] if overloaded else [],
        )
