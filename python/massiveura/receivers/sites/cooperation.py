"""The rounds in which sites decode together: what any of them finds, all of them hold.

Views grow from single sites to neighbours, and last to all sites. Then the searches widen.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Protocol

import numpy as np

from massiveura import backend as backends
from massiveura.air.scheme import Scheme
from massiveura.receivers import overload
from massiveura.receivers.result import DecodeResult, united
from massiveura.receivers.settings import ReceiverSettings
from massiveura.receivers.sites.views import Finding, View, view_sizes

_HEAD_BITS = 40  # derived: two of 2000 users begin alike once in 500,000 frames
_SURE = 5.0  # nats above the bar; chosen: a wrong tail that is held hides the right one for good
# Of the users, that the first widening must gain; later ones cost more. Tuned on L100 at 16 sites.
_WORTH_WIDENING = 0.012

_log = logging.getLogger(__name__)


class HeardUsers(Protocol):
    """The users of one kind of fading.

    `widths` are the steps of `max_paths`. Views that have gained a share `plenty` of the users are
    searched again.
    """

    plenty: float

    @property
    def widths(self) -> Iterable[int]: ...

    def has_missed_at_all_sites(self, width: int) -> bool: ...

    def views(self, size: int) -> list[View]: ...

    def decode(self, view: View, settings: ReceiverSettings) -> Finding: ...

    def hold(self, found: DecodeResult, doubtful: list[bytes]) -> None: ...


class Cooperation:
    """The messages of one frame.

    Attributes:
        sure: The log odds at which a message is held at once.
        findings: The latest of each view.
        explained: The views in which nobody is left, whatever their findings say.
    """

    def __init__(self, scheme: Scheme, sites: int, settings: ReceiverSettings) -> None:
        self._scheme, self._sites, self._settings = scheme, sites, settings
        self._bar = math.log(sites + 1)  # with it, all views give the false messages of one
        self.sure = self._bar + _SURE
        self._head = int(np.searchsorted(np.cumsum(scheme.tree_code.fresh_bits), _HEAD_BITS)) + 1
        self._heads: set[bytes] = set()
        self.nothing = DecodeResult(settings.backend)
        self._found: list[DecodeResult] = []
        self.explained: set[View] = set()
        self.findings: dict[View, Finding] = {}

    @property
    def count(self) -> int:
        return len(self._heads)

    @property
    def found(self) -> DecodeResult:
        """The messages so far, in the order in which they were taken."""
        result = united([self.nothing, *self._found], 0, self.nothing)
        places = {payload: place for place, payload in enumerate(result.payloads)}
        return result.select([places[each] for part in self._found for each in part.payloads])

    def last_bar(self, least: float = overload.CROWD_ODDS) -> float:
        """The log odds that a message needs in the end. Many others vouch for it."""
        crowd = overload.CROWD_ODDS * self.is_overloaded
        return max(self._bar - math.log1p(self.count), least, crowd)

    @property
    def lefts(self) -> list[float]:
        """About how many more users each site shows."""
        views = [(site,) for site in range(self._sites)]
        return [0 if view in self.explained else self.findings[view].left for view in views]

    @property
    def is_overloaded(self) -> bool:
        return overload.is_overloaded(sum(self.lefts), self.count)

    def run(self, users: HeardUsers) -> None:
        """Search the views until they give no more."""
        sizes, most = view_sizes(self._sites), self._settings.max_paths or math.inf
        for step, width in enumerate(users.widths):
            gains = self._exhaust(users, sizes, int(min(width, most)))
            # The first widening needs only a sign of users, and so does the next, until one shows.
            least = _WORTH_WIDENING * step * self.count
            shown = {len(view) for view, finding in self.findings.items() if finding.left >= 1}
            is_blind = step <= (0 if self.count else 1)
            sizes = [size for size in sizes if gains[size] > least or (is_blind and size in shown)]
            if self._sites not in sizes and users.has_missed_at_all_sites(width):
                sizes.append(self._sites)
            if width >= most:
                break

    def search(
        self,
        decode: Callable[[View, ReceiverSettings], Finding],
        views: list[View],
        width: int | None,
    ) -> bool:
        """Decode the views side by side. Returns whether the deadline allowed any.

        It always allows the first look at each site, and at all together.
        """
        threads, deadline = self._settings.thread_count, self._settings.deadline
        settings = replace(self._settings, max_paths=width, threads=max(threads // len(views), 1))

        def look(view: View) -> Finding | None:
            is_first = len(view) in (1, self._sites) and view not in self.findings
            return decode(view, settings) if is_first or deadline.allows() else None

        looks = zip(views, backends.parallel_map(look, views, threads), strict=True)
        findings = {view: finding for view, finding in looks if finding}
        self.findings |= findings
        return bool(findings)

    def take(self, bar: float | None = None) -> tuple[DecodeResult, list[bytes]]:
        """Take the new messages of the findings that pass `bar`. Returns those, and the rest.

        A view that hears a user faintly may get its tail wrong, so only the best of a head counts.
        """
        parts = [
            replace(each.result, channels=self.nothing.channels) for each in self.findings.values()
        ]
        result, seen = united([self.nothing, *parts], 0, self.nothing), set(self._heads)
        is_new, is_sure = np.zeros((2, len(result.payloads)), bool)
        for index, head in enumerate(self._heads_of(result)):
            is_new[index] = head not in seen
            seen.add(head)
            if is_new[index] and (bar is None or result.scores[index] > bar):
                is_sure[index] = True
                self._heads.add(head)
        self._found.append(result.select(is_sure))
        return self._found[-1], result.select(is_new & ~is_sure).payloads

    def keep(self, which: np.ndarray) -> None:
        """Let go of the other messages, and of all findings, so that the views judge anew."""
        self._found = [self.found.select(which)]
        self._heads = set(self._heads_of(self._found[0]))
        self.findings.clear()

    def _heads_of(self, result: DecodeResult) -> list[bytes]:
        return list(map(bytes, self._scheme.columns(result.payloads)[:, : self._head]))

    def _exhaust(self, users: HeardUsers, sizes: list[int], width: int) -> dict[int, int]:
        """Search ever larger views, and those again while that pays. Returns each size's gain."""
        totals = dict.fromkeys(sizes, 0)
        for _ in range(self._settings.max_rounds):
            gains = {size: self._sweep(users, size, width) for size in sizes}
            totals |= {size: totals[size] + gain for size, gain in gains.items()}
            if sum(gains.values()) <= users.plenty * self.count:
                break
            sizes = [size for size in sizes if gains[size] > users.plenty * self.count / len(gains)]
        return totals

    def _sweep(self, users: HeardUsers, size: int, width: int) -> int:
        views = users.views(size)
        if not (views and self.search(users.decode, views, width)):
            return 0
        sure, doubtful = self.take(self.sure)
        users.hold(sure, doubtful)
        _log.debug(
            "%d views of %d sites, with %d paths each, gave %d more users and %d doubtful ones",
            *(len(views), size, width, len(sure.payloads), len(doubtful)),
        )
        return len(sure.payloads)
