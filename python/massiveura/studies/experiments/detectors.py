"""The detectors that a study can name: ours, the paper's references, and the user's own."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from massiveura import checks
from massiveura.activity.detection import detect_active
from massiveura.air.codebook import Codebook
from massiveura.detectors import amp, references
from massiveura.detectors.detector import Detector
from massiveura.detectors.estimate import estimate_powers
from massiveura.studies.experiments.own_code import Plugin, refuse_unknown
from massiveura.studies.experiments.parameters import named, one_of, real, whole


@dataclass(frozen=True)
class Observation:
    """One slot, as a detector sees it. It never says who was active."""

    codebook: Codebook
    samples: np.ndarray | None  # (length, antennas), or None when `covariance` is the true one
    covariance: np.ndarray  # (length, length)
    noise_variance: float  # a sample
    activity: float  # the expected share of active columns
    weakest_gain: float  # the received power of the weakest wanted user
    gains: np.ndarray | None  # of every column, if the study says that they are known
    gain_distribution: np.ndarray  # draws from the law of the gains
    sites: int | None = None  # on a map: equal groups of neighbouring antennas


class Verdict(NamedTuple):
    """A detector's answer. Those that give log odds are judged by them, others by their powers."""

    powers: np.ndarray
    log_odds: np.ndarray | None = None
    flagged: bool = False  # the solver did not converge, or MMV-AMP diverged


AMP_PARAMETERS = {
    "derivative": one_of("full", amp.DERIVATIVES),
    "variance": one_of("empirical", amp.VARIANCES),
    "iterations": whole(30, 1, amp.MAX_ITERATIONS),
}

PARAMETERS = {
    "detector": named("ml"),
    "tolerance": real(None, 1e-30, 1),
    "max_passes": whole(None, 1, 10**6),
    "schedule": one_of("shuffled", references.SCHEDULES),
    "sweeps": whole(10, 1, 10**5),
    **AMP_PARAMETERS,
}

Options = Mapping[str, Any]


def amp_detector(slot: Observation, options: Options) -> amp.AmpDetector:
    """MMV-AMP with the prior that the study allows it."""
    return amp.AmpDetector(
        slot.codebook,
        slot.noise_variance,
        slot.activity,
        slot.gains,
        slot.gain_distribution if slot.gains is None else None,
        **{name: options[name] for name in AMP_PARAMETERS},
    )


def _relaxed(slot: Observation, options: Options) -> Verdict:
    estimate = estimate_powers(
        slot.codebook,
        slot.covariance,
        slot.noise_variance,
        options["detector"],
        slot.gains,
        backend=options["backend"],
        threads=1,
        **{name: options[name] for name in ("tolerance", "max_passes") if options[name]},
    )
    return Verdict(estimate.powers, flagged=not estimate.converged)


def _posterior(slot: Observation, options: Options) -> Verdict:
    detection = Detector(
        slot.codebook,
        options["antennas"],
        soft=True,
        noise_variance=slot.noise_variance,
        user_power=slot.weakest_gain if slot.gains is None else None,
        upper_bounds=slot.gains,
        backend=options["backend"],
        threads=1,
    ).detect(slot.covariance)
    return Verdict(detection.powers, flagged=not detection.converged)


def _stream(slot: Observation, options: Options) -> Verdict:
    assert slot.samples is not None
    (found,) = detect_active(
        slot.codebook, slot.samples[None], options["backend"], 1, sites=slot.sites
    )
    return Verdict(found.estimates, flagged=found.overloaded)


def _amp(slot: Observation, options: Options) -> Verdict:
    assert slot.samples is not None
    estimate = amp_detector(slot, options).detect(slot.samples)
    return Verdict(estimate.powers, estimate.log_odds, estimate.diverged)


def _algorithm_1(slot: Observation, options: Options) -> Verdict:
    return Verdict(
        references.coordinate_descent(
            slot.codebook,
            slot.covariance,
            slot.noise_variance,
            options["detector"].removeprefix("algorithm1-"),
            slot.gains,
            options["sweeps"],
            options["schedule"],
        )
    )


def _exhaustive(slot: Observation, options: Options) -> Verdict:
    return Verdict(
        references.exhaustive_ml(
            slot.codebook, slot.covariance, slot.noise_variance, options["users"], slot.gains
        )
    )


BUILT_IN = {
    "ml": _relaxed,
    "nnls": _relaxed,
    "posterior": _posterior,
    "stream": _stream,
    "amp": _amp,
    "algorithm1-ml": _algorithm_1,
    "algorithm1-nnls": _algorithm_1,
    "exhaustive": _exhaustive,
}


def check(settings: Options, plugin: Plugin | None, size: int) -> None:
    """Refuse a detector that does not exist, or that cannot run at these settings."""
    name = settings["detector"]
    refuse_unknown("detector", name, BUILT_IN, plugin)
    if name in ("amp", "posterior", "stream") and math.isinf(settings["antennas"]):
        raise ValueError(f"the detector {name} needs a finite number of antennas")
    if name == "exhaustive":
        references.check_supports(size, settings["users"])


def detect(slot: Observation, options: Options, plugin: Plugin | None) -> Verdict:
    """Run the detector that `options` names."""
    if plugin is None:
        return BUILT_IN[options["detector"]](slot, options)

    def check_powers(answer: Any) -> Verdict:
        powers = checks.real_array("as powers", getattr(answer, "powers", answer))
        if powers.shape != (slot.codebook.size,):
            raise ValueError(f"must be {slot.codebook.size} powers, not shape {powers.shape}")
        return Verdict(powers)

    return plugin.call(plugin.code, slot, check=check_powers)
