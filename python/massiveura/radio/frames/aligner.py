"""One frame to the stage: again without its interference, and again where it really lay."""

from __future__ import annotations

import functools
import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from massiveura.radio.frames.column_energies import ColumnEnergies
from massiveura.radio.frames.known_users import KnownUsers, UserFit
from massiveura.radio.frames.plan import FramePlan, FrameReading, Sync
from massiveura.radio.frames.stage import Shortcut, Stage, expected_users
from massiveura.radio.frames.tracking import FrameTracker, SyncErrors
from massiveura.radio.frontend.antennas import AntennaSelection
from massiveura.radio.frontend.conditioner import Conditioner, levelled
from massiveura.radio.frontend.interference import Interference, find_interference
from massiveura.radio.frontend.window import Alignment, SampleWindow
from massiveura.radio.health import deaf_antennas
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings

_log = logging.getLogger(__name__)

WORTH_READING_AGAIN = 0.12  # symbols or cycles a slot; derived: sinc^2 loses 0.2 dB there

_INSPECTION_PERIOD = 8  # frames; chosen: how soon a deaf antenna or a new noise floor is seen
_POWER_TOLERANCE = 0.1  # chosen: the scatter of the sum of the messages' powers
_LOUD = 3.0  # times the noise's edge; chosen: a crowd alone passes 2 in one frame of 50
_A_COLUMN = 5.0  # deviations; derived: an exponential's largest passes log(N) + 5 once in 150
_REREADINGS = 2  # chosen: bounds the time
_CONVINCING_TOTAL, _CONVINCING_BEST = 2.5, 0.9999  # chosen: more than a stray path or two give
_CONFIRMING = 0.5  # a confidence; derived: the message is more likely sent than not
# Shares of a frame's dimensions; chosen: losing them costs about 2 dB and 4 dB.
_SPOILS_A_FRAME, _SPOILS_THE_WEAK = 1 / 3, 0.6


@dataclass(frozen=True)
class _Attempt:
    """One pass of the stage over levelled `symbols`, and the interference that it left."""

    at: Alignment
    symbols: np.ndarray
    result: DecodeResult
    users: KnownUsers | None
    fit: UserFit | None
    interference: Interference | None


class Aligner:
    """Shows a frame to the stage, and measures timing, carrier and noise by the users it finds."""

    def __init__(self, stage: Stage, conditioner: Conditioner) -> None:
        self._stage, self._format, self._conditioner = stage, stage.format, conditioner

    @functools.cached_property
    def energies(self) -> ColumnEnergies:
        return ColumnEnergies(self._format.codebook)

    def align(
        self,
        window: SampleWindow,
        plan: FramePlan,
        settings: ReceiverSettings,
        heard: np.ndarray,
        antennas: AntennaSelection,
    ) -> FrameReading:
        """`heard` and `antennas` are the conditioner's selection at the planned place."""
        scale, symbols = np.float32(window.scale), antennas.apply(heard)
        power = float(np.mean(antennas.powers * antennas.gains**2)) * window.scale**2
        floor = plan.most_noise / window.scale**2
        suspected = None if plan.floor and power < 2 * plan.floor else self._suspect(symbols)

        def decoded(symbols: np.ndarray, known: Interference | None) -> DecodeResult:
            return self._stage.find(self._without(known, symbols) * scale, settings, plan.shortcut)

        def attempt(at: Alignment, symbols: np.ndarray, known: Interference | None) -> _Attempt:
            return self._inspect(floor, at, symbols, decoded(symbols, known))

        result = decoded(symbols, suspected)
        if (errors := self._errors_if_explained(plan, result, power)) is not None:
            return _reading(window, antennas, result, errors, self._without(suspected, symbols))
        best = self._inspect(floor, plan.at, symbols, result)
        is_stale = _lost_share(best.interference) != _lost_share(suspected)
        if suspected is not None:
            # The suspect may have been a few strong users, whom a brief decoding finds.
            plain = self._stage.find(symbols * scale, settings, plan.shortcut | Shortcut.BRIEF)
            if set(plain.payloads) - set(result.payloads) and self._convinces(plan, plain):
                guide, is_stale = self._inspect(floor, plan.at, symbols, plain), True
                best = replace(max(guide, best, key=_merit), interference=guide.interference)
        if is_stale:
            best = max(attempt(best.at, symbols, best.interference), best, key=_merit)
        deaf = None
        for rereadings_left in reversed(range(_REREADINGS + 1)):
            if best.users is None or not self._convinces(plan, best.result):
                break
            errors = self._measure(window, antennas, plan.tracker, best, best.users)
            tracker = plan.tracker.corrected(plan.index, errors)
            moved = tracker.distance(plan.index, best.at)
            if moved < WORTH_READING_AGAIN or not rereadings_left:
                break
            at = tracker.alignment(plan.index)
            _log.debug("frame %d is read again, %.2f off", plan.index, moved)
            heard = window.symbols(at, len(heard), np.arange(len(window.broken)))
            again = attempt(at, antennas.apply(heard), best.interference)
            if not self._convinces(plan, again.result):
                break
            best = again
        result, clean = best.result, self._without(best.interference, best.symbols)
        reading = _reading(window, antennas, result, errors, clean)
        if (found := best.interference) is None:
            return reading
        if errors is not None and best.users is not None and not found.level_db:
            fit = best.users.fit(heard) if antennas.faults or best.fit is None else best.fit
            deaf = deaf_antennas(fit.snrs, best.users.count, self._format.slots, plan.deaf)
        too_much = _SPOILS_THE_WEAK if result.payloads else _SPOILS_A_FRAME
        is_spoiled = bool(found.level_db) and (result.overloaded or found.lost_share > too_much)
        floor = found.floor * window.scale**2
        return replace(
            reading, deaf=deaf, floor=floor, interference_db=found.level_db, is_spoiled=is_spoiled
        )

    def errors_at_once(
        self, plan: FramePlan, settings: ReceiverSettings, symbols: np.ndarray
    ) -> SyncErrors | None:
        """The errors of the frame's levelled `symbols`, if one brief search leaves no doubt."""
        if not self._format.proves_alignment:
            return None
        result = self._stage.find(
            symbols, settings, plan.shortcut | Shortcut.BRIEF | Shortcut.NARROW
        )
        return plan.tracker.told(plan.at, result.select(result.confidences > _CONVINCING_BEST))

    def _suspect(self, symbols: np.ndarray) -> Interference | None:
        """What to suppress before decoding, which a loud interferer would make slow.

        In the loudest slot's strongest direction, a user shows one column. Anything else leaves
        the N columns' energies exponential, and their largest near log(N) deviations.
        """
        if not self._conditioner.enabled:
            return None
        length, book = self._format.slot_length, self._format.codebook
        found = find_interference(symbols, length)
        if not found.level_db or found.eigenvalues.max() < _LOUD * found.edge:
            return None
        loudest = found.eigenvalues[:, -1].argmax()
        slot = symbols[found.slots[loudest] * length :][:length]
        beam = slot @ found.directions[loudest, :, -1:]
        is_a_user = self.energies.scores(beam[None]).max() > math.log(book.size) + _A_COLUMN
        return None if is_a_user else found

    def _errors_if_explained(
        self, plan: FramePlan, result: DecodeResult, power: float
    ) -> SyncErrors | None:
        """Spare a frame the inspection if it lay as planned, and its messages make up its power."""
        if plan.sync is not Sync.LOCKED or plan.deaf or not plan.index % _INSPECTION_PERIOD:
            return None
        errors = plan.tracker.told(plan.at, result)
        if errors is None or result.overloaded:
            return None
        is_explained = (1 - _POWER_TOLERANCE) * power - result.powers.sum() < 2 * plan.most_noise
        moved = plan.tracker.corrected(plan.index, errors).distance(plan.index, plan.at)
        return errors if is_explained and moved < WORTH_READING_AGAIN / 2 else None

    def _convinces(self, plan: FramePlan, result: DecodeResult) -> bool:
        """Whether to steer by a result. A misaligned frame looks overloaded, with strays."""
        best = np.nan_to_num(result.confidences, nan=1.0).max(initial=0)
        is_proof = self._format.proves_alignment and best > _CONFIRMING
        if plan.sync is Sync.GUESSED and not is_proof:
            return False
        if result.overloaded:
            return bool(expected_users(result) > _CONVINCING_TOTAL or best > _CONVINCING_BEST)
        return bool(result.payloads)

    def _inspect(
        self, floor: float, at: Alignment, symbols: np.ndarray, result: DecodeResult
    ) -> _Attempt:
        """Only what the decoded users do not explain is interference: one may be as strong."""
        users = self._stage.known_users(result) if result.payloads else None
        if not self._conditioner.enabled:
            return _Attempt(at, symbols, result, users, None, None)
        fit = None if users is None else users.fit(symbols)
        rest, excused = (symbols, 0.0) if fit is None else (fit.residual, fit.leftover)
        found = find_interference(rest, self._format.slot_length, floor, excused)
        return _Attempt(at, symbols, result, users, fit, found)

    def _measure(
        self,
        window: SampleWindow,
        antennas: AntennaSelection,
        tracker: FrameTracker,
        attempt: _Attempt,
        users: KnownUsers,
    ) -> SyncErrors:
        def read(at: Alignment) -> np.ndarray:
            symbols = levelled(window, antennas, at, self._format.frame_length)
            return self._without(attempt.interference, symbols)

        told = tracker.told(attempt.at, attempt.result)
        centre = self._without(attempt.interference, attempt.symbols)
        return tracker.measure(attempt.at, centre, read, users, told)

    def _without(self, interference: Interference | None, symbols: np.ndarray) -> np.ndarray:
        if interference is None:
            return symbols
        return interference.suppressed(symbols, self._format.slot_length, interference.floor)


def _lost_share(interference: Interference | None) -> float:
    return 0.0 if interference is None else interference.lost_share


def _merit(attempt: _Attempt) -> tuple[int, bool]:
    return round(expected_users(attempt.result)), not attempt.result.overloaded


def _reading(
    window: SampleWindow,
    antennas: AntennaSelection,
    result: DecodeResult,
    errors: SyncErrors | None,
    symbols: np.ndarray,
) -> FrameReading:
    """Give the channels as the stream's own antennas see them, with NaN for those left out."""
    channels = np.full((len(result.payloads), len(window.broken)), np.nan, np.complex64)
    channels[:, antennas.used] = result.channels / antennas.gains
    result, symbols = replace(result, channels=channels), symbols * np.float32(window.scale)
    return FrameReading(
        window.powers, antennas.faults, result, errors, symbols, is_overloaded=result.overloaded
    )
