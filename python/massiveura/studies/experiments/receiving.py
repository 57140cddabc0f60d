"""How the `messages` experiment decodes a frame: by a receiver, or by a detector and a stitcher."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.channel import GainModel
from massiveura.detectors.covariance import sample_covariance
from massiveura.detectors.detector import Detection
from massiveura.receivers.covariance.frame import STITCHERS
from massiveura.receivers.decode import receive, stitch
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings
from massiveura.receivers.table import receiver_names
from massiveura.studies.experiments import detectors, links, own_code, propagation
from massiveura.studies.experiments.base import Experiment
from massiveura.studies.experiments.parameters import Parameter, named, whole

# Tuned: they span the best thresholds of the `receivers` study. Stored trials depend on them.
TRIED_THRESHOLDS = (0.5, 0.4, 0.32, 0.25, 0.2, 0.15, 0.12, 0.09, 0.06, 0.04, 0.02, 0.01)
_FLOOD = 3  # decoded messages a user; derived: two thirds are then false, so no lower one is best
_GAIN_DRAWS = 1000  # derived: some 40 for each level that MMV-AMP pools them into


def _threshold(name: str, value: Any) -> float | str:
    if isinstance(value, str):
        return checks.choice(f"{name}, unless it is a number,", value, ["best"])
    return checks.positive(name, value)


# These take the slots apart, which only the receivers that stitch detections allow.
BY_SLOTS = {"threshold": Parameter(None, _threshold), **detectors.PARAMETERS}

# A study file that names no receiver means the same in every release, so not the library's default.
PARAMETERS = {"receiver": named("list"), "max_paths": whole(None, 1, 10**7), **BY_SLOTS}


def check(experiment: Experiment, scheme: Scheme) -> None:
    """Refuse a receiver that does not exist, or settings that it cannot take."""
    settings = experiment.settings
    receiver, detector = settings["receiver"], settings["detector"]
    own_code.refuse_unknown("receiver", receiver, receiver_names(), experiment.own("receiver"))
    detectors.check(settings, experiment.own("detector"), scheme.codebook.size)
    if receiver != "threshold" and detector != "ml":
        raise ValueError(f'the detector {detector} needs receiver = "threshold"')
    if receiver != "threshold" and settings["threshold"] is not None:
        raise ValueError('threshold needs receiver = "threshold": set both in one [[curves]]')
    if receiver not in STITCHERS and (changed := experiment.changed(BY_SLOTS)):
        raise ValueError(
            f"{changed[0]} sets a slot's detector, which the receiver {receiver} lacks"
        )
    if propagation.known_sites(settings) and _goes_by_slots(experiment):
        raise ValueError("a detector's own settings are for one array: set known_sites = false")
    if settings["blind"] and _goes_by_slots(experiment):
        raise ValueError(
            "blind works with whole receivers only: leave the detector and its settings "
            'alone, and give a number in place of threshold = "best"'
        )


def decode(
    experiment: Experiment, scheme: Scheme, samples: np.ndarray, weakest: float, gains: GainModel
) -> list[DecodeResult]:
    """Decode a frame: once, or once for each threshold that is tried."""
    settings = experiment.settings
    options = {name: settings[name] for name in ("receiver", "max_paths")}
    options |= {"backend": experiment.backend, "threads": 1}
    if not settings["blind"]:
        options["user_power"] = weakest
    if not _goes_by_slots(experiment):
        options["sites"] = propagation.known_sites(settings)
        told = ReceiverSettings(noise_variance=None if settings["blind"] else 1.0, **options)
        if plugin := experiment.own("receiver"):
            checked = functools.partial(links.checked_result, payload_bytes=scheme.payload_bytes)
            return [plugin.call(plugin.code, scheme, samples, told, check=checked)]
        return [receive(scheme, samples, told)]

    # The law of the gains, and not the ones that this frame's users drew.
    law = gains.draw(np.random.default_rng(0), _GAIN_DRAWS)
    detections = [
        _detect(experiment, scheme, slot, share * weakest, share * law)
        for slot, share in zip(np.split(samples, scheme.slots), scheme.slot_powers, strict=True)
    ]
    if settings["threshold"] != "best":
        return [stitch(scheme, detections, **options)]
    return _at_each_threshold(scheme, lambda s: stitch(s, detections, **options), settings["users"])


def _goes_by_slots(experiment: Experiment) -> bool:
    changed = experiment.changed(detectors.PARAMETERS)
    return bool(changed) or experiment.settings["threshold"] == "best"


def _at_each_threshold(
    scheme: Scheme, run: Callable[[Scheme], DecodeResult], users: int
) -> list[DecodeResult]:
    results: list[DecodeResult] = []
    for threshold in TRIED_THRESHOLDS:
        results.append(run(dataclasses.replace(scheme, thresholds=(threshold,) * scheme.slots)))
        if len(results[-1].payloads) > _FLOOD * users:
            break  # lower thresholds only flood further, and slowly: they count as lost
    lost = dataclasses.replace(results[-1], payloads=[])
    return results + [lost] * (len(TRIED_THRESHOLDS) - len(results))


def _detect(
    experiment: Experiment, scheme: Scheme, samples: np.ndarray, weakest: float, law: np.ndarray
) -> Detection:
    book = scheme.codebook
    slot = detectors.Observation(
        codebook=book,
        samples=samples,
        covariance=sample_covariance(samples),
        noise_variance=1.0,
        activity=1 - (1 - 1 / book.size) ** experiment.settings["users"],
        weakest_gain=weakest,
        gains=None,
        gain_distribution=law,
    )
    options = experiment.settings | {"backend": experiment.backend}
    verdict = detectors.detect(slot, options, experiment.own("detector"))
    unused = np.ones(book.size, np.float32)  # the threshold receiver reads no soft output
    return Detection(
        powers=np.maximum(verdict.powers, 0).astype(np.float32),
        energy=unused,
        interference=unused,
        noise_variance=slot.noise_variance,
        user_power=slot.weakest_gain,
        antennas=samples.shape[1],
        converged=not verdict.flagged,
    )
