"""The way in for a frame whose antennas stand at several sites."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from massiveura import backend as backends
from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.receivers import overload
from massiveura.receivers.auto import receive_auto
from massiveura.receivers.coherent.peeling import receive_coherent
from massiveura.receivers.covariance.frame import receive_list
from massiveura.receivers.result import DecodeResult, silent_slots_warning, united
from massiveura.receivers.settings import Receiver, ReceiverSettings
from massiveura.receivers.sites.cooperation import Cooperation
from massiveura.receivers.sites.fleeting import FleetingUsers
from massiveura.receivers.sites.lasting import LastingUsers
from massiveura.receivers.sites.views import Finding, View, views_of
from massiveura.receivers.table import find_receiver, run_receiver
from massiveura.sites import site_antennas


class _Figures(NamedTuple):
    """Of levelled samples: (users, sites), (users, antennas) and (sites)."""

    powers: np.ndarray
    channels: np.ndarray
    noises: np.ndarray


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
    levels = np.array([np.mean(abs(scaled[:, group]) ** 2) for group in groups])
    live, amplitudes = np.flatnonzero(levels), np.ones(samples.shape[1])
    for site in live:
        amplitudes[groups[site]] = levels[site] ** 0.5
    levelled = (scaled / amplitudes).astype(np.complex64)
    blind = replace(settings, noise_variance=None, user_power=None)
    frame = Cooperation(scheme, len(live), blind)
    with backends.single_threaded_blas():
        figures = _decode(frame, receiver, scheme, levelled, [groups[site] for site in live], blind)

    result = united([frame.nothing, *frame.found], 0, frame.nothing)
    places = {payload: row for row, payload in enumerate(frame.payloads)}
    rows = [places[payload] for payload in result.payloads]
    site_powers, levels = np.zeros((len(rows), len(groups))), levels * peak**2
    site_powers[:, live] = figures.powers[rows] * levels[live]
    shares = np.array([len(group) for group in groups]) / samples.shape[1]
    lefts = np.array([frame.findings[site,].left for site in range(len(live))])
    overloaded = overload.is_overloaded(lefts.sum(), len(rows))
    silent = ~levelled.reshape(scheme.slots, -1).any(axis=1)
    return replace(
        result,
        noise_variance=settings.noise_variance or float(figures.noises @ (levels * shares)[live]),
        powers=site_powers @ shares,
        overloaded=overloaded,
        warnings=[overload.site_warning(live[lefts.argmax()])] * overloaded
        + silent_slots_warning(silent),
        channels=(figures.channels[rows] * (amplitudes * peak)).astype(np.complex64),
        site_powers=site_powers,
    )


def _decode(
    frame: Cooperation,
    receiver: Receiver,
    scheme: Scheme,
    samples: np.ndarray,
    groups: list[np.ndarray],
    settings: ReceiverSettings,
) -> _Figures:
    """Users who last come first. Any other receiver starts with each site alone, and with all."""
    lasting = LastingUsers(scheme, samples, groups)
    figures = _Figures(lasting.powers, lasting.channels, lasting.noises)
    if receiver in (receive_auto, receive_coherent):
        frame.run(lasting)
        figures = _Figures(lasting.powers, lasting.channels, lasting.noises)
        is_explained = frame.count and not lasting.shows_fleeting_users
        if receiver is receive_coherent or is_explained:
            return figures
        if not frame.count:
            frame.findings.clear()  # so that the list receiver has its look, whatever the time
        receiver = receive_list

    def alone(view: View, settings: ReceiverSettings) -> Finding:
        antennas = np.concatenate([groups[site] for site in view])
        result = run_receiver(receiver, scheme, lasting.residual[:, antennas], settings)
        return Finding(result, math.inf if result.overloaded else 0)

    nobody = figures.powers[:0]
    views = list(dict.fromkeys(views_of(1, nobody) + views_of(len(groups), nobody)))
    findings = frame.search(alone, views, settings.max_paths)
    frame.take(findings, frame.sure if receiver is receive_list else None)
    if not findings or not any(each.result.payloads or each.left for each in findings):
        return figures
    fleeting = FleetingUsers(scheme, lasting.residual, groups, settings)
    fleeting.hold(replace(frame.nothing, payloads=frame.payloads), [])
    if receiver is receive_list:
        frame.run(fleeting)
    powers, more = fleeting.powers, [(0, frame.count - len(figures.powers)), (0, 0)]
    channels = np.pad(figures.channels, more, constant_values=np.nan)
    return _Figures(powers + np.pad(figures.powers, more), channels, fleeting.noises)
