"""One frame, from its samples to its users. It changes nothing, so frames run side by side."""

from __future__ import annotations

import functools
import logging
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from massiveura.radio.config import StreamConfig
from massiveura.radio.frames.aligner import Aligner
from massiveura.radio.frames.attempts import MOST_TONES
from massiveura.radio.frames.plan import FramePlan, FrameReading, Sync
from massiveura.radio.frames.slot_search import SlotEvidence, SlotSighting, equal_spacing_search
from massiveura.radio.frames.squelch import BandLevel
from massiveura.radio.frames.stage import Shortcut, Stage
from massiveura.radio.frontend.antennas import AntennaSelection
from massiveura.radio.frontend.cleaning import Cleaner
from massiveura.radio.frontend.conditioner import Conditioner, levelled
from massiveura.radio.frontend.window import Alignment, BufferExcerpt, SampleWindow, margin
from massiveura.radio.health import Fault, marked
from massiveura.radio.waveform import Waveform
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings
from massiveura.sites import site_numbers

_log = logging.getLogger(__name__)

SIGHTING_DEVIATIONS = 5.5  # tuned on noise: see the false alarms in docs/radio.md

BEYOND_DOUBT = 10.0  # deviations; chosen: far past what noise, or a tone in bursts, gives
_REHEARSED = 1 << 18  # values of a frame, or its columns; chosen: a start waits a tenth of a second
_A_SIGN = 3.5  # deviations, at one known place; chosen: a crowd elsewhere seldom reaches it

# Gives a frame's evidence for slots, with its loud directions clipped or not.
_Look = Callable[[bool], tuple[SlotEvidence, ...]]


class FrameReader:
    """`waveform` is that of the front end's buffer."""

    def __init__(self, stage: Stage, config: StreamConfig, waveform: Waveform) -> None:
        self._format, self._timing = stage.format, config.timing
        # A user who sends the same pilot in each slot is all tones, so those wait for the aligner.
        shortest = round(stage.format.part_length * waveform.samples_per_symbol)
        cleaner = Cleaner(shortest, MOST_TONES * stage.format.has_parity, is_thorough=True)
        self.conditioner = Conditioner(
            waveform,
            stage.format.slot_length,
            cleaner if config.condition else None,
            has_turns=not stage.format.has_parity,
        )
        self.aligner = Aligner(stage, config.condition, config.keeps_symbols)
        self.slot_search = None
        if config.timing != "aligned":
            book = stage.format.codebook
            self.slot_search = equal_spacing_search(book, config.carrier_range)

    def lead_slots(self, plan: FramePlan) -> int:
        """A strong frame next door would show its own slots, so look before one only if need be.

        After a silence, a lone slot of pilots may lie across the border of two runs.
        """
        return int(self._format.slots <= 2 or not (self._format.has_parity or plan.is_heard))

    def read(
        self, stretch: BufferExcerpt, plan: FramePlan, settings: ReceiverSettings
    ) -> FrameReading:
        """Align a frame if any part is whole, and unless that convinces, look for slots in it.

        The stretch begins `lead_slots` before the frame.
        """
        reading = self._read(stretch, plan, settings)
        is_hurried = reading.is_hurried or settings.deadline.has_refused
        reading = replace(reading, whole=plan.whole, is_hurried=is_hurried)
        is_explained = reading.is_spoiled or reading.stray_carrier is not None
        if is_explained and reading.result is not None:  # the stage took the signal for a crowd
            reading = replace(reading, result=replace(reading.result, warnings=[]))
        return reading

    def rehearse(self, plan: FramePlan, antennas: int, settings: ReceiverSettings) -> None:
        """Look at noise, which fills the tables that the first frames would have to wait for."""
        length, waveform = self._format.frame_length, self.conditioner.waveform
        if max(length * antennas, self._format.slots * self._format.codebook.size) > _REHEARSED:
            return
        count = round(length * waveform.samples_per_symbol) + 2 * margin(waveform)
        noise = np.random.default_rng(0).standard_normal((antennas, 2 * count), np.float32)
        stretch = BufferExcerpt(0, noise.view(np.complex64), np.ones(count, bool))
        window = self.conditioner.window(stretch, settings.backend)
        heard, selection = self.conditioner.select(window, plan.at, length, plan.deaf)
        if self.slot_search is not None:
            evidence = self._evidence(window, selection, plan, settings.backend, is_clipped=True)
            self.slot_search.best_anywhere(evidence)
        self.aligner.errors_at_once(replace(plan, shortcut=Shortcut.TRIAL), settings, heard)

    def _read(
        self, stretch: BufferExcerpt, plan: FramePlan, settings: ReceiverSettings
    ) -> FrameReading:
        window = self.conditioner.window(stretch, settings.backend)
        is_whole = any(plan.whole) and not window.is_patched
        faults = marked(np.full(len(window.broken), window.is_patched), Fault.BROKEN)
        heard, antennas = self.conditioner.select(
            window, plan.at, self._format.frame_length, plan.deaf
        )
        if not window.powers.any():  # silence says nothing about the antennas
            nothing = _no_messages(settings, 0.0, len(window.broken))
            return FrameReading(
                window.powers, faults or None, nothing if is_whole else None, is_quiet=True
            )
        level = BandLevel.of(antennas.powers * window.scale**2, len(heard))
        evidence = functools.partial(self._evidence, window, antennas, plan, settings.backend)
        look = functools.cache(evidence)
        if not is_whole:
            # In less than three slots, most starts see too little to show how noise scatters.
            held = len(heard) - stretch.missing(plan.at, len(heard))
            is_telling = held >= min(3 * self._format.slot_length, len(heard) / 2)
            return FrameReading(
                window.powers, faults, evidence=look(True) if is_telling else (), level=level
            )
        is_quiet = _is_quiet(plan, level)
        shortcut = self._shortcut(plan, level, look)
        if is_shed := shortcut is Shortcut.QUIET and plan.is_pressed and not plan.is_heard:
            shortcut = None
        if shortcut is None:
            nothing = _no_messages(settings, math.exp(level.log_power), len(window.broken))
            reading = FrameReading(window.powers, antennas.faults, nothing)
            if plan.expects_foreign and not is_quiet:
                reading = self.aligner.survey(reading, plan, antennas.apply(heard), window.scale)
            reading = replace(reading, is_overloaded=True, is_hurried=is_shed)
        else:
            plan = replace(plan, shortcut=shortcut)
            reading = self.aligner.align(window, plan, settings, heard, antennas)
            if settings.sites is not None and reading.result is not None and antennas.faults:
                sites = site_numbers(settings.sites, heard.shape[1])
                reading = replace(reading, result=_at_all_sites(reading.result, sites, antennas))
        reading = replace(reading, level=level, is_quiet=is_quiet)
        if reading.is_convincing:
            return reading
        if plan.sync is Sync.GUESSED and self._timing == "acquire":
            reading = replace(reading, symbols=None)  # they would be out of step with anybody
            if not self._format.has_parity and reading.result is not None:
                reading = replace(reading, result=reading.result.select([]))
        how = "it was passed over" if shortcut is None else f"it was tried with {shortcut}"
        _log.debug("frame %d gave nobody for sure: %s; quiet: %s", plan.index, how, is_quiet)
        if is_quiet:
            return replace(reading, is_overloaded=False)
        is_foreign = reading.is_foreign or plan.squelch.is_louder(level)
        return self._judged(replace(reading, is_foreign=is_foreign), plan.at, look)

    def _shortcut(self, plan: FramePlan, level: BandLevel, look: _Look) -> Shortcut | None:
        """None if the frame is not worth the stage's time, as a guess is seldom right."""
        is_guess, is_quiet = plan.sync is Sync.GUESSED, _is_quiet(plan, level)
        if is_guess and self._timing == "acquire" and (is_quiet or plan.expects_foreign):
            return None
        if is_quiet:
            return Shortcut.QUIET
        # What follows a silence may come from a sender with a timing of its own.
        is_after_silence = plan.sync is Sync.LOCKED and not plan.is_heard
        is_doubtful = is_guess or (is_after_silence and plan.squelch.is_louder(level))
        if not is_doubtful or self.slot_search is None:
            return Shortcut.NONE
        seen = self.slot_search.best(look(True))
        if self.lies_elsewhere(seen, plan.at):
            if is_guess:
                return None
            if self.slot_search.at_start(look(True), plan.at.offset) < _A_SIGN:
                return Shortcut.BRIEF | Shortcut.NARROW
        elif not is_guess or self._is_at(seen, plan.at):
            return Shortcut.NONE
        return Shortcut.BOUNDED

    def _judged(self, reading: FrameReading, frame: Alignment, look: _Look) -> FrameReading:
        """Add the evidence for slots, which tells interference, overload and a far carrier apart.

        To a receiver, anything but noise looks like overload, and a vast crowd like noise.
        """
        search, result = self.slot_search, reading.result
        if search is None or result is None:
            return reading
        # What is made of the codebook's slots is no other system, even if it does not decode.
        seen, stray = search.best(look(True)), search.best_anywhere(look(True))
        has_slots = stray.deviations > SIGHTING_DEVIATIONS
        reading = replace(reading, is_foreign=reading.is_foreign and not has_slots)
        if reading.interference_db and has_slots:
            stray = search.best_anywhere(look(False))
            if search.best(look(False)).deviations > BEYOND_DOUBT:
                reading = replace(reading, interference_db=0.0, is_spoiled=False)
        is_overloaded = self._is_at(seen, frame)
        if not is_overloaded:
            is_overloaded = reading.is_overloaded and seen.deviations > SIGHTING_DEVIATIONS
            if result.overloaded and self._format.proves_alignment:
                result = result.select([])  # strays, out of a signal that is not this frame
        reading = replace(reading, result=result, evidence=look(True), is_overloaded=is_overloaded)
        is_beyond = (abs(stray.offset) - search.offsets[-1]) * self._format.slot_length > 0.5
        if is_beyond and stray.deviations > BEYOND_DOUBT:
            reading = replace(reading, interference_db=0.0, is_spoiled=False, is_overloaded=False)
            return replace(reading, stray_carrier=stray.offset)
        return reading

    def lies_elsewhere(self, seen: SlotSighting | None, frame: Alignment) -> bool:
        """Whether there are slots beyond doubt, which a frame read at this place would miss."""
        return seen is not None and seen.deviations > BEYOND_DOUBT and not self._is_at(seen, frame)

    def _is_at(self, seen: SlotSighting, frame: Alignment) -> bool:
        """Whether slots show within the frame's main lobe: a symbol, and a cycle a slot."""
        length = self._format.slot_length
        errors = math.remainder(seen.start, length), (seen.offset - frame.offset) * length
        return seen.deviations > SIGHTING_DEVIATIONS and max(map(abs, errors)) < 1

    def _evidence(
        self,
        window: SampleWindow,
        antennas: AntennaSelection,
        plan: FramePlan,
        backend: str,
        is_clipped: bool,
    ) -> tuple[SlotEvidence, ...]:
        if self.slot_search is None:
            return ()
        length, lead = self._format.slot_length, self.lead_slots(plan)
        slots = self._format.slots - 1 + lead
        at, count = replace(plan.at, offset=0.0).moved(-lead * length), (slots + 1) * length
        read = self.conditioner.for_search if is_clipped else levelled
        readings = [
            read(window, antennas, at.moved(phase), count) for phase in self.conditioner.phases
        ]
        # The scores are of fourth order, so those of two windows need a common unit.
        unit = np.sqrt(np.vdot(readings[0], readings[0]).real / readings[0].size)
        readings = [symbols / np.float32(unit or 1) for symbols in readings]
        search = self.slot_search

        def piece(first: int, end: int) -> SlotEvidence:
            part = [symbols[first * length : (end + 1) * length] for symbols in readings]
            return search.evidence(part, backend)

        if slots == 1:
            return (piece(0, 1),)
        if not lead or slots == 2:
            return piece(0, slots // 2), piece(slots // 2, slots)
        middle = slots // 2 + 1
        return search.with_border(piece(0, 1), piece(1, middle)), piece(middle, slots)


def _is_quiet(plan: FramePlan, level: BandLevel) -> bool:
    """The bar is wider for the frames that one which was found has to wait for."""
    squelch = plan.squelch
    return squelch.is_quiet(level) or (plan.index < plan.onset and squelch.is_faint(level))


def _at_all_sites(
    result: DecodeResult, sites: np.ndarray, antennas: AntennaSelection
) -> DecodeResult:
    """With powers of 0 at the sites whose antennas are all left out."""
    powers = np.zeros((len(result.payloads), sites.max() + 1))
    if result.payloads:
        powers[:, np.unique(sites[antennas.used])] = result.site_powers
    return replace(result, site_powers=powers)


def _no_messages(settings: ReceiverSettings, noise_variance: float, antennas: int) -> DecodeResult:
    result = DecodeResult(settings.backend, settings.noise_variance or noise_variance)
    return result.completed(antennas)
