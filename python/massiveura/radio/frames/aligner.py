"""One frame to the stage, and again where the users that it finds show it to lie."""

from __future__ import annotations

import functools
import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from massiveura.radio.frames.attempts import Attempt, FrameAttempts, suspect, without
from massiveura.radio.frames.column_energies import ColumnEnergies
from massiveura.radio.frames.foreign import holds_a_signal
from massiveura.radio.frames.plan import CONVINCING_BEST, FramePlan, FrameReading, Sync
from massiveura.radio.frames.stage import Shortcut, Stage
from massiveura.radio.frames.tracking import SyncErrors
from massiveura.radio.frontend.antennas import AntennaSelection
from massiveura.radio.frontend.conditioner import levelled
from massiveura.radio.frontend.interference import Interference, find_interference
from massiveura.radio.frontend.window import Alignment, SampleWindow
from massiveura.radio.health import deaf_at_sites
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings
from massiveura.sites import site_antennas

_log = logging.getLogger(__name__)

WORTH_READING_AGAIN = 0.12  # symbols or cycles a slot; derived: sinc^2 loses 0.2 dB there

_FINEST = 0.004  # likewise; chosen: what leaks then is 43 dB down, as is the pulse's own truncation
_INSPECTION_PERIOD = 8  # frames; chosen: how soon a deaf antenna or a new noise floor is seen
_PILOTS_PERIOD = 4  # runs; chosen: they are tracked only then, which must follow a crystal's wander
_STEADY_NOISE = 1.05  # of the last run's; derived: 0.2 dB
_POWER_TOLERANCE = 0.1  # chosen: the scatter of the sum of the messages' powers
_REREADINGS = 2  # chosen: bounds the time
# Shares of a frame's dimensions; chosen: losing them costs about 2 dB and 4 dB.
_SPOILS_A_FRAME, _SPOILS_THE_WEAK = 1 / 3, 0.6


class Aligner:
    """Measures timing, carrier and noise by the users that the stage finds.

    It `suppresses` interference on request. Pilots cannot bear the leakage of a strong user who is
    a little off, nor can what follows if it `keeps_symbols`.
    """

    def __init__(self, stage: Stage, suppresses: bool, keeps_symbols: bool) -> None:
        self._stage, self._format = stage, stage.format
        self._suppresses, self._keeps_symbols = suppresses, keeps_symbols
        self._is_exact = keeps_symbols or not stage.format.has_parity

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
        is_held = np.repeat(plan.whole, len(heard) // len(plan.whole))
        heard[~is_held] = 0
        symbols, sites = antennas.apply(heard), settings.sites or 1
        settings = settings.for_antennas(antennas.used, heard.shape[1])
        power = float(np.mean(antennas.powers * antennas.gains**2)) * window.scale**2
        # Users who last are decoded beside a little interference, and then leave it unexplained.
        usual = 0.0 if plan.expects_foreign else (1 + _POWER_TOLERANCE) * plan.lasting_power
        is_loud = self._suppresses and not (plan.floor and power < 2 * plan.floor + usual)
        suspected = suspect(symbols, self.energies) if is_loud and self._format.has_parity else None
        spared = self._spared(plan, suspected, settings)
        manner = self._suppresses, self._is_exact, spared
        attempts = FrameAttempts(self._stage, self.energies, plan, settings, window.scale, *manner)
        result = attempts.find(symbols, suspected)
        is_idle = Shortcut.QUIET in plan.shortcut and not result.payloads
        if is_idle and plan.floor and not self._is_exact:  # at that power, nothing interferes
            return _reading(window, antennas, result, None, None)
        is_plain = self._stage.is_plain(result) and _is_explained(plan, result, power)
        needs_no_look = Shortcut.BESIDE_FOREIGN in spared if spared else is_plain
        if needs_no_look and (errors := self._errors_as_planned(plan, result)):
            reading = _reading(window, antennas, result, errors, None)
            if suspected is None:
                return reading
            reading = _interfered(reading, suspected, window.scale)
            return replace(reading, is_foreign=True, floor=0.0)  # that floor has the users in it

        def read(at: Alignment) -> np.ndarray:
            symbols = levelled(window, antennas, at, len(heard))
            symbols[~is_held] = 0
            return symbols

        best = attempts.first(symbols, result, suspected)
        errors = self._errors_as_planned(plan, best.result) if best.is_exhausted else None
        if errors is None:
            best, errors = self._realigned(attempts, best, read)
        clean = without(best.interference, best.symbols) if self._keeps_symbols else None
        reading = _reading(window, antennas, best.result, errors, clean)
        if (found := best.interference) is None:
            return reading
        if errors is not None and best.users is not None and not found.level_db:
            fit = best.fit
            if antennas.faults or fit is None:  # those that are left out may be back
                fit = best.users.fit(window.symbols(best.at, len(heard), np.arange(heard.shape[1])))
            groups = site_antennas(sites, heard.shape[1])
            deaf = deaf_at_sites(fit.snrs, best.users.count, self._format.slots, plan.deaf, groups)
            reading = replace(reading, deaf=deaf)
        return _interfered(replace(reading, is_foreign=best.is_foreign), found, window.scale)

    def survey(
        self, reading: FrameReading, plan: FramePlan, symbols: np.ndarray, scale: float
    ) -> FrameReading:
        """Add what the levelled `symbols` show of interference, without the stage."""
        if not self._suppresses:
            return reading
        length, is_by_slot = self._format.slot_length, not self._format.has_parity
        found = find_interference(symbols, length, plan.most_noise / scale**2, 0, is_by_slot)
        # Only the stage can show that the signal hides users, so its last word stands.
        is_foreign = holds_a_signal(symbols, found)
        reading = replace(reading, is_foreign=is_foreign, is_overloaded=plan.is_spoiled)
        return _interfered(reading, found, scale)

    def errors_at_once(
        self, plan: FramePlan, settings: ReceiverSettings, symbols: np.ndarray
    ) -> SyncErrors | None:
        """The errors of the frame's levelled `symbols`, if one brief search leaves no doubt."""
        if not self._format.proves_alignment:
            return None
        shortcut = plan.shortcut | Shortcut.BRIEF | Shortcut.NARROW
        result = self._stage.find(symbols, settings, shortcut)
        return plan.tracker.told(plan.at, result.select(result.confidences > CONVINCING_BEST))

    def _spared(
        self, plan: FramePlan, suspected: Interference | None, settings: ReceiverSettings
    ) -> Shortcut:
        """Beside a foreign signal, look first only for such users as were last heard."""
        is_foreign = self._suppresses and (suspected is not None or plan.expects_foreign)
        if not (is_foreign and self._format.has_parity) or plan.is_fleeting:
            return Shortcut.NONE
        if plan.shortcut & (Shortcut.QUIET | Shortcut.NARROW | Shortcut.TRIAL):
            return Shortcut.NONE
        if not plan.is_heard:
            return Shortcut.NARROW | Shortcut.BRIEF
        is_known = plan.expects_foreign and settings.sites is None  # sites have their own receiver
        return Shortcut.BESIDE_FOREIGN if is_known else Shortcut.NARROW

    def _realigned(
        self, attempts: FrameAttempts, best: Attempt, read: Callable[[Alignment], np.ndarray]
    ) -> tuple[Attempt, SyncErrors | None]:
        """The last convincing attempt, and its errors; or the first, and None."""
        plan, errors = attempts.plan, None
        for rereadings_left in reversed(range(_REREADINGS + 1)):
            if best.users is None or not plan.is_convinced_by(best.result):
                break
            clean = functools.partial(without, best.interference)
            told = plan.tracker.told(best.at, best.result)
            errors = plan.tracker.measure(best.at, best.symbols, read, clean, best.users, told)
            tracker = plan.tracker.corrected(plan.index, errors)
            moved = tracker.distance(plan.index, best.at)
            if moved < self._tolerance(best.result) or not rereadings_left:
                break
            if not attempts.may_refine():
                break
            _log.debug("frame %d is read again, %.3f off", plan.index, moved)
            at = tracker.alignment(plan.index)
            again = attempts.again(at, read(at), best.interference)
            if not plan.is_convinced_by(again.result):
                break
            best = again
        return best, errors

    def _errors_as_planned(self, plan: FramePlan, result: DecodeResult) -> SyncErrors | None:
        """Those that the users tell, if they are small and no closer look is due."""
        period = _INSPECTION_PERIOD if self._format.has_parity else _PILOTS_PERIOD
        is_due = self._keeps_symbols or plan.deaf or not plan.index % period
        if is_due or plan.sync is not Sync.LOCKED or not plan.is_convinced_by(result):
            return None
        if not self._format.has_parity:
            return SyncErrors(plan.at, (), None) if _is_as_before(plan, result) else None
        if (errors := plan.tracker.told(plan.at, result)) is None:
            return None
        moved = plan.tracker.corrected(plan.index, errors).distance(plan.index, plan.at)
        return errors if moved < WORTH_READING_AGAIN / 2 else None

    def _tolerance(self, result: DecodeResult) -> float:
        """An error e leaks 3 e^2 of the users' power, which must stay as small beside the noise."""
        if not (self._is_exact and result.noise_variance):
            return WORTH_READING_AGAIN
        snr = np.nansum(result.powers) / self._format.parts / result.noise_variance
        return max(WORTH_READING_AGAIN / math.sqrt(1 + snr), _FINEST)


def _is_explained(plan: FramePlan, result: DecodeResult, power: float) -> bool:
    """Whether the messages make up the frame's power, which spares it the inspection."""
    return bool((1 - _POWER_TOLERANCE) * power - result.powers.sum() < 2 * plan.most_noise)


def _is_as_before(plan: FramePlan, result: DecodeResult) -> bool:
    """Pilots tell no errors. But one that matters would raise the noise, as would a tone."""
    is_followed = plan.is_heard and plan.tracker.deviation < WORTH_READING_AGAIN / 2
    is_steady = result.noise_variance < _STEADY_NOISE * plan.found_noise
    return is_followed and is_steady and not plan.expects_foreign


def _interfered(reading: FrameReading, found: Interference, scale: float) -> FrameReading:
    has_users = reading.result is not None and reading.result.payloads
    too_much = _SPOILS_THE_WEAK if has_users else _SPOILS_A_FRAME
    is_spoiled = bool(found.level_db) and (reading.is_overloaded or found.lost_share > too_much)
    floor = found.floor * scale**2
    return replace(reading, floor=floor, interference_db=found.level_db, is_spoiled=is_spoiled)


def _reading(
    window: SampleWindow,
    antennas: AntennaSelection,
    result: DecodeResult,
    errors: SyncErrors | None,
    clean: np.ndarray | None,
) -> FrameReading:
    """As the stream's own antennas see it: one that is left out has NaN channels and no symbols."""
    count, symbols = len(window.broken), None
    channels = np.full((len(result.payloads), count), np.nan, np.complex64)
    channels[:, antennas.used] = result.channels / antennas.gains
    if clean is not None:
        symbols = np.zeros((len(clean), count), np.complex64)
        symbols[:, antennas.used] = clean * np.float32(window.scale)
    result = replace(result, channels=channels)
    return FrameReading(
        window.powers, antennas.faults, result, errors, symbols, is_overloaded=result.overloaded
    )
