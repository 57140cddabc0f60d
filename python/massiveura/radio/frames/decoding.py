"""The stage behind the synchroniser that decodes messages."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from massiveura.air.scheme import Scheme
from massiveura.radio.frames.known_users import KnownUsers
from massiveura.radio.frames.stage import FrameFormat, Shortcut
from massiveura.radio.waveform import beacon_payload
from massiveura.receivers.auto import receive_beside_foreign, receive_quiet
from massiveura.receivers.decode import receive
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import Receiver, ReceiverSettings

_MAX_USERS = 32  # as pilots; chosen: more cost time, and tracking is at its floor with far fewer
# Of the users' power; derived: what a delay of a quarter of a symbol leaves, with room for echoes.
_UNCANCELLED = 0.25
_FEW_PATHS = 7000  # chosen: finds the strongest users, in bounded time whatever the signal
_BRIEF_PATHS, _BRIEF_ROUNDS = 1000, 1  # chosen: enough for users who stand out of the noise
_TRIAL_ROUNDS = 3  # chosen: a lock needs only the strongest user
_IN_PLACE_OF_AUTO: dict[Shortcut, str | Receiver] = {
    Shortcut.QUIET: receive_quiet,
    Shortcut.BESIDE_FOREIGN: receive_beside_foreign,
    Shortcut.NARROW: "coherent",
}


class MessageStage:
    def __init__(self, scheme: Scheme, has_beacon: bool) -> None:
        self._scheme = scheme
        beacon = scheme.encode([beacon_payload(scheme)]) if has_beacon else None
        self.format = FrameFormat(scheme.codebook, scheme.slots, scheme.tree_code, beacon)

    def find(
        self, symbols: np.ndarray, settings: ReceiverSettings, shortcut: Shortcut
    ) -> DecodeResult:
        return receive(self._scheme, symbols, _shortened(settings, shortcut))

    def known_users(self, result: DecodeResult) -> KnownUsers:
        ranked = [result.payloads[user] for user in np.argsort(result.powers)[::-1]]
        count = min(len(ranked), _MAX_USERS, self.format.slot_length // 2)
        sent = self._scheme.encode(ranked[:count]).reshape(count, self.format.slots, -1)
        others = self._scheme.columns(ranked[count:]) if ranked[count:] else None
        return KnownUsers(
            sent.transpose(1, 0, 2), _UNCANCELLED + len(ranked) / count - 1, 0, others
        )

    def is_plain(self, result: DecodeResult) -> bool:
        return not result.overloaded

    def parts(self, result: DecodeResult) -> list[DecodeResult]:
        return [result]


def _shortened(settings: ReceiverSettings, shortcut: Shortcut) -> ReceiverSettings:
    if Shortcut.TRIAL in shortcut:
        # The default receiver suits any channel, and its confidences are probabilities.
        settings = replace(settings, receiver="auto", noise_variance=None, user_power=None)
        settings = replace(settings, max_paths=_FEW_PATHS, max_rounds=_TRIAL_ROUNDS)
    if Shortcut.BOUNDED in shortcut:
        settings = replace(settings, max_paths=min(settings.max_paths or _FEW_PATHS, _FEW_PATHS))
    if Shortcut.BRIEF in shortcut:
        settings = replace(settings, max_paths=_BRIEF_PATHS, max_rounds=_BRIEF_ROUNDS)
    for flag, receiver in _IN_PLACE_OF_AUTO.items():
        if settings.receiver == "auto" and flag in shortcut:
            settings = replace(settings, receiver=receiver)
    return settings
