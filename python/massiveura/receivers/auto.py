"""The default receiver, which finds out by itself how long each user's channel lasts.

Users whose channel lasts are decoded coherently and cancelled. If anything is left, or nobody
lasts, the list receiver takes the rest. Where its users may have hidden weaker ones, they are
projected out of each slot, and the coherent receiver looks once more.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from massiveura import backend as backends
from massiveura.air.scheme import Scheme
from massiveura.receivers.coherent.peeling import Peeling
from massiveura.receivers.covariance.frame import receive_list
from massiveura.receivers.result import DecodeResult, united
from massiveura.receivers.settings import ReceiverSettings

# Chosen: on more antennas, the list receiver finds weak users who do not last, whom the coherent
# one's usual look for them misses. Its keenest look comes within about 1 dB.
_FEW_ANTENNAS = 16
# Users for each symbol of the frame. Each one that is cancelled takes a dimension from all others,
# so a crowd's residual hides users and shows false ones. Tuned on schemes of one to six slots.
_CROWDED = 0.15
_SHORT = 500  # symbols, tuned likewise: with fewer, a crowd may leave no sign, so one is assumed
_WORTH_PROJECTING = 2.0  # the gain in SNR; chosen: the first search finds some users 3 dB down

_log = logging.getLogger(__name__)


def receive_auto(scheme: Scheme, samples: np.ndarray, settings: ReceiverSettings) -> DecodeResult:
    """The coherent receiver and the list receiver, each for the users that it suits."""
    with backends.single_threaded_blas():
        frame = Peeling(scheme, samples, settings)
        added = frame.probe(glance=True)
        # Where nobody seems to last, the list receiver may spare the wide searches.
        whole = None if added else receive_list(scheme, samples, settings)
        if whole is not None and whole.payloads and not whole.overloaded:
            return _with_hidden_users(scheme, samples, whole, settings)
        frame.peel(added or (frame.has_fleeting_users() and frame.probe()))
        lasting = frame.result()
        if whole is not None and not lasting.payloads:
            return lasting if lasting.overloaded and not whole.payloads else whole
        (symbols, antennas), count = samples.shape, len(lasting.payloads)
        crowd = _CROWDED * symbols if symbols >= _SHORT else 0
        may_harm = count >= crowd or frame.holds_fading_users() or frame.is_masked()
        is_unexplained = may_harm or lasting.overloaded or frame.has_fleeting_users() or not count
        is_unexplained |= antennas > _FEW_ANTENNAS and not frame.has_looked_for_anybody()
        _log.debug("%d users last; signs of others: %s", count, is_unexplained)
        if not is_unexplained or not settings.deadline.allows():
            return lasting
        residual = frame.residual()
        rest = receive_list(scheme, residual, settings)
        rest = _with_hidden_users(scheme, residual, rest, settings)
        result = united([lasting, rest], antennas, summary=rest if rest.payloads else lasting)
        if not (may_harm or rest.payloads or rest.overloaded) or not settings.deadline.allows():
            return result
        # Cancelling may have cost the other users more than it gave them.
        whole = whole or receive_list(scheme, samples, settings)
        if len(whole.payloads) >= max(count, crowd):
            result = lasting
        is_better = len(whole.payloads) >= len(result.payloads)
        return united([result, whole], antennas, summary=whole if is_better else result)


def receive_quiet(scheme: Scheme, samples: np.ndarray, settings: ReceiverSettings) -> DecodeResult:
    """`receive_auto` for a frame that has the power of noise alone: one search must show somebody.

    That search misses a tenth of the lone users whom the list receiver just decodes. On a few
    antennas, such a user raises the power enough in all but a few percent of its frames.
    """
    if samples.shape[1] <= _FEW_ANTENNAS:
        with backends.single_threaded_blas():
            frame = Peeling(scheme, samples, settings)
            if frame.seems_empty():
                _log.debug("the frame has the power of noise, and one search shows nobody")
                return frame.result()
    return receive_auto(scheme, samples, settings)


def receive_beside_foreign(
    scheme: Scheme, samples: np.ndarray, settings: ReceiverSettings
) -> DecodeResult:
    """`receive_auto` for a frame whose signs of other users may all be a foreign signal's.

    Only a path through the tree code then counts as one.
    """
    with backends.single_threaded_blas():
        frame = Peeling(scheme, samples, settings, is_beside_foreign=True)
        frame.peel(frame.probe())
        if not (frame.has_fleeting_paths() and settings.deadline.allows()):
            return frame.result()
    return receive_auto(scheme, samples, settings)


def _with_hidden_users(
    scheme: Scheme, samples: np.ndarray, listed: DecodeResult, settings: ReceiverSettings
) -> DecodeResult:
    """Add the lasting users that show once the `listed` ones are projected out of each slot.

    That leaves a share k = 1 - K / L of every other user's amplitude, and of the noise's power.
    """
    kept = 1 - len(listed.payloads) / scheme.slot_length
    noise = listed.noise_variance
    if listed.overloaded or (noise + listed.powers.sum()) * kept <= _WORTH_PROJECTING * noise:
        return listed
    if not settings.deadline.allows():
        return listed
    sent = scheme.encode(listed.payloads).reshape(-1, scheme.slots, scheme.slot_length)
    bases = np.linalg.qr(sent.transpose(1, 2, 0))[0]
    slots = samples.reshape(scheme.slots, scheme.slot_length, -1)
    rest = slots - bases @ (bases.conj().transpose(0, 2, 1) @ slots)
    frame = Peeling(scheme, rest.reshape(samples.shape), replace(settings, noise_variance=None))
    if not (added := frame.probe()):
        return listed
    frame.peel(added)
    hidden = frame.result()
    hidden = replace(hidden, powers=hidden.powers / kept**2, channels=hidden.channels / kept)
    return united([listed, hidden], samples.shape[1], summary=listed)
