"""Unsourced random access: whole frames, from payloads to the decoded list."""

from __future__ import annotations

import copy
import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import massiveura as mu
from massiveura import checks
from massiveura.air.codebook import KINDS
from massiveura.air.presets import PRESETS
from massiveura.channel import random_payloads
from massiveura.metrics import MessageErrors, message_error_rate, message_errors, rate_interval
from massiveura.studies.experiments import detectors, propagation
from massiveura.studies.experiments.base import (
    Context,
    Experiment,
    Record,
    Row,
    Settings,
    with_limits,
)
from massiveura.studies.experiments.parameters import (
    STOPPING,
    Parameter,
    one_of,
    real,
    switch,
    text,
    whole,
)

_TRIED_THRESHOLDS = (0.5, 0.4, 0.32, 0.25, 0.2, 0.15, 0.12, 0.09, 0.06, 0.04, 0.02, 0.01)
_FLOOD = 3  # decoded messages a user
_GAIN_DRAWS = 1000


def _scheme_name(name: str, value: Any) -> str:
    presets = {preset.lower(): preset for preset in PRESETS}
    return presets.get(text(name, value).lower(), value)


def _parity_profile(name: str, value: Any) -> list[int]:
    if not isinstance(value, list):
        raise ValueError(f"{name} must be a list with one integer a slot, such as [0, 9, 12]")
    return [checks.integer(name, bits, 0, checks.MAX_SECTION_BITS) for bits in value]


def _threshold(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        return checks.choice(f"{name}, unless it is a number,", value, ["best"])
    return checks.positive(name, value)


# Each replaces the scheme's own value, if it is given.
_SCHEME_CHANGES = {
    "slot_length": whole(None, 2, checks.MAX_SLOT_LENGTH),
    "section_bits": whole(None, 1, checks.MAX_SECTION_BITS),
    "parity_bits": Parameter(None, _parity_profile, is_list=True),
    "codebook": one_of(None, KINDS),
    "slot_powers": one_of(None, ("flat", "decaying")),
}


class Messages(Experiment):
    parameters = {
        "scheme": Parameter("L100", _scheme_name),
        **_SCHEME_CHANGES,
        **propagation.LOAD,
        "ebn0_db": real(0.0, -100, 100),
        "receiver": one_of("list", ("list", "threshold")),
        "threshold": Parameter(None, _threshold),
        "blind": switch(False),
        "max_paths": whole(None, 1, 10**7),
        **propagation.IMPAIRMENTS,
        **detectors.PARAMETERS,
        **STOPPING,
    }
    metrics = {
        "pe": "message error rate Pe",
        "missed": "share of messages missed",
        "false": "share of false messages",
        "worst_frame": "Pe of the worst frame",
        "flagged": "share of frames flagged as overloaded",
        "best_threshold": "best threshold",
    }

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        self.scheme = _scheme(self.settings, context.folder)
        checks.integer("antennas", self.settings["antennas"], 1)
        detectors.check(self.settings, self.plugin, self.scheme.codebook.size)
        self._check_receiver()
        self._set_power()

    def at(self, ebn0_db: float) -> Messages:
        """The same point at another Eb/N0."""
        moved = copy.copy(self)
        moved.settings = self.settings | {"ebn0_db": ebn0_db}
        moved._set_power()
        return moved

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"scheme": self.scheme.to_dict()}

    def trial(self, index: int) -> Record:
        self.scheme = _with_warm_caches(self.scheme)
        sent = random_payloads(self.rng(index), self.scheme, self.settings["users"])
        results = self._decode(self._channel.receive(self.scheme.encode(sent), index))
        errors = [message_errors(sent, result.payloads) for result in results]
        return {
            "counts": [list(dataclasses.astuple(each)) for each in errors],
            "overloaded": [bool(result.overloaded) for result in results],
        }

    def frames(self, records: Sequence[Record]) -> list[MessageErrors]:
        """Each frame's counts."""
        return _frames(records, _best_variant(records))

    def errors(self, records: Sequence[Record]) -> float:
        return sum(frame.missed + frame.false for frame in self.frames(records))

    def summarise(self, records: Sequence[Record]) -> list[Row]:
        best, frames = _best_variant(records), self.frames(records)
        sent, decoded = sum(each.sent for each in frames), sum(each.decoded for each in frames)
        missed = rate_interval([each.missed_share for each in frames], decisions=sent)
        false = rate_interval([each.false_share for each in frames], decisions=decoded)
        row = with_limits("pe", message_error_rate(frames))
        row |= with_limits("missed", missed) | with_limits("false", false)
        row["worst_frame"] = max(frame.rate for frame in frames)
        row["flagged"] = sum(record["overloaded"][best] for record in records) / len(records)
        if self.settings["threshold"] == "best":
            row["best_threshold"] = _TRIED_THRESHOLDS[best]
        return [row]

    def _set_power(self) -> None:
        self._weakest = self.scheme.snr(self.settings["ebn0_db"])
        self._gains = propagation.gain_model(self.settings, self._weakest)
        self._channel = propagation.channel(
            self.settings, self.scheme.slot_length, self.scheme.slots, self._gains, self.seed
        )

    def _check_receiver(self) -> None:
        detector = self.settings["detector"]
        if self.settings["receiver"] == "list" and detector != "ml":
            raise ValueError(f'the detector {detector} needs receiver = "threshold"')
        if self.settings["receiver"] == "list" and self.settings["threshold"] is not None:
            raise ValueError('threshold needs receiver = "threshold": set both in one [[curves]]')
        if self.settings["blind"] and not self._is_stock_receiver():
            raise ValueError(
                "blind works with the stock receivers only: leave the detector and its settings "
                'alone, and give a number in place of threshold = "best"'
            )

    def _is_stock_receiver(self) -> bool:
        changed = super().identity().keys() & detectors.PARAMETERS.keys()
        return not changed and self.settings["threshold"] != "best"

    def _decode(self, samples: np.ndarray) -> list[mu.DecodeResult]:
        """Decode a frame: once, or once for each threshold that is tried."""
        options = {name: self.settings[name] for name in ("receiver", "max_paths")}
        options |= {"backend": self.backend, "threads": 1}
        if not self.settings["blind"]:
            options["user_power"] = self._weakest
        if self._is_stock_receiver():
            noise_variance = None if self.settings["blind"] else 1.0
            return [mu.decode(self.scheme, samples, noise_variance=noise_variance, **options)]

        slots = np.split(samples, self.scheme.slots)
        detections = list(map(self._detect, slots, self.scheme.slot_powers))
        if self.settings["threshold"] != "best":
            return [mu.stitch(self.scheme, detections, **options)]

        results: list[mu.DecodeResult] = []
        for threshold in _TRIED_THRESHOLDS:
            scheme = dataclasses.replace(self.scheme, thresholds=(threshold,) * self.scheme.slots)
            results.append(mu.stitch(scheme, detections, **options))
            if len(results[-1].payloads) > _FLOOD * self.settings["users"]:
                break  # lower thresholds only flood further, and slowly: they count as lost
        lost = dataclasses.replace(results[-1], payloads=[])
        return results + [lost] * (len(_TRIED_THRESHOLDS) - len(results))

    def _detect(self, samples: np.ndarray, slot_power: float) -> mu.Detection:
        book = self.scheme.codebook
        slot = detectors.Observation(
            codebook=book,
            samples=samples,
            covariance=mu.sample_covariance(samples),
            noise_variance=1.0,
            activity=1 - (1 - 1 / book.size) ** self.settings["users"],
            weakest_gain=slot_power * self._weakest,
            gains=None,
            # The law of the gains, and not the ones that this frame's users drew.
            gain_distribution=slot_power * self._gains.draw(np.random.default_rng(0), _GAIN_DRAWS),
        )
        verdict = detectors.detect(slot, self.settings | {"backend": self.backend}, self.plugin)
        unused = np.ones(book.size, np.float32)  # the threshold receiver reads no soft output
        return mu.Detection(
            powers=np.maximum(verdict.powers, 0).astype(np.float32),
            energy=unused,
            interference=unused,
            noise_variance=slot.noise_variance,
            user_power=slot.weakest_gain,
            antennas=samples.shape[1],
            converged=not verdict.flagged,
        )


def _scheme(settings: Settings, folder: Path) -> mu.Scheme:
    source = settings["scheme"]
    is_file = isinstance(source, str) and source not in PRESETS
    scheme = mu.Scheme.resolve(folder / source if is_file else source)
    changes = {name: settings[name] for name in _SCHEME_CHANGES if settings[name] is not None}
    if changes.keys() & {"slot_length", "section_bits"}:
        changes.setdefault("codebook", scheme.codebook.kind)
    if len(changes.get("parity_bits", scheme.parity_bits)) != scheme.slots:
        changes.setdefault("slot_powers", "flat")
        changes["thresholds"] = scheme.thresholds[0]
    if isinstance(settings["threshold"], float):
        changes["thresholds"] = settings["threshold"]
    return dataclasses.replace(scheme, **changes)


@functools.lru_cache(maxsize=1)
def _with_warm_caches(scheme: mu.Scheme) -> mu.Scheme:
    """The equal scheme that this worker used last, whose codebook is already built."""
    return scheme


def _frames(records: Sequence[Record], variant: int) -> list[MessageErrors]:
    return [MessageErrors(*record["counts"][variant]) for record in records]


def _best_variant(records: Sequence[Record]) -> int:
    """The one threshold that does best over all frames; a choice for each would be a genie's."""
    variants = range(len(records[0]["counts"]))
    return min(variants, key=lambda each: sum(frame.rate for frame in _frames(records, each)))
