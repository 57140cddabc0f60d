"""The search of the tree code in which each path carries its own channel estimate.

Model. In white noise of unit variance, the matched filter of a user's column in slot t gives

    y[t] = g[t] h[t] + n[t],        h[t + 1] = a exp(2 pi j f) h[t] + w[t]

with one entry for each of M antennas. `g` is the slot's known gain, `h` the channel with variance
`snr`, `a` its `memory` (1 if it lasts, 0 if it is redrawn), and `f` its `turn` in cycles a slot.

Metric. A Kalman filter along the path predicts h with mean m and variance P. With
d = 1 + g^2 P, one more column adds its log likelihood ratio against noise, less the cost of its b
fresh bits:

    (2 g Re(m^H y) + g^2 P |y|^2 - g^2 |m|^2) / d  -  M log d  -  b log 2

Crowd. A loud column may be another user's. If others are on a share p of the columns, and their
energy alone has the log likelihood ratio l, every column but the first pays max(0, l + log p).
So a path earns by being coherent, not by visiting loud columns.

Carrier. Each path also refines its own turn. An error e of the turn, in radians, rotates the
prediction by `lever * e`, where the lever is the mean age of what m remembers. So Im(m^H y)
measures e, and a scalar Kalman filter follows it.

Pruning. A path starts with the log of the expected number of users, so its metric is the log odds
that a user's message begins with it. It is kept while it is within `margin` of even odds and of
the best path from the same first column, and among the `width` best by that measure.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from massiveura import backend as backends
from massiveura.air.codebook import Codebook, DftCodebook
from massiveura.air.mixing import round_keys
from massiveura.air.scheme import Scheme
from massiveura.receivers.coherent import rules
from massiveura.receivers.paths import Paths, spread_out

_STORED_ENTRIES = 1 << 20  # bounds the memory that a dft codebook is given
_VALUES_AT_ONCE = 1 << 20  # bounds the NumPy temporaries


class ChannelHypothesis(NamedTuple):
    """One kind of user to look for. `turn_spread` is the deviation of the true turn from `turn`.

    `log_prior` is the log of the number of such users that are expected.
    """

    snr: float
    memory: float = 1.0
    turn: float = 0.0
    turn_spread: float = 0.0
    log_prior: float = 0.0


class Pilot(NamedTuple):
    """A known column before the frame: its output y, its gain g, and its lead in slots."""

    output: np.ndarray
    gain: float
    lead: float


class FoundPaths(NamedTuple):
    """Whole paths, best first: (paths, slots) columns, the metrics, and the turns."""

    columns: np.ndarray
    metrics: np.ndarray
    turns: np.ndarray


@functools.lru_cache(maxsize=4)
def native_bank(book: Codebook) -> Any:
    """The codebook's columns, as the C++ core reads them."""
    core = backends.native_core()
    if isinstance(book, DftCodebook) and book.size >= book.length:
        return core.dft_bank(book.rows, book.mask, book.size)
    return core.stored_bank(book.unit_columns)


@backends.native_twin(Scheme.payloads)
def _native_payloads(self: Scheme, columns: ArrayLike) -> list[bytes]:
    code, keys = self.tree_code.native, round_keys(self.seed)
    return list(backends.native_core().payloads(code, keys, columns))


def payloads_of(scheme: Scheme, columns: np.ndarray, backend: str) -> list[bytes]:
    """`Scheme.payloads` of the paths that a search found, from the core if that is the back end."""
    return backends.kernels(backend).pick(Scheme.payloads)(scheme, columns)


class PathSearch:
    """Searches frames of one scheme. It reuses its memory, so each thread needs its own."""

    def __init__(self, scheme: Scheme, threads: int) -> None:
        self._search: Any = functools.partial(_search, scheme)

    def run(
        self,
        slots: np.ndarray,
        gains: np.ndarray,
        hypotheses: Sequence[ChannelHypothesis] | np.ndarray,
        width: int,
        margin: float,
        shortlists: Sequence[np.ndarray] = (),
        pilot: Pilot | None = None,
        one_user: bool = False,
        crowd_share: float = 0.0,
    ) -> FoundPaths:
        """Return the best whole path from each first column that has one.

        `slots` is (slots, slot length, antennas), in white noise of unit variance. `shortlists`
        may limit each slot to some ascending columns. With `one_user`, all paths compete as if they
        had the same first column.
        """
        models = np.asarray(hypotheses, np.float32)
        request = slots, gains, models, width, margin, list(shortlists), *(pilot or (None, 0, 1))
        columns, metrics, turns = self._search(*request, one_user, crowd_share)
        order = np.argsort(-metrics, kind="stable")
        return FoundPaths(columns[order], metrics[order], turns[order])


@backends.native_twin(PathSearch)
class _NativePathSearch(PathSearch):
    def __init__(self, scheme: Scheme, threads: int) -> None:
        bank = native_bank(scheme.codebook)
        self._search = backends.native_core().PathSearch(scheme.tree_code.native, bank, threads).run


class _Variances(NamedTuple):
    """What the Kalman filter of each hypothesis knows without the data."""

    variance: np.ndarray  # P
    share: np.ndarray  # of a true channel that m holds
    lever: np.ndarray

    def after(self, models: np.ndarray, gain: float, elapsed: float) -> _Variances:
        snr, memory = models[:, 0], models[:, 1] ** elapsed
        total = 1 + gain**2 * self.variance
        share = self.share / total + 1 - 1 / total
        lever = self.lever * self.share / total / np.where(share > 0, share, 1) + elapsed
        variance = memory**2 * self.variance / total + (1 - memory**2) * snr
        return _Variances(variance, share * memory, lever)


class _Survivors(NamedTuple):
    """One entry a path."""

    metric: np.ndarray
    hypothesis: np.ndarray
    mean: np.ndarray
    turn: np.ndarray  # as a unit phasor
    turn_variance: np.ndarray


def _search(
    scheme: Scheme,
    slots: np.ndarray,
    gains: np.ndarray,
    models: np.ndarray,
    width: int,
    margin: float,
    shortlists: Sequence[np.ndarray],
    pilot: np.ndarray | None,
    pilot_gain: float,
    pilot_lead: float,
    one_user: bool,
    crowd_share: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    code, antennas = scheme.tree_code, slots.shape[2]
    lists = list(shortlists) or [np.arange(scheme.codebook.size)] * code.slots
    alive, known = _start(models, antennas, pilot, pilot_gain, pilot_lead)
    tree, roots = Paths(code), np.zeros(0, int)
    for slot, (listed, gain) in enumerate(zip(lists, map(float, gains), strict=True)):
        # At first, every hypothesis continues the one empty path.
        nodes = np.arange(len(alive.metric)) * bool(slot)
        parents, places = spread_out(*(part[nodes] for part in tree.matches(listed)))
        used, places = np.unique(places, return_inverse=True)
        outputs = _matched(scheme.codebook, slots[slot], listed[used])
        metrics = _metrics(alive, known, gain, outputs, parents, places)
        metrics -= math.log(2) * code.fresh_bits[slot]
        if slot and crowd_share:
            alone = 1 + gain**2 * models[alive.hypothesis[parents], 0]
            loudness = _real_inner(outputs, outputs)[places] * (1 - 1 / alone)
            metrics -= np.maximum(loudness - antennas * np.log(alone) + math.log(crowd_share), 0)
        roots = roots[parents] if slot else places * (not one_user)
        fan = len(lists[slot + 1]) >> code.parity_bits[slot + 1] if slot + 1 < code.slots else 1
        room = max(1, width * rules.CHILDREN_A_PATH // max(fan, rules.CHILDREN_A_PATH))
        kept = _prune(metrics, roots, margin, room)
        if not len(kept):
            return np.zeros((0, code.slots), np.int32), np.zeros(0), np.zeros(0)
        parents, places, roots = parents[kept], places[kept], roots[kept]
        tree.extend(nodes[parents], listed[used][places])
        alive = _Survivors(metrics[kept], *(values[parents] for values in alive[1:]))
        if slot + 1 < code.slots:
            alive = _absorb(alive, known, models, gain, outputs[places])
            known = known.after(models, gain, 1)
    order = np.argsort(-alive.metric, kind="stable")
    best = order[np.unique(roots[order], return_index=True)[1]]
    return tree.columns(best), alive.metric[best], np.angle(alive.turn[best]) / (2 * np.pi)


def _start(
    models: np.ndarray, antennas: int, pilot: np.ndarray | None, gain: float, lead: float
) -> tuple[_Survivors, _Variances]:
    """One empty path a hypothesis."""
    snr, memory, turn, spread, log_prior = models.T
    known = _Variances(snr, np.zeros_like(snr), np.zeros_like(snr))
    mean = np.zeros((len(models), antennas), np.complex64)
    if pilot is not None:
        update = gain * snr / (1 + gain**2 * snr)
        ahead = memory**lead * np.exp(2j * np.pi * turn * lead)
        mean[:] = np.outer(update * ahead, pilot)
        known = known.after(models, gain, lead)
    phasor, variance = np.exp(2j * np.pi * turn), (2 * np.pi * spread) ** 2
    return _Survivors(log_prior, np.arange(len(models)), mean, phasor, variance), known


def _matched(book: Codebook, slot: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The (columns, antennas) matched-filter outputs, at the noise variance of the samples."""
    scaled = (slot / math.sqrt(book.length)).astype(np.complex64)
    is_stored = book.size * book.length <= _STORED_ENTRIES or not isinstance(book, DftCodebook)
    pieces = [np.zeros((0, slot.shape[1]), np.complex64)]
    for some in book.blocks(columns):
        rows = book.unit_columns[some] if is_stored else book.columns(some).T.astype(np.complex64)
        pieces.append(rows.conj() @ scaled)
    return np.concatenate(pieces)


def _real_inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("pm,pm->p", left.view(np.float32), right.view(np.float32))


def _metrics(
    alive: _Survivors,
    known: _Variances,
    gain: float,
    outputs: np.ndarray,
    parents: np.ndarray,
    places: np.ndarray,
) -> np.ndarray:
    """The metric of each parent with the output at each place, before the cost of the bits."""
    total = (1 + gain**2 * known.variance)[alive.hypothesis]
    base = alive.metric - gain**2 * _real_inner(alive.mean, alive.mean) / total
    base -= outputs.shape[1] * np.log(total)
    along = np.empty(len(parents), np.float32)
    step = max(1, _VALUES_AT_ONCE // outputs.shape[1])
    for start in range(0, len(parents), step):
        some = slice(start, start + step)
        along[some] = _real_inner(alive.mean[parents[some]], outputs[places[some]])
    loud = _real_inner(outputs, outputs)[places]
    return base[parents] + (2 * gain / total)[parents] * along + (1 - 1 / total)[parents] * loud


def _prune(metrics: np.ndarray, roots: np.ndarray, margin: float, width: int) -> np.ndarray:
    kept = np.flatnonzero(metrics > -margin)
    best = np.zeros(roots.max(initial=0) + 1, metrics.dtype)
    likely = kept[metrics[kept] > 0]
    np.maximum.at(best, roots[likely], metrics[likely])
    keys = metrics[kept] - best[roots[kept]]
    kept, keys = kept[keys > -margin], keys[keys > -margin]
    return kept if len(kept) <= width else np.sort(kept[np.argpartition(-keys, width)[:width]])


def _absorb(
    alive: _Survivors, known: _Variances, models: np.ndarray, gain: float, heard: np.ndarray
) -> _Survivors:
    """Update each path's carrier and channel with its column, and predict the next slot."""
    variance, lever = known.variance[alive.hypothesis], known.lever[alive.hypothesis]
    total = 1 + gain**2 * variance
    match = np.einsum("pm,pm->p", alive.mean.conj(), heard)
    # A user stronger than the hypothesis must not make the loop overshoot.
    size = np.maximum(abs(match), gain * _real_inner(alive.mean, alive.mean))
    pull = 2 * gain / total * lever * match.imag
    narrowing = 1 + 2 * gain / total * size * lever**2 * alive.turn_variance
    turn_variance = alive.turn_variance / narrowing
    correction = pull * turn_variance
    turn = alive.turn * _small_turn(correction)
    predict = models[alive.hypothesis, 1] * turn / total
    mean = (predict * _small_turn(correction * lever)).astype(np.complex64)[:, None] * alive.mean
    mean += (predict * gain * variance).astype(np.complex64)[:, None] * heard
    metric = alive.metric + (pull * correction - np.log(narrowing)) / 2
    return _Survivors(metric, alive.hypothesis, mean, turn, turn_variance)


def _small_turn(angle: np.ndarray) -> np.ndarray:
    """exp(j angle) to second order, with a modulus of exactly 1."""
    return (1 + 0.5j * angle) / (1 - 0.5j * angle)
