"""Pilots at several sites: each site detects by itself, and then they pool their evidence."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.special import logit

from massiveura.air.pilots import Pilots
from massiveura.detectors.activity import LEAKAGE
from massiveura.detectors.mixture import deviance
from massiveura.detectors.profiles import SiteOutput, pooled_activity
from massiveura.radio.frames.detecting import MOST_SURE, PilotStage, RunUsers
from massiveura.radio.frames.stage import Shortcut
from massiveura.receivers.settings import ReceiverSettings
from massiveura.sites import site_antennas

_TOGETHER = 2.0  # times the scatter of fading alone; chosen: powers then differ by a few decibels


class SitePilotStage(PilotStage):
    def find(self, symbols: np.ndarray, settings: ReceiverSettings, shortcut: Shortcut) -> RunUsers:
        assert settings.sites is not None
        book, antennas = self.format.codebook, symbols.shape[1]
        groups = site_antennas(settings.sites, antennas)
        blind = replace(settings, noise_variance=None)
        heard = [group[symbols[:, group].any(axis=0)] for group in groups]
        live = [site for site, group in enumerate(heard) if len(group)]
        whole = super().find(symbols, settings, shortcut)
        if len(groups) == 1 or not live:
            return replace(whole, site_powers=np.outer(whole.powers, np.ones(len(groups))))
        find = super().find
        runs = [find(symbols.take(heard[site], axis=1), blind, shortcut) for site in live]
        output, noises = self._output(runs), np.array([run.noise_variance for run in runs])
        energy, interference = (field.reshape(-1, len(live)) for field in output[:2])
        snrs, counts = np.maximum(energy - interference, 0), output.antennas.max(axis=0)

        users = Pilots.users(whole.payloads)
        if _stand_together(energy[users], interference[users], counts):
            result = whole
        else:
            found = np.unique(np.concatenate([Pilots.users(run.payloads) for run in runs]))
            activity = pooled_activity(output, snrs[found]).ravel()
            # Where a site has doubts of its own, only its own checks can tell a user from a stray.
            is_clear = np.array([run.is_plain for run in runs]) & (counts > 1)
            is_admitted = is_clear[snrs.argmax(axis=1)]
            is_admitted[found] = True
            users = np.flatnonzero(is_admitted & (activity > 0.5))
            confidences = np.minimum(activity[users].astype(float), MOST_SURE)
            shares = np.array([len(groups[site]) for site in live]) / antennas
            result = RunUsers(
                settings.backend,
                settings.noise_variance or float(noises @ shares),
                Pilots.payloads(users.tolist()),
                confidences,
                logit(confidences),
                snrs[users] @ (noises * shares),
                overloaded=any(run.overloaded for run in runs),
                estimates=(activity * (snrs @ (noises * shares))).reshape(-1, book.size),
                is_plain=all(run.is_plain for run in runs),
            ).completed(antennas)
        site_powers = np.zeros((len(users), len(groups)))
        site_powers[:, live] = snrs[users] * noises
        return replace(result, site_powers=site_powers)

    def _output(self, runs: list[RunUsers]) -> SiteOutput:
        """The sites' soft output, each over its own noise."""
        book, sites = self.format.codebook, []
        for run in runs:
            scale = run.unit * book.column_powers / run.noise_variance
            powers, energy, interference = (
                np.array([getattr(each, name) for each in run.detections]) * scale
                for name in ("powers", "energy", "interference")
            )
            leakage = LEAKAGE * math.log(book.size + 1) * powers.sum(axis=1, keepdims=True)
            is_heard = energy.any(axis=1)
            interference += leakage / book.length + ~is_heard[:, None]
            antennas = np.array([each.antennas for each in run.detections]) * is_heard
            sites.append((energy, interference, np.median(interference, axis=1), antennas))
        return SiteOutput.of(sites)


def _stand_together(energy: np.ndarray, interference: np.ndarray, antennas: np.ndarray) -> bool:
    """Whether the (users, sites) soft output fits one SNR at all sites, for the usual user.

    Twice the sum of the sites' deviances then has as many degrees of freedom as sites, less one.
    """
    if not (len(energy) and antennas.any()):
        return False
    snrs = np.average(energy - interference, 1, antennas / interference**2, keepdims=True)
    ratios = np.maximum(energy / (interference + np.maximum(snrs, 0)), np.finfo("f").tiny)
    return bool(np.median(2 * deviance(ratios) @ antennas) < _TOGETHER * (len(antennas) - 1))
