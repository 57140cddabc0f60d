"""Users whose channel lasts: one site decodes them, and all sites cancel them.

With their waveforms as the unit rows of X, the fit is approximate message passing:

    Z = H + conj(X) R,        H = w Z,        R = Y - X^T H + b R

`w` shrinks a user's channel at each site by how clearly it shows there, so a site spends no
dimensions on users that it does not hear. `b` is the share that it does spend. With that term, R
holds the other users at their full amplitude, in noise that is Gaussian.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from massiveura.air.scheme import Scheme
from massiveura.receivers.coherent import effort, rules
from massiveura.receivers.coherent.hypotheses import limit_snr
from massiveura.receivers.coherent.peeling import Peeling, Peers
from massiveura.receivers.coherent.user_fit import waveform
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings
from massiveura.receivers.sites.views import Finding, View, views_of

_WIDER = (9_000, 24_000, 100_000, effort.MAX_PATHS)  # tuned for time, on L100 at 16 sites
_MOST_STEPS = 20  # chosen: a frame without noise reaches the whitening's floor by then
_SETTLED = 0.03  # of the residual's power; derived: another step then gains under 0.05 dB
_STRONG = 1e4  # a user's energy over the noise; derived: an error of 0.01 then leaves 3 nats
_NUDGE, _LONGEST_STEP = 1e-4, 0.005  # derived: small beside the lobe of a turn, which is 1 / slots
_SNRS = np.array([0, *np.exp2(np.arange(-1, 36))])  # chosen: finer levels shrink no better
_LEARNING_STEPS = 4  # chosen: the shares of those levels then move little


class LastingUsers:
    """Of (frame length, antennas) `samples`, in which each site has the antennas of one `group`.

    Attributes:
        residual: What the users leave.
        channels: Theirs, as (users, antennas).
        powers: Theirs, as (users, sites).
        noises: What is left at each site.
        shows_fleeting_users: Whether any search met users whose fading is redrawn each slot.
    """

    plenty = 0.1  # tuned on L100 at 16 sites, with 200 to 2000 users

    def __init__(self, scheme: Scheme, samples: np.ndarray, groups: list[np.ndarray]) -> None:
        self._scheme, self._samples, self._groups = scheme, samples, groups
        self._sizes = np.array([len(group) for group in groups])
        self._members = np.zeros((samples.shape[1], len(groups)), np.float32)
        for site, group in enumerate(groups):
            self._members[group, site] = 1
        self._columns: list[np.ndarray] = []
        self._offsets = np.empty((0, 2))  # each user's turn and delay
        self._sent = np.empty((0, len(samples)), np.complex64)
        self._fitted = self.channels = np.empty((0, samples.shape[1]), np.complex64)
        self.residual = self._noisy = samples
        self.powers = np.empty((0, len(groups)))
        self.noises = self._site_means(samples).mean(axis=0)
        self.shows_fleeting_users = False
        self._peers = Peers()
        self._met = [self._peers]  # by views that run side by side, and must not sway each other

    @property
    def widths(self) -> Iterator[int]:
        """Fewer steps where the users seem not to last, as the list receiver then does better."""
        yield effort.FIRST_WIDTH
        if not self.shows_fleeting_users:
            yield from _WIDER
        elif len(self._peers.memories):
            is_fading = np.median(self._peers.memories) <= rules.FADING_MEMORY
            yield from _WIDER[:1] if is_fading else _WIDER

    def has_missed_at_all_sites(self, width: int) -> bool:
        """As one array would judge it, by the users whom all sites show better than any few do."""
        scheme, snrs = self._scheme, self.powers / np.maximum(self.noises, rules.WHITENING_FLOOR)
        ranked, size = -np.sort(-snrs, axis=1), self._sizes.mean()
        ratios = [
            scheme.slot_length
            * ranked[:, :count].mean(axis=1)
            / limit_snr(scheme.slots, scheme.payload_bits, round(count * size), 1.0)
            for count in (1, max(len(self._groups) // 4, 1), len(self._groups))
        ]
        is_spread = np.argmax(ratios[::-1], axis=0) == 0
        few = max(effort.FEW_MISSED, effort.FEW_MISSED_SHARE * len(snrs))
        # One array widens in longer steps, and must not get further than this does.
        reached = _WIDER[0] if width == _WIDER[1] else width
        return effort.users_missed(ratios[-1][is_spread], reached) > few

    def views(self, size: int) -> list[View]:
        return views_of(size, self.powers)

    def decode(self, view: View, settings: ReceiverSettings) -> Finding:
        """The users that these sites show together, beside those that are held."""
        antennas = np.concatenate([self._groups[site] for site in view])
        frame = Peeling(self._scheme, self._noisy[:, antennas], settings, self._peers)
        frame.peel(frame.probe(glance=True))
        # A few sites leave it to the next round, in which all have cancelled what it added.
        if (added := frame.widen()) and len(view) == len(self._groups):
            frame.peel(added)
        if frame.has_fleeting_users() or frame.holds_fading_users() or frame.is_masked():
            self.shows_fleeting_users = True
        self._met.append(frame.sure_users())
        return Finding(frame.result(), frame.users_left())

    def hold(self, found: DecodeResult, doubtful: list[bytes]) -> None:
        """Take the `found` users out at all sites, and fit those before them again."""
        if not found.payloads:
            return
        self._peers = Peers(*map(np.concatenate, zip(*self._met, strict=True)))
        turns = found.carrier_offsets * self._scheme.slot_length
        self._columns += list(self._scheme.columns(found.payloads))
        self._offsets = np.vstack([self._offsets, np.column_stack([turns, found.delays])])
        new = range(len(self._sent), len(self._columns))
        self._sent = np.vstack([self._sent, *map(self._waveform, new)])
        self._fitted = np.pad(self._fitted, [(0, len(new)), (0, 0)])
        for _ in range(_MOST_STEPS):
            before = self._site_means(self._noisy).mean(axis=0)
            noises = np.maximum(before, rules.WHITENING_FLOOR)
            self._refine_offsets(noises)
            self._step(noises)
            if (self._site_means(self._noisy).mean(axis=0) >= (1 - _SETTLED) * before).all():
                break

    def _step(self, noises: np.ndarray) -> None:
        length = len(self._samples)
        seen = self._fitted + (self._sent @ self._noisy.conj()).conj()
        energies = self._site_means(seen)
        shrinking, dimensions = _shrinking(energies / noises, self._sizes)
        spent = np.minimum(dimensions.sum(axis=0) / length, 1 - rules.LEAST_FREE_SHARE)
        self._fitted = seen * (shrinking.astype(np.float32) @ self._members.T)
        self.residual = self._samples - self._sent.T @ self._fitted
        self._noisy = self.residual + self._noisy * (self._members @ spent.astype(np.float32))
        self.channels = seen / np.float32(length**0.5)
        self.powers = np.maximum(energies - noises, 0) / length
        self.noises = self._site_means(self.residual).mean(axis=0) / (1 - spent)

    def _refine_offsets(self, noises: np.ndarray) -> None:
        """A Gauss-Newton step of the strong users' turns and delays, by what all sites leave."""
        weighted = self._fitted.conj() * (self._members @ (1 / noises).astype(np.float32))
        energies = np.sum(weighted * self._fitted, axis=1).real
        for user in np.flatnonzero(energies > _STRONG):
            left, old = self._noisy @ weighted[user], self._sent[user].copy()
            slopes = np.array([self._waveform(user, step) - old for step in _NUDGE * np.eye(2)])
            pulls = (slopes.conj() @ left).real / np.sum(abs(slopes) ** 2, axis=1) / energies[user]
            self._offsets[user] += np.clip(_NUDGE * pulls, -_LONGEST_STEP, _LONGEST_STEP)
            self._sent[user] = self._waveform(user)
            self._noisy = self._noisy - np.outer(self._sent[user] - old, self._fitted[user])

    def _waveform(self, user: int, step: np.ndarray | float = 0) -> np.ndarray:
        slots = waveform(self._scheme, self._columns[user], *(self._offsets[user] + step))
        return slots.ravel() * np.float32(slots.size**-0.5)

    def _site_means(self, rows: np.ndarray) -> np.ndarray:
        """Each row's power at one antenna of each site."""
        return np.asarray((rows.real**2 + rows.imag**2) @ self._members / self._sizes)


def _shrinking(energies: np.ndarray, antennas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean of w = snr / (1 + snr), and the dimensions that so shrinking spends.

    `energies` e are (users, sites), over the noise. On M antennas, each is Gamma distributed with
    shape M and mean 1 + snr. The prior of the SNRs is learned. A user spends E[w] + e Var[w].
    """
    snrs = _SNRS[: np.searchsorted(_SNRS, energies.max()) + 1]
    weights = snrs / (1 + snrs)
    logs = -antennas[:, None] * (energies[..., None] / (1 + snrs) + np.log1p(snrs))
    posterior = likelihoods = np.exp(logs - logs.max(axis=2, keepdims=True))
    for _ in range(_LEARNING_STEPS):
        posterior = likelihoods * (posterior.mean(axis=0) + 1 / len(energies) / len(snrs))
        posterior /= posterior.sum(axis=2, keepdims=True)
    mean = posterior @ weights
    return mean, mean + energies * np.sum(posterior * (weights - mean[..., None]) ** 2, axis=2)
