"""The table of receivers: the only list of their names.

A receiver is `(scheme, samples, settings) -> DecodeResult`. `samples` is one complex frame of
shape (frame length, antennas), at any scale, and must not be written to.
"""

from __future__ import annotations

import dataclasses
import re
from typing import Any

import numpy as np

from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.receivers.auto import receive_auto
from massiveura.receivers.coherent.peeling import receive_coherent
from massiveura.receivers.covariance.frame import receive_list, receive_threshold
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import SETTING_NAMES, Receiver, ReceiverSettings

RECEIVERS: dict[str, Receiver] = {
    "auto": receive_auto,
    "coherent": receive_coherent,
    "list": receive_list,
    "threshold": receive_threshold,
}

_BUILT_IN = frozenset(RECEIVERS)


def register_receiver(name: str, receiver: Receiver) -> None:
    """Offer a receiver of your own as `name`, wherever this process takes a receiver's name."""
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_-]*", name):
        raise ValueError(f"name must be lower-case letters and digits, not {checks.shown(name)}")
    if name in _BUILT_IN:
        raise ValueError(f"{name!r} is a built-in receiver: choose another name")
    if not callable(receiver):
        raise ValueError("receiver must be a function of (scheme, samples, settings)")
    RECEIVERS[name] = receiver


def receiver_names() -> tuple[str, ...]:
    """The names that `receiver=` takes."""
    return tuple(RECEIVERS)


def find_receiver(receiver: str | Receiver) -> Receiver:
    """The function that a name stands for. A function stands for itself."""
    if callable(receiver):
        return receiver
    return RECEIVERS[checks.choice("receiver", receiver, RECEIVERS)]


def run_receiver(
    receiver: Receiver, scheme: Scheme, samples: np.ndarray, settings: ReceiverSettings
) -> DecodeResult:
    """Its result, checked and completed."""
    result = receiver(scheme, samples, settings)
    if not isinstance(result, DecodeResult):
        raise ValueError(f"a receiver must return a DecodeResult, not {type(result).__name__}")
    return result.completed(samples.shape[1])


def configure(settings: ReceiverSettings | None = None, **changes: Any) -> ReceiverSettings:
    """Return `settings`, or the defaults, with `changes`. Unknown names are refused."""
    for name in changes.keys() - set(SETTING_NAMES):
        raise ValueError(f"there is no setting {name!r}: use one of {', '.join(SETTING_NAMES)}")
    if "receiver" in changes and not callable(changes["receiver"]):
        changes["receiver"] = checks.choice("receiver", changes["receiver"], RECEIVERS)
    return dataclasses.replace(settings, **changes) if settings else ReceiverSettings(**changes)
