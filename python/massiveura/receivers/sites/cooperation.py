"""The rounds in which sites decode together: what any of them finds, all of them hold.

Views grow from single sites to neighbours, and last to all sites. Then the searches widen.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from massiveura import backend as backends
from massiveura.air.scheme import Scheme
from massiveura.receivers.result import DecodeResult, united
from massiveura.receivers.settings import ReceiverSettings
from massiveura.receivers.sites.views import Finding, View, view_sizes, views_of

_HEAD_BITS = 40  # derived: two of 2000 users begin alike once in 500,000 frames
_SURE = 4.0  # nats above the bar; chosen: a wrong tail that is held hides the right one for good
# Shares of the users so far, tuned on L100 at 16 sites with 200 to 2000 users.
_PLENTY = 0.03  # after so many new ones, the same views show more
_WORTH_WIDENING = 0.025  # what views of one size must have gained by their last widening

_log = logging.getLogger(__name__)


class HeardUsers(Protocol):
    """The users of one kind of fading. `widths` are the steps of `max_paths`."""

    widths: Sequence[int]

    @property
    def powers(self) -> np.ndarray: ...

    def decode(self, view: View, settings: ReceiverSettings) -> Finding: ...

    def hold(self, found: DecodeResult, doubtful: list[bytes]) -> None: ...


class Cooperation:
    """The messages of one frame.

    Attributes:
        found: Those so far, in the order in which they were held.
        sure: The log odds at which a message is held at once.
        findings: The latest of each view.
    """

    def __init__(self, scheme: Scheme, sites: int, settings: ReceiverSettings) -> None:
        self._scheme, self._sites, self._settings = scheme, sites, settings
        self._bar = math.log(sites + 1)  # so many views have the false messages of one search
        self.sure = self._bar + _SURE
        self._head = int(np.searchsorted(np.cumsum(scheme.tree_code.fresh_bits), _HEAD_BITS)) + 1
        self._heads: set[bytes] = set()
        self.nothing = DecodeResult(settings.backend)
        self.found: list[DecodeResult] = []
        self.findings: dict[View, Finding] = {}

    @property
    def count(self) -> int:
        return len(self._heads)

    @property
    def payloads(self) -> list[bytes]:
        return [payload for part in self.found for payload in part.payloads]

    def run(self, users: HeardUsers) -> None:
        """Search the views until they give no more."""
        sizes, most = view_sizes(self._sites), self._settings.max_paths or users.widths[-1]
        widths = [width for width in users.widths[:-1] if width < most] + [most]
        for width in widths:
            gains = self._exhaust(users, sizes, width)
            if width > widths[0] or not self.count:
                sizes = [size for size in sizes if gains[size] > _WORTH_WIDENING * self.count]
        users.hold(self.take(self.findings.values(), self._bar)[0], [])

    def search(
        self,
        decode: Callable[[View, ReceiverSettings], Finding],
        views: list[View],
        width: int | None,
    ) -> list[Finding]:
        """Decode the views side by side. Once each site has had a look, a deadline stops that."""
        threads, deadline = self._settings.thread_count, self._settings.deadline
        settings = replace(self._settings, max_paths=width, threads=max(threads // len(views), 1))

        def look(view: View) -> Finding | None:
            is_first = len(view) in (1, self._sites) and view not in self.findings
            return decode(view, settings) if is_first or deadline.allows() else None

        looks = zip(views, backends.parallel_map(look, views, threads), strict=True)
        findings = {view: finding for view, finding in looks if finding}
        self.findings |= findings
        return list(findings.values())

    def take(
        self, findings: Iterable[Finding], bar: float | None = None
    ) -> tuple[DecodeResult, list[bytes]]:
        """Add the new messages whose scores pass `bar`. Returns those, and the other new ones.

        A view that hears a user faintly may get its tail wrong, so only the best of a head counts.
        """
        parts = [replace(each.result, channels=self.nothing.channels) for each in findings]
        result, seen = united([self.nothing, *parts], 0, self.nothing), set(self._heads)
        is_new, is_sure = np.zeros((2, len(result.payloads)), bool)
        heads = map(bytes, self._scheme.columns(result.payloads)[:, : self._head])
        for index, head in enumerate(heads):
            is_new[index] = head not in seen
            seen.add(head)
            if is_new[index] and (bar is None or result.scores[index] > bar):
                is_sure[index] = True
                self._heads.add(head)
        self.found.append(result.select(is_sure))
        return self.found[-1], result.select(is_new & ~is_sure).payloads

    def _exhaust(self, users: HeardUsers, sizes: list[int], width: int) -> dict[int, int]:
        """Search ever larger views, and start over while that pays. Returns each size's gain."""
        gains, step, starts, most = dict.fromkeys(sizes, 0), 0, 1, self.count
        while step < len(sizes):
            size, step = sizes[step], step + 1
            views = views_of(size, users.powers)
            if not (views and self.search(users.decode, views, width)):
                continue
            sure, doubtful = self.take(self.findings.values(), self.sure)
            users.hold(sure, doubtful)
            gains[size] += len(sure.payloads)
            _log.debug(
                "%d views of %d sites, with %d paths each, gave %d more users and %d doubtful ones",
                *(len(views), size, width, len(sure.payloads), len(doubtful)),
            )
            progress = max(len(sure.payloads), self.count + len(doubtful) - most)
            most = max(most, self.count + len(doubtful))
            if progress > _PLENTY * self.count and starts < self._settings.max_rounds:
                step, starts = 0, starts + 1
        return gains
