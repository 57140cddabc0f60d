"""The stage's passes over one frame, until the interference that it leaves is out of its way."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from massiveura.air.pilots import Pilots
from massiveura.radio.frames.column_energies import ColumnEnergies
from massiveura.radio.frames.foreign import holds_a_signal, shows_a_path
from massiveura.radio.frames.known_users import KnownUsers, UserFit
from massiveura.radio.frames.plan import CONVINCING_BEST, FramePlan
from massiveura.radio.frames.stage import Shortcut, Stage, expected_users
from massiveura.radio.frontend.interference import Interference, find_interference
from massiveura.radio.frontend.tones import remove_tones
from massiveura.radio.frontend.window import Alignment, without_carrier
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings

MOST_TONES = 4  # beside DC; chosen: a few transmitters' leakage, at an FFT of the frame each

_NEGLIGIBLE = 0.05  # of the noise; derived: 0.2 dB
_LOUD = 3.0  # times the noise's edge; chosen: a crowd alone passes 2 in one frame of 50
_A_COLUMN = 5.0  # deviations; derived: an exponential's largest passes log(N) + 5 once in 150
_SETTLING_PASSES, _SETTLED = 4, 1.2  # chosen: a loud interferer takes three; a factor of power


@dataclass(frozen=True)
class Attempt:
    """One pass of the stage over levelled `symbols`, and the interference that it left.

    It `is_exhausted` if no more users seem to be in what it left, and `is_foreign` if that is a
    signal all the same.
    """

    at: Alignment
    symbols: np.ndarray
    result: DecodeResult
    users: KnownUsers | None
    fit: UserFit | None
    interference: Interference | None
    is_exhausted: bool = False
    is_foreign: bool = False


@dataclass(frozen=True)
class FrameAttempts:
    """Symbols are in units of `scale`. Unless it `suppresses`, it looks for no interference.

    If it `is_exact`, it also takes out the tones that the users leave. The front end cannot tell
    those from a signal's own mean and lines. What is `spared` is made up for if users are left.
    """

    stage: Stage
    energies: ColumnEnergies
    plan: FramePlan
    settings: ReceiverSettings
    scale: float
    suppresses: bool
    is_exact: bool
    spared: Shortcut

    def find(
        self, symbols: np.ndarray, known: Interference | None, shortcut: Shortcut = Shortcut.NONE
    ) -> DecodeResult:
        clean = without(known, symbols) * np.float32(self.scale)
        return self.stage.find(clean, self.settings, self.plan.shortcut | self.spared | shortcut)

    def first(
        self, symbols: np.ndarray, result: DecodeResult, suspected: Interference | None
    ) -> Attempt:
        """Follow up the `result` that was found at the planned place, without the `suspected`."""
        at = self.plan.at
        best = self._without_tones(self._inspect(at, symbols, result), suspected)
        symbols = best.symbols
        is_surprise = Shortcut.BRIEF in self.spared and result.payloads
        is_lacking = is_surprise or (self.spared and not best.is_exhausted)
        if is_lacking and self.settings.deadline.allows():
            fuller = replace(self, spared=Shortcut.NARROW if best.is_exhausted else Shortcut.NONE)
            return fuller.first(symbols, fuller.find(symbols, suspected), suspected)
        if not self.stage.format.has_parity:
            return self._settled(best, suspected)
        is_stale = _lost_share(best.interference) != _lost_share(suspected)
        if suspected is not None and not best.is_exhausted:
            # The suspect may have been a few strong users, whom a brief decoding finds.
            plain = self.find(symbols, None, Shortcut.BRIEF)
            if set(plain.payloads) - set(result.payloads) and self.plan.is_convinced_by(plain):
                guide, is_stale = self._inspect(at, symbols, plain), True
                best = replace(max(guide, best, key=_merit), interference=guide.interference)
        if best.is_exhausted and suspected is None and not _is_loud(best.interference):
            return best  # the stage's own whitening bears that much
        if is_stale and self.settings.deadline.allows():
            best = max(self.again(at, symbols, best.interference), best, key=_merit)
        return best

    def again(self, at: Alignment, symbols: np.ndarray, known: Interference | None) -> Attempt:
        attempt = self._without_tones(self._inspect(at, symbols, self.find(symbols, known)), known)
        return attempt if self.stage.format.has_parity else self._settled(attempt, known)

    def may_refine(self) -> bool:
        """Without parity, a pass that is left out gives false users, so no deadline stops it."""
        return not self.stage.format.has_parity or self.settings.deadline.allows()

    def _without_tones(self, attempt: Attempt, known: Interference | None) -> Attempt:
        held = np.repeat(self.plan.whole, len(attempt.symbols) // len(self.plan.whole))
        for _ in range(_SETTLING_PASSES):
            if not self.is_exact or attempt.interference is None:
                break
            rest = attempt.symbols if attempt.fit is None else attempt.fit.residual
            # Turned so that the radio's DC is at 0 again.
            left = np.ascontiguousarray(without_carrier(rest, -attempt.at.offset).T)
            remove_tones(left, held, MOST_TONES, True, self.settings.backend)
            tones = rest - without_carrier(left.T, attempt.at.offset)
            if np.mean(abs(tones) ** 2) < _NEGLIGIBLE * attempt.interference.floor:
                break
            if not self.may_refine():
                break
            symbols = np.ascontiguousarray(attempt.symbols - tones)
            attempt = self._inspect(attempt.at, symbols, self.find(symbols, known))
        return attempt

    def _settled(self, attempt: Attempt, known: Interference | None) -> Attempt:
        """Without parity, interference passes for users, who hide some of it in turn.

        If there is no time to settle that, the slots that it hits are given up. So are the
        doubtful users of the others, for whom its impostors have vouched.
        """
        for _ in range(_SETTLING_PASSES):
            if _is_alike(attempt.interference, known):
                break
            if attempt.interference is not None and not self.settings.deadline.allows():
                result, size = attempt.result, self.stage.format.codebook.size
                is_clear = ~np.isin(
                    Pilots.users(result.payloads) // size, attempt.interference.slots
                )
                is_sure = result.confidences > CONVINCING_BEST
                return replace(attempt, result=result.select(is_clear & is_sure))
            known, symbols = attempt.interference, attempt.symbols
            attempt = self._inspect(attempt.at, symbols, self.find(symbols, known))
        return attempt

    def _inspect(self, at: Alignment, symbols: np.ndarray, result: DecodeResult) -> Attempt:
        """Only what the users do not explain is interference: one may be as strong."""
        users = self.stage.known_users(result) if result.payloads else None
        if not self.suppresses:
            return Attempt(at, symbols, result, users, None, None)
        fit = None if users is None else users.fit(symbols)
        rest, excused = (symbols, 0.0) if fit is None else (fit.residual, fit.leftover)
        format, floor = self.stage.format, self.plan.most_noise / self.scale**2
        found = find_interference(rest, format.slot_length, floor, excused, not format.has_parity)
        if self.plan.shortcut & (Shortcut.NARROW | Shortcut.TRIAL):  # slots were seen, if elsewhere
            return Attempt(at, symbols, result, users, fit, found)
        # Users who were found, and are too many to be taken out, make the antennas correlate too.
        is_crowded = users is not None and users.others is not None
        is_left = holds_a_signal(rest, found, math.inf if is_crowded else excused)
        is_done = bool(is_left or self.spared) and not self._shows_users(rest, found, users)
        return Attempt(at, symbols, result, users, fit, found, is_done, is_done and is_left)

    def _shows_users(self, rest: np.ndarray, found: Interference, users: KnownUsers | None) -> bool:
        if (code := self.stage.format.tree_code) is None:
            return True  # enough pilots can imitate anything
        clipped = found.suppressed(rest, found.edge)  # not to the floor: a strong user must show
        known = None if users is None else users.others
        return shows_a_path(code, self.energies, clipped, known, self.settings)


def suspect(symbols: np.ndarray, energies: ColumnEnergies) -> Interference | None:
    """What to suppress before decoding, which a loud interferer would make slow.

    In the loudest slot's strongest direction, a user shows one column. Anything else leaves the N
    columns' energies exponential, and their largest near log(N) deviations.
    """
    length, size = energies.book.length, energies.book.size
    found = find_interference(symbols, length)
    if not _is_loud(found):
        return None
    loudest = found.eigenvalues[:, -1].argmax()
    beam = symbols[found.slots[loudest] * length :][:length] @ found.directions[loudest, :, -1:]
    is_a_user = energies.scores(beam[None]).max() > math.log(size) + _A_COLUMN
    return None if is_a_user else found


def without(interference: Interference | None, symbols: np.ndarray) -> np.ndarray:
    return symbols if interference is None else interference.suppressed(symbols, interference.floor)


def _is_loud(found: Interference | None) -> bool:
    return bool(found and found.level_db and found.eigenvalues.max() >= _LOUD * found.edge)


def _lost_share(interference: Interference | None) -> float:
    return 0.0 if interference is None else interference.lost_share


def _is_alike(one: Interference | None, other: Interference | None) -> bool:
    """Whether about as much stands out of the same slots."""
    if one is None or other is None or not (one.lost_share and other.lost_share):
        return _lost_share(one) == _lost_share(other)
    if not np.array_equal(one.slots, other.slots):
        return False
    first, second = (np.maximum(each.eigenvalues / each.floor, 1) for each in (one, other))
    return bool(abs(np.log(first).sum(1) - np.log(second).sum(1)).max() < math.log(_SETTLED))


def _merit(attempt: Attempt) -> tuple[int, bool]:
    return round(expected_users(attempt.result)), not attempt.result.overloaded
