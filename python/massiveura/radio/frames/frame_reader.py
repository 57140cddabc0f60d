"""One frame, from its samples to its messages. It changes nothing, so frames run side by side."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from massiveura.air.codebook import DftCodebook
from massiveura.air.scheme import Scheme
from massiveura.radio.frames.known_users import KnownUsers, UserFit
from massiveura.radio.frames.slot_search import EqualSpacingSearch, SlotEvidence
from massiveura.radio.frames.squelch import BandLevel, Squelch
from massiveura.radio.frames.tracking import FrameTracker, SyncErrors
from massiveura.radio.frontend.antennas import (
    AntennaSelection,
    deaf_antennas,
    select_antennas,
    select_finite,
)
from massiveura.radio.frontend.interference import (
    Interference,
    find_interference,
    with_peaks_clipped,
)
from massiveura.radio.frontend.window import Alignment, SampleWindow, Stretch
from massiveura.radio.waveform import Waveform
from massiveura.receivers.decode import receive
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings

WORTH_READING_AGAIN = 0.12  # symbols or cycles a slot; derived: sinc^2 loses 0.2 dB there
SIGHTING_DEVIATIONS = 5.5  # tuned on noise: see the false alarms in docs/radio.md

_OUR_OWN_DEVIATIONS = 10.0  # chosen: far past what noise, or a tone in bursts, gives
_REREADINGS = 2  # chosen: bounds the time
_PROVING_PARITY = 48  # bits; chosen: a million paths pass them by chance in under 1e-8 of frames
_CONVINCING_TOTAL, _CONVINCING_BEST = 2.5, 0.9999  # chosen: more than a stray path or two give
_CONFIRMING = 0.5  # a confidence; derived: the message is more likely sent than not
_MIN_TERMS = 500  # chosen: with fewer, a lone user that decodes well is too faint for the search
# Shares of a frame's dimensions; chosen: losing them costs about 2 dB and 4 dB.
_SPOILS_A_FRAME, _SPOILS_THE_WEAK = 1 / 3, 0.6


@dataclass(frozen=True)
class FramePlan:
    """What earlier frames say about frame `index`: its place, deaf antennas and the noise.

    The place `is_guessed` until a search or a message has borne it out.
    """

    index: int
    tracker: FrameTracker
    deaf: frozenset[int] = frozenset()
    floor: float = math.inf
    is_guessed: bool = False
    squelch: Squelch = field(default_factory=Squelch)

    @property
    def at(self) -> Alignment:
        return self.tracker.alignment(self.index)


@dataclass(frozen=True)
class FrameReading:
    """All that one frame period showed. What it did not show is None, or empty.

    Attributes:
        result: None if it was not decoded.
        errors: Of the timing and the carrier, if the result is convincing.
        evidence: For slots at any other timing, from each half of the frame, if it is not.
        floor: The power of noise and undecoded users, in the units of the samples.
        is_spoiled: Whether interference may have cost messages.
        is_overloaded: Whether it holds users who were not decoded.
        is_quiet: Whether the squelch spared it the search.
    """

    powers: np.ndarray
    faults: dict[int, str] | None = None
    result: DecodeResult | None = None
    errors: SyncErrors | None = None
    evidence: tuple[SlotEvidence, ...] = ()
    deaf: frozenset[int] | None = None
    floor: float = 0.0
    interference_db: float = 0.0
    is_spoiled: bool = False
    is_overloaded: bool = False
    level: BandLevel | None = None
    is_quiet: bool = False


@dataclass(frozen=True)
class _Attempt:
    """One decoding of a frame's levelled `symbols`, and the interference that it left."""

    at: Alignment
    symbols: np.ndarray
    result: DecodeResult
    users: KnownUsers | None
    fit: UserFit | None
    interference: Interference | None


def proves_alignment(scheme: Scheme) -> bool:
    """Whether the parity is so strong that a frame hardly ever decodes from the wrong place."""
    return sum(scheme.parity_bits) >= _PROVING_PARITY


def expected_messages(result: DecodeResult) -> float:
    """The sum of the confidences, where one that is not given counts in full."""
    return float(np.nan_to_num(result.confidences, nan=1.0).sum())


class FrameReader:
    """`timing`, `max_offset` and `condition` are those of `StreamReceiver`."""

    def __init__(
        self, scheme: Scheme, waveform: Waveform, timing: str, max_offset: float, condition: bool
    ) -> None:
        self.phases = (0.0, 0.5) if waveform.shaped else (0.0,)  # of a symbol, for a search
        # A strong frame next door would show its own slots, so look before a frame only if need be.
        self.lead_slots = int(scheme.slots <= 2)
        self.slot_search = None
        if timing != "aligned" and isinstance(scheme.codebook, DftCodebook):
            search = EqualSpacingSearch(scheme.codebook, max_offset)
            self.slot_search = search if search.terms >= _MIN_TERMS else None
        self._scheme, self._waveform, self._condition = scheme, waveform, condition
        self._timing = timing

    def window(self, stretch: Stretch, backend: str) -> SampleWindow:
        return SampleWindow(stretch, self._waveform, self._condition, backend)

    def select(
        self, window: SampleWindow, at: Alignment, count: int, deaf: frozenset[int]
    ) -> tuple[np.ndarray, AntennaSelection]:
        """Return `count` symbols of all antennas, and the antennas and gains to use on them."""
        symbols = window.symbols(at, count, np.arange(len(window.broken)))
        if not self._condition:
            return symbols, select_finite(symbols, window.broken)
        return symbols, select_antennas(symbols, window.broken, deaf)

    def for_search(
        self, window: SampleWindow, antennas: AntennaSelection, at: Alignment, count: int
    ) -> np.ndarray:
        """Whole slots' worth of symbols, in which nothing is loud enough to hide the rest."""
        symbols = _levelled(window, antennas, at, count)
        if not self._condition:
            return symbols
        return with_peaks_clipped(symbols, self._scheme.slot_length)

    def read(
        self, stretch: Stretch, plan: FramePlan, settings: ReceiverSettings, is_whole: bool
    ) -> FrameReading:
        """Decode a frame if it `is_whole`, and unless that convinces, look for slots in it.

        The stretch begins `lead_slots` before the frame.
        """
        window = self.window(stretch, settings.backend)
        if window.broken.all():
            return FrameReading(window.powers, dict.fromkeys(range(len(window.broken)), "broken"))
        heard, antennas = self.select(window, plan.at, self._scheme.frame_length, plan.deaf)
        if not window.powers.any():  # silence says nothing about the antennas
            nothing = _no_messages(settings, 0.0, len(window.broken))
            return FrameReading(window.powers, result=nothing if is_whole else None, is_quiet=True)
        reading = FrameReading(window.powers)
        if is_whole:
            level = BandLevel.of(antennas.powers * window.scale**2, len(heard))
            is_quiet = plan.squelch.is_quiet(level)
            if is_quiet and plan.is_guessed and self._timing == "acquire":
                # A frame so weak would have to lie at the guessed place by sheer luck.
                nothing = _no_messages(settings, math.exp(level.log_power), len(window.broken))
                reading = FrameReading(window.powers, antennas.faults, nothing)
            else:
                reading = self._decode(window, plan, settings, heard, antennas)
            reading = replace(reading, level=level, is_quiet=is_quiet)
        if reading.errors is not None or self.slot_search is None:
            return reading
        if reading.is_quiet:
            return replace(reading, is_overloaded=False)
        look = functools.partial(self._evidence, window, antennas, plan.at, settings.backend)
        evidence = look(is_clipped=True)
        if reading.interference_db:
            # What is made of the codebook's slots is no other system, even if it does not decode.
            loudest = self.slot_search.best(look(is_clipped=False))
            if loudest.deviations > _OUR_OWN_DEVIATIONS:
                reading = replace(reading, interference_db=0.0, is_spoiled=False)
        # To a receiver, anything but noise looks like overload, and a vast crowd like noise.
        seen = self.slot_search.best(evidence)
        is_here = abs(math.remainder(seen.start, self._scheme.slot_length)) < 1
        is_overloaded = seen.deviations > SIGHTING_DEVIATIONS and (reading.is_overloaded or is_here)
        return replace(reading, evidence=evidence, is_overloaded=is_overloaded)

    def decode(
        self, window: SampleWindow, plan: FramePlan, settings: ReceiverSettings
    ) -> FrameReading:
        """Decode a frame that lies anywhere in a window."""
        heard, antennas = self.select(window, plan.at, self._scheme.frame_length, plan.deaf)
        return self._decode(window, plan, settings, heard, antennas)

    def _decode(
        self,
        window: SampleWindow,
        plan: FramePlan,
        settings: ReceiverSettings,
        heard: np.ndarray,
        antennas: AntennaSelection,
    ) -> FrameReading:
        """Decode a frame, and again if it holds interference or lay off its expected place."""
        attempt = functools.partial(self._attempt, window.scale, plan.floor, settings)
        best = attempt(plan.at, antennas.apply(heard), None)
        if best.interference is not None and len(best.interference.slots):
            nulled = attempt(best.at, best.symbols, best.interference)
            best = max(best, nulled, key=_merit)
        errors, deaf = None, None
        for rereadings_left in reversed(range(_REREADINGS + 1)):
            if best.users is None or not self._convinces(plan, best.result):
                break
            errors = self._measure(window, antennas, plan.tracker, best, best.users)
            tracker = plan.tracker.corrected(plan.index, errors)
            if tracker.distance(plan.index, best.at) < WORTH_READING_AGAIN or not rereadings_left:
                break
            at = tracker.alignment(plan.index)
            heard = self.select(window, at, self._scheme.frame_length, plan.deaf)[0]
            again = attempt(at, antennas.apply(heard), best.interference)
            if not self._convinces(plan, again.result):
                break
            best = again
        result = _on_all_antennas(best.result, antennas, len(window.broken))
        reading = FrameReading(window.powers, antennas.faults, result, errors)
        reading = replace(reading, is_overloaded=result.overloaded)
        if (found := best.interference) is None:
            return reading
        if errors is not None and best.users is not None and not found.level_db:
            fit = best.users.fit(heard) if antennas.faults or best.fit is None else best.fit
            deaf = deaf_antennas(fit.snrs, best.users.count, self._scheme.slots, plan.deaf)
        too_much = _SPOILS_THE_WEAK if result.payloads else _SPOILS_A_FRAME
        is_spoiled = bool(found.level_db) and (result.overloaded or found.lost_share > too_much)
        floor = found.floor * window.scale**2
        return replace(
            reading, deaf=deaf, floor=floor, interference_db=found.level_db, is_spoiled=is_spoiled
        )

    def _convinces(self, plan: FramePlan, result: DecodeResult) -> bool:
        """Whether to steer by a result. A misaligned frame looks overloaded, with strays."""
        best = np.nan_to_num(result.confidences, nan=1.0).max(initial=0)
        if plan.is_guessed and not (proves_alignment(self._scheme) and best > _CONFIRMING):
            return False
        if result.overloaded:
            return bool(expected_messages(result) > _CONVINCING_TOTAL or best > _CONVINCING_BEST)
        return bool(result.payloads)

    def _attempt(
        self,
        scale: float,
        floor: float,
        settings: ReceiverSettings,
        at: Alignment,
        symbols: np.ndarray,
        known: Interference | None,
    ) -> _Attempt:
        """Only what the decoded users do not explain is interference: one may be as strong."""
        scheme = self._scheme
        result = receive(scheme, self._without(known, symbols) * np.float32(scale), settings)
        users = KnownUsers(scheme, result) if result.payloads else None
        if not self._condition:
            return _Attempt(at, symbols, result, users, None, None)
        fit = None if users is None else users.fit(symbols)
        rest, excused = (symbols, 0.0) if fit is None else (fit.residual, fit.leftover)
        found = find_interference(rest, scheme.slot_length, floor / scale**2, excused)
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
            symbols = _levelled(window, antennas, at, self._scheme.frame_length)
            return self._without(attempt.interference, symbols)

        centre = self._without(attempt.interference, attempt.symbols)
        return tracker.measure(attempt.at, centre, read, users)

    def _without(self, interference: Interference | None, symbols: np.ndarray) -> np.ndarray:
        if interference is None:
            return symbols
        return interference.suppressed(symbols, self._scheme.slot_length, interference.floor)

    def _evidence(
        self,
        window: SampleWindow,
        antennas: AntennaSelection,
        frame: Alignment,
        backend: str,
        is_clipped: bool,
    ) -> tuple[SlotEvidence, ...]:
        assert self.slot_search is not None
        length, lead = self._scheme.slot_length, self.lead_slots
        slots = self._scheme.slots - 1 + lead
        at, count = replace(frame, offset=0.0).moved(-lead * length), (slots + 1) * length
        read = self.for_search if is_clipped else _levelled
        readings = [read(window, antennas, at.moved(phase), count) for phase in self.phases]
        # The scores are of fourth order, so those of two windows need a common unit.
        unit = np.sqrt(np.vdot(readings[0], readings[0]).real / readings[0].size)
        readings = [symbols / np.float32(unit or 1) for symbols in readings]
        halves = [(0, slots // 2), (slots // 2, slots)] if slots > 1 else [(0, 1)]
        return tuple(
            self.slot_search.evidence([x[a * length : (b + 1) * length] for x in readings], backend)
            for a, b in halves
        )


def _merit(attempt: _Attempt) -> tuple[int, bool]:
    return round(expected_messages(attempt.result)), not attempt.result.overloaded


def _no_messages(settings: ReceiverSettings, noise_variance: float, antennas: int) -> DecodeResult:
    result = DecodeResult(settings.backend, settings.noise_variance or noise_variance)
    return result.completed(antennas)


def _levelled(
    window: SampleWindow, antennas: AntennaSelection, at: Alignment, count: int
) -> np.ndarray:
    return np.asarray(window.symbols(at, count, antennas.used) * antennas.gains)


def _on_all_antennas(result: DecodeResult, antennas: AntennaSelection, count: int) -> DecodeResult:
    """Give the channels as the stream's own antennas see them, with NaN for those left out."""
    channels = np.full((len(result.payloads), count), np.nan, np.complex64)
    channels[:, antennas.used] = result.channels / antennas.gains
    return replace(result, channels=channels)
