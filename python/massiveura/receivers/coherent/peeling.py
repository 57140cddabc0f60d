"""The coherent receiver: search, cancel what convinces, and search what is left.

The crowd peels off from its strongest users.
"""

from __future__ import annotations

import logging
import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from massiveura import backend as backends
from massiveura import checks
from massiveura.air.scheme import Scheme
from massiveura.receivers import overload
from massiveura.receivers.coherent import effort, rules
from massiveura.receivers.coherent.canceller import UserTable
from massiveura.receivers.coherent.hypotheses import EXPECTED_USERS, hypotheses, limit_snr
from massiveura.receivers.coherent.joint_fit import JointFit
from massiveura.receivers.coherent.search import PathSearch, payloads_of
from massiveura.receivers.coherent.shortlist import shortlists
from massiveura.receivers.result import DecodeResult, silent_slots_warning
from massiveura.receivers.settings import ReceiverSettings

# They bound the paths' memory, unless `max_paths` asks for more. Live frames run side by side.
_DEFAULT_BYTES, _LIVE_BYTES = 1 << 30, 1 << 27
# Chosen: where so many all last, one who does not is unlikely, and would be a small share of them.
_MANY_USERS = 30
_SURE_NATS = -math.log(rules.LONE_USERS)
# Their prior where no other sign shows them. Tuned: about as keen as a search by energies alone.
_FLEETING_BESIDE_FOREIGN = 10.0

_log = logging.getLogger(__name__)


def receive_coherent(
    scheme: Scheme, samples: np.ndarray, settings: ReceiverSettings
) -> DecodeResult:
    """Path search and cancellation: for a channel that lasts over many slots."""
    with backends.single_threaded_blas():
        frame = Peeling(scheme, samples, settings)
        frame.peel(frame.probe())
        return frame.result()


class Peers(NamedTuple):
    """Sure users of a frame, with figures of `UserTable`: others like them are to be expected."""

    turns: np.ndarray = np.empty(0)
    memories: np.ndarray = np.empty(0)
    snrs: np.ndarray = np.empty(0)


_NO_PEERS = Peers()


class Peeling:
    """One frame on its way to being explained. `peers` have been taken out of it already.

    If it `is_beside_foreign`, the residual's signs of a crowd, of fading and of echoes say nothing.
    """

    def __init__(
        self,
        scheme: Scheme,
        samples: np.ndarray,
        settings: ReceiverSettings,
        peers: Peers = _NO_PEERS,
        is_beside_foreign: bool = False,
    ) -> None:
        self._scheme, self._settings, self._peers = scheme, settings, peers
        self._is_beside_foreign = is_beside_foreign
        self._crowd_share = min(EXPECTED_USERS / scheme.codebook.size, rules.MOST_CROWD_SHARE)
        self._fit = JointFit(scheme, samples, self._crowd_share, settings)
        self._fit.finds_echoes |= is_beside_foreign
        self._search = settings.kernels.pick(PathSearch)(scheme, settings.thread_count)
        self._limit = limit_snr(scheme.slots, scheme.payload_bits, self._fit.antennas, 1.0)
        self._head_start = effort.head_start(scheme.tree_code.fresh_bits, self._fit.antennas)
        path_bytes = 16 * (self._fit.antennas + 16) + 8 * scheme.slots
        most_bytes = _LIVE_BYTES if settings.deadline.seconds_left < math.inf else _DEFAULT_BYTES
        self._most_width = settings.max_paths or min(effort.MAX_PATHS, most_bytes // path_bytes)
        checks.fits_in_memory("the search", self._most_width * path_bytes, "lower max_paths")
        self._width = self._widest = min(effort.FIRST_WIDTH, self._most_width)
        self._rounds = 0
        self._path_seconds = 0.0  # what the last search took, over its width
        self._surveyed: tuple[UserTable, effort.Outlook] | None = None
        self._is_last_look = False  # whether all seemed explained when the last search began
        self._refused = 0  # paths of the last search that were fitted in vain
        self._fleeting = 0  # those of them that convinced, but do not last

    def probe(self, glance: bool = False) -> int:
        """Search once, and cancel what convinces. Returns how many users that were.

        A `glance` only has to show whether anybody lasts. Amid users who do not, it gives no
        credit for loud columns, which would lead it to the end of the frame.
        """
        if not self._fit.live.any():
            return 0
        self._rounds += 1
        is_easy = self._widest == effort.FIRST_WIDTH and self._fit.count >= _MANY_USERS
        self._is_last_look = is_easy and not (self._outlook().crowd or self.is_masked())
        paths = self._likely_paths(self._width, *self._expected_others(glance))
        added = self._admit(paths)
        return added if self._may_defer_refit(added) else self._fit.settle()

    def seems_empty(self) -> bool:
        """Whether there is no sign of anybody, whatever the fading. It cancels nothing."""
        if not self._fit.live.any() or self.has_fleeting_users():
            return False
        outlook = self._outlook()
        if outlook.crowd or outlook.is_masked:
            return False
        return not len(
            self._likely_paths(min(rules.EMPTY_WIDTH, self._most_width), rules.EMPTY_FLEETING, 0)
        )

    def peel(self, added: int) -> None:
        """Search until nothing more is to be had. `added` is what `probe` returned."""
        while True:
            if self._may_hold_echoes(added):
                added += self._fit.cancel_echoes()
            if self._rounds >= self._settings.max_rounds or self._fit.is_full:
                break
            if (width := self._next_width(added)) is None:
                break
            if width > self._widest and not self._fit.finds_echoes:
                self._fit.cancel_echoes()  # near the limit, faint ones count too
            self._width, self._widest = width, max(width, self._widest)
            added = self.probe()
        self._fit.settle()

    def widen(self) -> int:
        """`probe` as widely as is allowed, unless that was done: the frame may show no need to."""
        seconds = self._path_seconds * self._most_width
        if self._widest == self._most_width or not self._settings.deadline.allows(seconds):
            return 0
        self._width = self._widest = self._most_width
        return self.probe()

    def has_fleeting_users(self) -> bool:
        """Whether the residual shows users whose fading changes from slot to slot."""
        return self.has_fleeting_paths() or self._fit.noise.flicker > rules.FLICKER_DEVIATIONS

    def has_fleeting_paths(self) -> bool:
        """Whether the last search found any such user."""
        return self._fleeting > 0

    def has_looked_for_anybody(self) -> bool:
        """Whether the last search was as keen on users who do not last, and showed nobody."""
        return self._is_last_look and not self._refused

    def is_masked(self) -> bool:
        """Whether the residual holds something far above the limit, which no search explained."""
        return self._outlook().is_masked

    def holds_fading_users(self) -> bool:
        """Whether some held users barely last, and so have used up many dimensions."""
        return bool(np.any(self._fit.users.memories <= rules.FADING_MEMORY))

    def users_left(self) -> float:
        """About how many are there, and not held."""
        outlook = self._outlook()
        return max(outlook.crowd, effort.users_missed(outlook.ratios, self._widest), self._fleeting)

    def sure_users(self) -> Peers:
        users = self._fit.users
        is_sure = users.evidence > _SURE_NATS
        return Peers(users.turns[is_sure], users.memories[is_sure], users.snrs[is_sure])

    def residual(self) -> np.ndarray:
        """What the held users leave, in the units of the samples."""
        return self._fit.residual()

    def result(self) -> DecodeResult:
        """The held users that are likelier right than wrong."""
        settings, users = self._settings, self._fit.users
        if not self._fit.live.any():
            _log.debug("the frame is silent")
            return DecodeResult(settings.backend, settings.noise_variance or 0.0)
        odds, noise = self._odds(), self._fit.power / self._fit.free_share
        warning = self._overload_warning(np.count_nonzero(odds > 0), noise)
        order = np.argsort(-odds, kind="stable")
        bar = overload.CROWD_ODDS if warning else 0
        order = order[odds[order] > bar]
        _log.debug("%d users pass the bar of %g, of those with log odds %s", len(order), bar, odds)
        whitened = users.channels[order]
        channels = self._fit.to_samples(whitened)
        # The whitening's gain toward each user, and the power that the estimate's shrinking lost.
        gains = np.mean(abs(channels) ** 2, axis=1) / np.mean(abs(whitened) ** 2, axis=1)
        unseen = (
            users.uncertainties[order] * self._fit.noise.usual_weight * self._fit.free_share * noise
        )
        return DecodeResult(
            settings.backend,
            settings.noise_variance or noise,
            payloads_of(self._scheme, users.columns[order], settings.backend),
            expit(odds[order]),
            odds[order],
            users.powers[order] * gains + unseen,
            bool(warning),
            warning + silent_slots_warning(~self._fit.live),
            channels,
            users.turns[order] / self._scheme.slot_length,
            users.delays[order],
        )

    def _next_width(self, added: int) -> int | None:
        """A search's time and memory grow with its width, so a deadline bounds that."""
        deadline, outlook = self._settings.deadline, self._outlook()
        rule = effort.next_width_beside_foreign if self._is_beside_foreign else effort.next_width
        width = rule(outlook, added, self._widest, self._most_width)
        if width is None or deadline.allows(self._path_seconds * width):
            return width
        # Half of the time is left for the fits, and for the users that they uncover.
        affordable = int(deadline.seconds_left / 2 / (self._path_seconds or math.inf))
        self._most_width = min(affordable if affordable > 2 * self._widest else self._widest, width)
        width = rule(outlook, added, self._widest, self._most_width)
        return width if width and deadline.allows(self._path_seconds * width) else None

    def _expected_others(self, glance: bool) -> tuple[float, float]:
        """The prior number of users who do not last, and others' share of the columns."""
        if self._is_last_look:
            return EXPECTED_USERS, 0
        if not self._fit.count:
            return 0, 1 if glance and self.has_fleeting_users() else self._crowd_share
        if self._is_beside_foreign:
            return _FLEETING_BESIDE_FOREIGN, self._crowd_share
        # They are only counted, and get a narrow search however wide this one is.
        return effort.FIRST_WIDTH / self._width, self._crowd_share

    def _likely_paths(self, width: int, fleeting: float, crowd_share: float) -> np.ndarray:
        scheme, users, noise = self._scheme, self._fit.users, self._fit.noise
        slots = self._fit.white_slots()
        gains = np.sqrt(noise.weights / noise.usual_weight * scheme.slot_powers)
        turns = np.concatenate([users.turns, self._peers.turns])
        memories = np.concatenate([users.memories, self._peers.memories])
        began = self._settings.deadline.elapsed
        found = self._search.run(
            slots,
            gains,
            hypotheses(scheme, self._fit.antennas, turns, memories, fleeting),
            width,
            effort.margin(width, self._head_start),
            shortlists(scheme.codebook, slots, width),
            crowd_share=crowd_share,
        )
        self._path_seconds = (self._settings.deadline.elapsed - began) / width
        likely = np.asarray(found.columns[found.metrics > rules.WORTH_A_FIT])
        _log.debug("a search of width %d found %d paths that are worth a fit", width, len(likely))
        return likely

    def _admit(self, paths: np.ndarray) -> int:
        held = self._fit.count
        refused = self._fit.admit(paths)
        self._refused = len(refused.columns)
        self._fleeting = np.count_nonzero(np.minimum(refused.evidence, refused.tail_odds) > 0)
        if self._refused:
            _log.debug(
                "of %d paths, those with evidence %s, tail odds %s and memories %s are refused",
                len(paths),
                refused.evidence,
                refused.tail_odds,
                refused.memories,
            )
        return self._fit.count - held

    def _may_defer_refit(self, added: int) -> bool:
        """Whether the next search is narrow, and would find plenty without better fits."""
        if not added or self._widest > effort.FIRST_WIDTH or self._is_beside_foreign:
            return False
        # New users were fitted while the residual fell, so on average halfway. What that leaves,
        # from four directions or more, must not pass for the others.
        misfit = self._fit.stale_share / 2
        if misfit > rules.BEARABLE_SHARE or self._fit.directions[0] < misfit**2 / 4:
            return False
        return effort.is_plentiful(self._outlook(), added, self._widest, self._most_width)

    def _may_hold_echoes(self, added: int) -> bool:
        """Whether the residual shows a sign of them, and is due to be searched for them.

        Beside many users, another search of the tree is the cheaper way to explain that sign.
        """
        fit = self._fit
        is_due = fit.count and fit.is_settled and not (added and fit.count >= _MANY_USERS)
        shows_them = not fit.finds_echoes and fit.directions[1] > rules.ECHO_DEVIATIONS
        return bool(is_due and shows_them) and self._settings.deadline.allows()

    def _outlook(self) -> effort.Outlook:
        if self._surveyed is None or self._surveyed[0] is not self._fit.users:
            self._surveyed = self._fit.users, self._survey()
        return self._surveyed[1]

    def _survey(self) -> effort.Outlook:
        fit, length = self._fit, self._scheme.slot_length
        gain = length * fit.noise.usual_weight * fit.free_share**2 * self._head_start / self._limit
        ratios = gain * fit.users.powers * effort.visibility(fit.users.turns, fit.users.delays)
        power, deviations = fit.directions
        if deviations < rules.SURE_DEVIATIONS:
            return effort.Outlook(ratios)
        # K users of share s give K s^2, and K s is at most 1. More than that is no hidden crowd.
        share = self._limit / length
        is_masked = power > rules.HIDDEN_RATIO * share
        return effort.Outlook(ratios, 0.0 if is_masked else power / share**2, is_masked)

    def _odds(self) -> np.ndarray:
        """The log odds of each held user. Only other sure users of like SNR vouch for it."""
        users = self._fit.users
        is_sure = users.evidence > _SURE_NATS
        sure = np.sort(np.concatenate([users.snrs[is_sure], self._peers.snrs]))
        near, far = (
            np.searchsorted(sure, users.snrs * ratio) - np.searchsorted(sure, users.snrs / ratio)
            for ratio in (rules.PEER_RATIO, rules.FAR_RATIO)
        )
        near, far = near - is_sure, far - is_sure
        # In another system's signal, or in what cancelling leaves of a far stronger user, a path
        # finds more than it would in noise.
        outlook = self._outlook()
        strongest = max(users.snrs.max(initial=0), sure.max(initial=0))
        is_dwarfed = users.snrs * rules.DWARFING_RATIO < strongest
        is_suspect = is_dwarfed | (outlook.is_masked or self.has_fleeting_users())
        left = np.maximum(outlook.crowd, EXPECTED_USERS * is_suspect)
        prior = (near / 2 + rules.FAR_PEER * far + rules.LONE_USERS) / (
            1 + left / (far + rules.FAR_PEER)
        )
        exists = users.evidence + np.log(prior)
        return -np.logaddexp(-exists, -users.tail_odds)

    def _overload_warning(self, decoded: int, noise: float) -> list[str]:
        outlook, told, left = self._outlook(), self._settings.noise_variance, self.users_left()
        if overload.is_overloaded(left, decoded) or self._fit.is_full:
            return [overload.overload_warning(left, decoded)]
        if told and noise > 2 * told and not outlook.is_masked:
            return [overload.UNEXPLAINED_POWER_WARNING]
        return []
