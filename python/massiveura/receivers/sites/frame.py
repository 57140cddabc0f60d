"""The way in for a frame whose antennas stand at several sites."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit

from massiveura import backend as backends
from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.receivers import overload
from massiveura.receivers.auto import receive_auto, receive_quiet
from massiveura.receivers.coherent.peeling import receive_coherent
from massiveura.receivers.covariance.frame import receive_list
from massiveura.receivers.result import DecodeResult, silent_slots_warning
from massiveura.receivers.settings import Receiver, ReceiverSettings
from massiveura.receivers.sites.cooperation import Cooperation
from massiveura.receivers.sites.fleeting import FleetingUsers
from massiveura.receivers.sites.lasting import LastingUsers
from massiveura.receivers.sites.views import Finding, View
from massiveura.receivers.table import find_receiver, run_receiver
from massiveura.sites import site_antennas

_LASTING_ODDS = 1.0  # if only noise is left; chosen: the best of several views flatters a message


def receive_at_sites(
    scheme: Scheme, samples: np.ndarray, settings: ReceiverSettings
) -> DecodeResult:
    """The receiver that `settings` name, for antennas that stand at their `sites`."""
    assert settings.sites is not None
    groups = site_antennas(settings.sites, samples.shape[1])
    receiver, settings = find_receiver(settings.receiver), replace(settings, sites=None)
    scaled, peak = checks.unit_peak("samples", samples)
    if len(groups) == 1 or not scaled.any():
        result = run_receiver(receiver, scheme, samples, settings)
        return replace(result, site_powers=np.outer(result.powers, np.ones(len(groups))))

    # Each site has a radio of its own, at any gain.
    shares = np.array([len(group) for group in groups]) / samples.shape[1]
    powers = np.mean(abs(scaled) ** 2, axis=0)
    groups = [group[powers[group] > 0] for group in groups]
    levels = np.array([powers[group].sum() / max(len(group), 1) for group in groups])
    live, amplitudes = np.flatnonzero(levels), np.ones(samples.shape[1])
    for site in live:
        amplitudes[groups[site]] = levels[site] ** 0.5
    levelled = (scaled / amplitudes).astype(np.complex64)
    blind = replace(settings, noise_variance=None, user_power=None)
    frame = Cooperation(scheme, len(live), blind)
    with backends.single_threaded_blas():
        result, noises = _decode(
            frame, receiver, scheme, levelled, [groups[n] for n in live], blind
        )

    result = result.select(np.argsort(-result.scores, kind="stable"))
    site_powers, levels = np.zeros((len(result.payloads), len(groups))), levels * peak**2
    if result.payloads:
        site_powers[:, live] = result.site_powers * levels[live]
        result = replace(result, channels=(result.channels * (amplitudes * peak)).astype("F"))
    warnings = [overload.site_warning(live[np.argmax(frame.lefts)])] * frame.is_overloaded
    return replace(
        result,
        noise_variance=settings.noise_variance or float(noises @ (levels * shares)[live]),
        powers=site_powers @ shares,
        overloaded=frame.is_overloaded,
        warnings=warnings + silent_slots_warning(~levelled.reshape(scheme.slots, -1).any(axis=1)),
        site_powers=site_powers,
    )


def _decode(
    frame: Cooperation,
    receiver: Receiver,
    scheme: Scheme,
    samples: np.ndarray,
    groups: list[np.ndarray],
    settings: ReceiverSettings,
) -> tuple[DecodeResult, np.ndarray]:
    """The messages, and each site's noise.

    Users who last come first. Any other receiver starts with each site alone, and with all as one.
    """
    lasting = LastingUsers(scheme, samples, groups)
    views = list(dict.fromkeys([*lasting.views(1), *lasting.views(len(groups))]))

    def alone(view: View, settings: ReceiverSettings) -> Finding:
        antennas = np.concatenate([groups[site] for site in view])
        result = run_receiver(receiver, scheme, lasting.residual[:, antennas], settings)
        return Finding(result, math.inf if result.overloaded else 0)

    if receiver is receive_quiet:
        frame.search(alone, views, settings.max_paths)
        if not any(finding.result.payloads for finding in frame.findings.values()):
            return frame.found, lasting.noises
        receiver = receive_auto
        frame.findings.clear()
    if receiver in (receive_auto, receive_coherent):
        frame.run(lasting)
        bar = frame.last_bar() if lasting.shows_fleeting_users else frame.last_bar(_LASTING_ODDS)
        lasting.hold(frame.take(bar)[0], [])
        if receiver is receive_coherent or (frame.count and not lasting.shows_fleeting_users):
            result = replace(frame.found, site_powers=lasting.powers, channels=lasting.channels)
            return result, lasting.noises
        if not frame.count:
            frame.findings.clear()  # so that the list receiver has its look, whatever the time
        receiver = receive_list

    frame.search(alone, views, settings.max_paths)
    if receiver is receive_list:  # by itself, it can tell strong users' distortion from a crowd
        frame.explained = {view for view in views if not frame.findings[view].left}
    doubtful = frame.take(frame.sure if receiver is receive_list else None)[1]
    if not (frame.count or doubtful):
        return frame.found, lasting.noises
    fleeting, trusted = FleetingUsers(scheme, lasting.residual, groups, settings), frame.count
    fleeting.hold(frame.found, doubtful)
    if receiver is receive_list:
        frame.run(fleeting)
        # A wrong tail that convinced amid a crowd shows now, and the right one may be found.
        is_sure = np.append(np.ones(trusted, bool), fleeting.review(trusted) > frame.sure)
        if not is_sure.all() and settings.deadline.allows():
            frame.keep(is_sure)
            fleeting.keep(is_sure)
            frame.run(fleeting)
        fleeting.hold(*frame.take(frame.last_bar()))
    result, more = frame.found, [(0, frame.count - len(lasting.powers)), (0, 0)]
    # Paths through distortion explain it away once they are held, so a review can only lower odds.
    odds = np.minimum(fleeting.review(trusted), result.scores[trusted:])
    result = replace(
        result,
        scores=np.append(result.scores[:trusted], odds),
        confidences=np.append(result.confidences[:trusted], expit(odds)),
        site_powers=fleeting.powers + np.pad(lasting.powers, more),
        channels=np.pad(lasting.channels, more, constant_values=np.nan),
    )
    return result.select(
        np.append(np.ones(trusted, bool), odds > frame.last_bar())
    ), fleeting.noises
