"""From estimated powers to a list of active users."""

from __future__ import annotations

import functools
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import massiveura as mu
from massiveura import checks
from massiveura.detectors.detector import check_detection

from .block import known_settings
from .items import Signalling
from .pdus import frame_pdu
from .stream_block import DetectionBlock, Tags

_BLIND_SLOTS = 16  # chosen: as in the stream receiver's runs


class activity_decision(DetectionBlock):
    """Decide which columns are active in each slot.

    Args:
        scheme: A scheme, a preset's name, a scheme file or a codebook.
        rule: By default "blind", or "above" if any setting is given. One of
            "blind": the user is more likely active than not, by `mu.activity_probabilities`
                over the latest slots;
            "above": the power exceeds `threshold`;
            "relative": the power exceeds `fraction` of the user's known gain in `gains`;
            "largest": the power is among the `count + margin` largest.

    Message ports:
        active: One frame PDU a slot: the active ids, with their estimated gains as `powers`,
            and under the blind rule their `confidences`.
    """

    wind_down_rank = 3  # behind the parts of frame_sync

    def __init__(
        self,
        scheme: Signalling,
        rule: str | None = None,
        threshold: float | None = None,
        gains: ArrayLike | None = None,
        fraction: float = 0.5,
        count: int | None = None,
        margin: int = 0,
    ) -> None:
        super().__init__(scheme)
        if rule is None:
            rule = "blind" if threshold is None and gains is None and count is None else "above"
        self._latest: deque[mu.Detection] = deque(maxlen=_BLIND_SLOTS)
        self._undecided: list[Tags] = []  # the last of those
        self._at_once = _BLIND_SLOTS
        self._settings: dict[str, Any] = {
            "rule": rule,
            "threshold": threshold,
            "gains": gains,
            "fraction": fraction,
            "count": count,
            "margin": margin,
        }
        self.update()
        self.offer("active")

    def update(self, **changes: Any) -> None:
        """Change the rule or its settings, from the next slot on."""
        settings = self._settings | known_settings(changes, self._settings)
        decide = _decision(**settings)
        if decide is not None:
            decide(np.zeros(self._size))  # a bad setting is refused here, not in every slot
        self._settings, self._decide = settings, decide

    def advance(self, inputs: Sequence[np.ndarray]) -> int:
        count = super().advance(inputs)
        if self._undecided:
            self._decide_blindly()
        return count

    def process(self, detection: mu.Detection, tags: Tags) -> None:
        if (decide := self._decide) is None:
            check_detection("the detection", detection, self._size)
            self._latest.append(detection)
            self._undecided.append(tags)
        else:
            self._tell(decide(detection.powers), detection.powers, detection, tags)

    def _decide_blindly(self) -> None:
        """All slots that have come, at once: that costs no more than one of them would."""
        undecided, self._undecided = self._undecided, []
        activities = mu.activity_probabilities(self._codebook, self._latest)
        for place, tags in enumerate(undecided, -len(undecided)):
            detection, active = self._latest[place], np.flatnonzero(activities[place] > 0.5)
            metadata = {**tags, "confidences": activities[place][active]}
            self._tell(active, detection.energy - detection.interference, detection, metadata)

    def _tell(
        self, active: np.ndarray, powers: np.ndarray, detection: mu.Detection, metadata: Tags
    ) -> None:
        findings = {"powers": powers[active], "noise_variance": detection.noise_variance}
        self.publish("active", frame_pdu(active, **{**metadata, **findings}))


def _decision(
    rule: str, threshold: Any, gains: Any, fraction: Any, count: Any, margin: Any
) -> Callable[[np.ndarray], np.ndarray] | None:
    """None for the blind rule, which needs more than a slot's powers."""
    rules = {
        "above": functools.partial(mu.active_above, threshold=threshold),
        "relative": functools.partial(mu.active_relative, gains=gains, fraction=fraction),
        "largest": functools.partial(mu.active_largest, count=count, margin=margin),
    }
    if (decide := rules.get(checks.choice("rule", rule, ["blind", *rules]))) is None:
        return None
    for name, value in decide.keywords.items():
        if value is None:
            raise ValueError(f"the rule '{rule}' needs {name}")
    return decide
