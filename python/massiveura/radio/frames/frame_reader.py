"""One frame, from its samples to its messages. It changes nothing, so frames run side by side."""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np

from massiveura.air.codebook import DftCodebook
from massiveura.air.scheme import Scheme
from massiveura.radio.frames.frame_decoder import FrameDecoder
from massiveura.radio.frames.plan import FramePlan, FrameReading, Sync
from massiveura.radio.frames.slot_search import EqualSpacingSearch, SlotEvidence, SlotSighting
from massiveura.radio.frames.squelch import BandLevel
from massiveura.radio.frontend.antennas import (
    AntennaSelection,
)
from massiveura.radio.frontend.conditioner import Conditioner, levelled
from massiveura.radio.frontend.window import Alignment, SampleWindow, Stretch
from massiveura.radio.waveform import Waveform
from massiveura.receivers.result import DecodeResult
from massiveura.receivers.settings import ReceiverSettings

SIGHTING_DEVIATIONS = 5.5  # tuned on noise: see the false alarms in docs/radio.md

_BEYOND_DOUBT = 10.0  # deviations; chosen: far past what noise, or a tone in bursts, gives
_MIN_TERMS = 500  # chosen: with fewer, a lone user that decodes well is too faint for the search


class FrameReader:
    """`timing`, `max_offset` and `condition` are those of `StreamReceiver`."""

    def __init__(
        self, scheme: Scheme, waveform: Waveform, timing: str, max_offset: float, condition: bool
    ) -> None:
        self.conditioner = Conditioner(waveform, scheme.slot_length, condition)
        self.decoder = FrameDecoder(scheme, self.conditioner)
        # A strong frame next door would show its own slots, so look before a frame only if need be.
        self.lead_slots = int(scheme.slots <= 2)
        self.slot_search = None
        if timing != "aligned" and isinstance(scheme.codebook, DftCodebook):
            search = EqualSpacingSearch(scheme.codebook, max_offset)
            self.slot_search = search if search.terms >= _MIN_TERMS else None
        self._scheme, self._timing = scheme, timing

    def read(
        self, stretch: Stretch, plan: FramePlan, settings: ReceiverSettings, is_whole: bool
    ) -> FrameReading:
        """Decode a frame if it `is_whole`, and unless that convinces, look for slots in it.

        The stretch begins `lead_slots` before the frame.
        """
        window = self.conditioner.window(stretch, settings.backend)
        if window.broken.all():
            return FrameReading(window.powers, dict.fromkeys(range(len(window.broken)), "broken"))
        heard, antennas = self.conditioner.select(
            window, plan.at, self._scheme.frame_length, plan.deaf
        )
        if not window.powers.any():  # silence says nothing about the antennas
            nothing = _no_messages(settings, 0.0, len(window.broken))
            return FrameReading(window.powers, result=nothing if is_whole else None, is_quiet=True)
        backend, search = settings.backend, self.slot_search
        look = functools.cache(
            functools.partial(self._evidence, window, antennas, plan.at, backend)
        )
        level = BandLevel.of(antennas.powers * window.scale**2, len(heard))
        if not is_whole:
            return FrameReading(window.powers, evidence=look(is_clipped=True), level=level)
        is_quiet = plan.squelch.is_quiet(level)
        # Decoding at a wrong place is slow, and a mere guess is seldom right.
        is_guess = plan.sync is Sync.GUESSED
        if is_quiet:
            is_futile = is_guess and self._timing == "acquire"
        else:
            is_futile = is_guess and self._lies_elsewhere(look(is_clipped=True), plan.at)
        if is_futile:
            nothing = _no_messages(settings, math.exp(level.log_power), len(window.broken))
            reading = FrameReading(window.powers, antennas.faults, nothing, is_overloaded=True)
        else:
            reading = self.decoder.decode(window, plan, settings, heard, antennas)
        reading = replace(reading, level=level, is_quiet=is_quiet)
        if reading.errors is not None or not (search or is_quiet):
            return reading
        if is_quiet or search is None:
            return replace(reading, is_overloaded=False)
        # What is made of the codebook's slots is no other system, even if it does not decode.
        if (
            reading.interference_db
            and search.best(look(is_clipped=False)).deviations > _BEYOND_DOUBT
        ):
            reading = replace(reading, interference_db=0.0, is_spoiled=False)
        # To a receiver, anything but noise looks like overload, and a vast crowd like noise.
        evidence = look(is_clipped=True)
        seen = search.best(evidence)
        is_suspect = reading.is_overloaded or self._is_at(seen, plan.at)
        is_overloaded = is_suspect and seen.deviations > SIGHTING_DEVIATIONS
        return replace(reading, evidence=evidence, is_overloaded=is_overloaded)

    def _lies_elsewhere(self, evidence: tuple[SlotEvidence, ...], frame: Alignment) -> bool:
        if self.slot_search is None:
            return False
        seen = self.slot_search.best(evidence)
        return seen.deviations > _BEYOND_DOUBT and not self._is_at(seen, frame)

    def _is_at(self, seen: SlotSighting, frame: Alignment) -> bool:
        """Whether slots lie within the main lobe: a symbol, and a cycle a slot."""
        length = self._scheme.slot_length
        return (
            max(abs(math.remainder(seen.start, length)), abs(seen.offset - frame.offset) * length)
            < 1
        )

    def _evidence(
        self,
        window: SampleWindow,
        antennas: AntennaSelection,
        frame: Alignment,
        backend: str,
        is_clipped: bool,
    ) -> tuple[SlotEvidence, ...]:
        if self.slot_search is None:
            return ()
        length, lead = self._scheme.slot_length, self.lead_slots
        slots = self._scheme.slots - 1 + lead
        at, count = replace(frame, offset=0.0).moved(-lead * length), (slots + 1) * length
        read = self.conditioner.for_search if is_clipped else levelled
        readings = [
            read(window, antennas, at.moved(phase), count) for phase in self.conditioner.phases
        ]
        # The scores are of fourth order, so those of two windows need a common unit.
        unit = np.sqrt(np.vdot(readings[0], readings[0]).real / readings[0].size)
        readings = [symbols / np.float32(unit or 1) for symbols in readings]
        halves = [(0, slots // 2), (slots // 2, slots)] if slots > 1 else [(0, 1)]
        return tuple(
            self.slot_search.evidence([x[a * length : (b + 1) * length] for x in readings], backend)
            for a, b in halves
        )


def _no_messages(settings: ReceiverSettings, noise_variance: float, antennas: int) -> DecodeResult:
    result = DecodeResult(settings.backend, settings.noise_variance or noise_variance)
    return result.completed(antennas)
