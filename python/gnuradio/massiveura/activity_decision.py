"""From estimated powers to a list of active users."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import massiveura as mu
from massiveura import checks

from .block import known_settings
from .items import Signalling
from .pdus import frame_pdu
from .stream_block import DetectionBlock, Tags


class activity_decision(DetectionBlock):
    """Decide which columns are active in each slot.

    Args:
        scheme: A scheme, a preset's name, a scheme file or a codebook.
        rule: One of
            "above": the power exceeds `threshold`;
            "relative": the power exceeds `fraction` of the user's known gain in `gains`;
            "largest": the power is among the `count + margin` largest.

    Message ports:
        active: One frame PDU a slot: the active ids, with their estimated gains as `powers`.
    """

    def __init__(
        self,
        scheme: Signalling,
        rule: str = "above",
        threshold: float | None = None,
        gains: ArrayLike | None = None,
        fraction: float = 0.5,
        count: int | None = None,
        margin: int = 0,
    ) -> None:
        super().__init__(scheme)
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
        decide(np.zeros(self._size))  # a bad setting is refused here, not in every slot
        self._settings, self._decide = settings, decide

    def process(self, detection: mu.Detection, tags: Tags) -> None:
        active = self._decide(detection.powers)
        findings = {"powers": detection.powers[active], "noise_variance": detection.noise_variance}
        self.publish("active", frame_pdu(active, **{**tags, **findings}))


def _decision(
    rule: str, threshold: Any, gains: Any, fraction: Any, count: Any, margin: Any
) -> Callable[[np.ndarray], np.ndarray]:
    rules = {
        "above": functools.partial(mu.active_above, threshold=threshold),
        "relative": functools.partial(mu.active_relative, gains=gains, fraction=fraction),
        "largest": functools.partial(mu.active_largest, count=count, margin=margin),
    }
    decide = rules[checks.choice("rule", rule, rules)]
    for name, value in decide.keywords.items():
        if value is None:
            raise ValueError(f"the rule '{rule}' needs {name}")
    return decide
