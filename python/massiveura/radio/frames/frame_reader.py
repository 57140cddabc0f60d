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
from massiveura.radio.frames.slot_search import EqualSpacingSearch, SlotEvidence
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

_OUR_OWN_DEVIATIONS = 10.0  # chosen: far past what noise, or a tone in bursts, gives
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
        reading = FrameReading(window.powers)
        if is_whole:
            level = BandLevel.of(antennas.powers * window.scale**2, len(heard))
            is_quiet = plan.squelch.is_quiet(level)
            if is_quiet and plan.sync is Sync.GUESSED and self._timing == "acquire":
                # A frame so weak would have to lie at the guessed place by sheer luck.
                nothing = _no_messages(settings, math.exp(level.log_power), len(window.broken))
                reading = FrameReading(window.powers, antennas.faults, nothing)
            else:
                reading = self.decoder.decode(window, plan, settings, heard, antennas)
            reading = replace(reading, level=level, is_quiet=is_quiet)
        if reading.errors is not None or self.slot_search is None:
            return reading
        if reading.is_quiet:
            return replace(reading, is_overloaded=False)
        return self._with_evidence(reading, window, antennas, plan.at, settings.backend)

    def _with_evidence(
        self,
        reading: FrameReading,
        window: SampleWindow,
        antennas: AntennaSelection,
        frame: Alignment,
        backend: str,
    ) -> FrameReading:
        """Add the evidence for slots, which also tells interference from overload."""
        assert self.slot_search is not None
        look = functools.partial(self._evidence, window, antennas, frame, backend)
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
