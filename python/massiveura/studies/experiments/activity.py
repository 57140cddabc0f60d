"""Activity detection and gain estimation in one slot."""

from __future__ import annotations

import base64
import dataclasses
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from massiveura import checks, metrics
from massiveura.studies.experiments import detectors, pilots, propagation
from massiveura.studies.experiments.base import Context, Record, Row, Settings, with_limits
from massiveura.studies.experiments.parameters import real

# Tuned: stored scores keep 12 significant bits, which halves the trials file and moves no curve.
_STORED_BITS = np.uint32(0xFFFFF000)


class Activity(pilots.PilotExperiment):
    parameters = {
        **pilots.PARAMETERS,
        **propagation.FRAME_CHANNEL,
        **detectors.PARAMETERS,
        "threshold": real(0.5, 0, 1e6),
    }
    metrics = {
        "equal_error": "error probability at P_md = P_fa",
        "missed": "missed-detection probability",
        "false_alarm": "false-alarm probability",
        "l1_error": "relative l1 error of the gains",
        "flagged": "share of runs flagged by the detector",
    }

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        detectors.check(self.settings, self.own("detector"), self.settings["pilots"])
        self._channel = None
        if not self.has_true_covariance():
            length = self.settings["slot_length"]
            self._channel = propagation.frame_channel(self, length, 1)
        elif impaired := self.changed(propagation.FRAME_CHANNEL):
            raise ValueError(f"{min(impaired)} needs a finite number of antennas")

    def identity(self) -> dict[str, Any]:
        # Scores are stored whole, so a sweep of the threshold costs no further trials.
        return {name: value for name, value in super().identity().items() if name != "threshold"}

    def trial(self, index: int) -> Record:
        draw = self.draw(self.rng(index), index)
        samples = None
        if self._channel:
            channel = dataclasses.replace(self._channel, gains=draw.placed.site_powers[draw.active])
            samples = propagation.receive(self, channel, draw.book.columns(draw.active).T, index)
        options = self.settings | {"backend": self.backend}
        verdict = detectors.detect(self.observe(draw, samples), options, self.own("detector"))

        truth = np.zeros(draw.book.size)
        truth[draw.active] = draw.gains[draw.active]
        unit = draw.gains if self.settings["known_gains"] else self.weakest
        scores = verdict.powers / unit if verdict.log_odds is None else verdict.log_odds
        active, inactive = metrics.split_scores(scores, draw.active)
        return {
            "l1_error": metrics.relative_l1_error(verdict.powers, truth),
            "flagged": bool(verdict.flagged),
            "log_odds": verdict.log_odds is not None,
            "active": _pack(active),
            "inactive": _pack(inactive),
        }

    def errors(self, records: Sequence[Record]) -> float:
        share = metrics.equal_error(_scores(records)).value
        return share * self.settings["users"] * len(records)

    def summarise(self, records: Sequence[Record]) -> list[Row]:
        scores, threshold = _scores(records), self.settings["threshold"]
        if records[0]["log_odds"]:
            threshold = special.logit(min(threshold, 1))
        missed, false_alarm = metrics.detection_errors(scores, threshold)
        l1_error = metrics.mean_interval([record["l1_error"] for record in records])
        return [
            with_limits("equal_error", metrics.equal_error(scores))
            | with_limits("missed", missed)
            | with_limits("false_alarm", false_alarm)
            | with_limits("l1_error", l1_error)
            | {"flagged": sum(record["flagged"] for record in records) / len(records)}
        ]


def _scores(records: Sequence[Record]) -> list[metrics.Scores]:
    return [metrics.Scores(_unpack(each["active"]), _unpack(each["inactive"])) for each in records]


def _pack(scores: np.ndarray) -> str:
    largest = np.finfo(np.float32).max
    words = np.sort(scores).clip(-largest, largest).astype(np.float32).view(np.uint32)
    return base64.b64encode(zlib.compress((words & _STORED_BITS).astype("<u4").tobytes())).decode()


def _unpack(text: str) -> np.ndarray:
    data = zlib.decompressobj().decompress(base64.b64decode(text), 4 * checks.MAX_COLUMNS)
    return np.frombuffer(data, "<f4").astype(float)
