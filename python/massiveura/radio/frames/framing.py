"""The walk through the stream: which frame comes next, and when to search for another."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import Literal

import massiveura as mu
from massiveura.radio.branch import BranchSetup
from massiveura.radio.events import Frame, Report
from massiveura.radio.frames.acquisition import Acquisition, Search, Span
from massiveura.radio.frames.frame_reader import FrameReader, is_convincing, proves_alignment
from massiveura.radio.frames.ledger import HISTORY, Ledger, frames_report
from massiveura.radio.frames.tracking import Tracker
from massiveura.radio.frontend.front_end import Flow
from massiveura.radio.frontend.window import Alignment, Window, margin
from massiveura.radio.waveform import PULSE_SPAN
from massiveura.receivers.decode import receive
from massiveura.receivers.settings import ReceiverSettings

FRAMES_HELD = HISTORY + 2

_Pause = Literal["waiting"] | None


class Framer:
    """There is always a guess at the next frame: the start of the stream, the grid, or a lock.

    Where it gives no convincing message, the half frame on either side is searched. A find
    replaces the guess, and the last few such frames are read again.
    """

    def __init__(self, setup: BranchSetup) -> None:
        scheme, waveform, timing = setup.scheme, setup.front_end.waveform, setup.timing
        self._setup, self._front_end, self._log = setup, setup.front_end, setup.log
        self._scheme, self._waveform, self._timing = scheme, waveform, timing
        self._buffer, self._clock = setup.front_end.buffer, setup.front_end.clock
        self._ledger, self._remove_tones = Ledger(setup.log.emit), setup.condition
        self._settings = ReceiverSettings()
        self._reader = FrameReader(
            scheme, setup.antennas, setup.condition, lambda x: receive(scheme, x, self._settings)
        )
        self._acquisition = Acquisition(
            scheme, setup.max_carrier_offset, waveform.beacon, "auto", None
        )
        self._length = scheme.frame_length
        # Symbols that a frame may lack. Filters commonly trim a few off the ends of a recording.
        self._tolerance = min(scheme.slot_length // 4, 3 * PULSE_SPAN) if waveform.shaped else 0
        self._tracker = self._track(Alignment(waveform.delay, waveform.samples_per_symbol, 0), 0)
        self._index = 0  # of the next frame to read
        self._searched = -1  # the last index around which a search is done or needless
        self._search: Iterator[_Pause] | None = None
        self._decoded_until: float | None = None  # the end of the last frame with messages
        self._is_locked = timing == "aligned"
        self._may_trust = proves_alignment(scheme) or timing == "aligned"  # or after a search
        self._grid_origin = Fraction(0)
        self._is_done = False

    @property
    def ended(self) -> bool:
        return self._front_end.flow is Flow.ENDED

    def step(self, settings: ReceiverSettings) -> bool:
        """Do the next piece of work, if its samples are there."""
        self._settings = settings
        ended = self.ended  # read before the buffer's end, which another thread may move
        if self._is_done:
            return False
        if self._search is not None:
            for pause in self._search:
                return pause != "waiting"
            self._search = None
        if self._timing == "grid" and self._buffer.end:
            self._follow_grid()
        at = self._tracker.alignment(self._index)
        short = (round(at.place(self._length)) - self._buffer.end) / at.spacing
        if not ended and short * at.spacing > -margin(self._waveform):
            return False
        if short > self._tolerance + 1 * self._waveform.shaped:
            self._finish(at)
        else:
            self._read(at, cut=short > 1.5)
        self._log.progress(self._start(self._index), self._front_end.position)
        oldest = self._ledger.oldest_held
        keep = self._tracker.alignment(self._index if oldest is None else oldest)
        self._buffer.release(keep.place(-self._length // 2 - 2) - margin(self._waveform))
        return True

    def _read(self, at: Alignment, cut: bool) -> None:
        index, number = self._index, self._number(self._index)
        window = Window(self._buffer, self._waveform, at, self._length, self._remove_tones)
        if at.first < self._buffer.evicted_until:
            count = self._catch_up()
            self._ledger.settle(frames_report("dropped", number, count, "the receiver fell behind"))
            return
        self._index += 1
        if window.missing(at, self._length) > self._tolerance + 1 * self._waveform.shaped:
            self._pass_hole(index, at)
        elif window.broken.all():
            why = "all antennas gave NaN or infinite samples"
            self._doubt(index, frames_report("lost", number, 1, why))
        else:
            self._decode(index, window)
            if cut:
                message = f"the stream ends just short of the end of frame {number}"
                self._ledger.emit(Report("cut", message, number))

    def _decode(self, index: int, window: Window) -> None:
        frame = self._frame(index, self._reader.read(window, self._tracker, index))
        self._log.levels(window.powers)
        self._log.antennas(self._reader.faults, self._setup.antennas, frame.number)
        if not (self._may_trust and is_convincing(frame.result)):
            self._doubt(index, frame)
            return
        if not self._is_locked:
            self._is_locked = self._log.status.locked = True
            self._ledger.locked(frame)
        self._ledger.settle(frame)
        self._decoded_until = self._tracker.alignment(index).place(self._length)

    def _pass_hole(self, index: int, at: Alignment) -> None:
        """Report a frame that lacks samples, with all the later ones that lie in the same hole."""
        resumes = self._buffer.next_held(at.place(self._length))
        self._index = max(self._index, math.floor(self._tracker.frames_until(resumes)))
        why = "samples are missing"
        report = frames_report("lost", self._number(index), self._index - index, why)
        self._doubt(index, report)

    def _doubt(self, index: int, event: Frame | Report) -> None:
        if self._timing == "aligned":
            self._ledger.settle(event)
            return
        self._ledger.hold(index, event)
        if self._index - 1 > self._searched:
            self._search = self._search_around(self._index - 1)

    def _catch_up(self) -> int:
        """Skip half of the backlog, which leaves time for a search. Returns the frames skipped."""
        oldest = self._buffer.evicted_until
        position = oldest + min(self._buffer.end - oldest, self._buffer.capacity) / 2
        count = max(1, math.ceil(self._tracker.frames_until(position)) - self._index)
        self._index += count
        return count

    def _finish(self, at: Alignment) -> None:
        """The next frame runs past the end, but one that starts earlier may not."""
        if self._timing != "aligned" and self._index > self._searched:
            self._search = self._search_around(self._index)
            return
        self._ledger.settle()
        self._is_done = True
        left = math.floor((self._buffer.end - at.first) / at.spacing)
        filter_tails = max(2 * PULSE_SPAN, min(self._scheme.slot_length, self._length // 8))
        if left > filter_tails * self._waveform.shaped:
            window = Window(self._buffer, self._waveform, at, left, self._remove_tones)
            if window.power:
                number = self._number(self._index)
                message = (
                    f"the stream ends {left} of {self._length} symbols into frame {number}, "
                    "which is not decoded"
                )
                self._log.levels(window.powers)
                self._ledger.emit(Report("cut", message, number))

    def _search_around(self, index: int) -> Iterator[_Pause]:
        """Search half a frame on each side of frame `index`, in pieces."""
        guess = self._tracker.alignment(index)
        low, high = -(self._length // 2), self._length // 2
        reach = guess.place(high + self._length + 1) + margin(self._waveform)
        while not self.ended and self._buffer.end < reach:
            yield "waiting"
        self._searched = index

        def symbol_at(position: float) -> int:
            return math.floor((position - guess.first) / guess.spacing)

        low = max(low, symbol_at(max(0, self._buffer.evicted_until)) - self._tolerance)
        if self._decoded_until is not None:
            low = max(low, symbol_at(self._decoded_until) - self._length // 8)
        high = min(high, symbol_at(self._buffer.end) - self._length + self._tolerance)
        # The search finds the offset afresh, from the middle of its range.
        at = Alignment(guess.place(low), guess.spacing, 0.0)
        if low <= high and (found := (yield from self._find(at, high - low))):
            self._lock(found, index)

    def _find(self, at: Alignment, starts: int) -> Search:
        count = starts + self._length + self._scheme.slot_length
        window = Window(self._buffer, self._waveform, at, count, self._remove_tones)
        if not window.power or count - window.missing(at, count) < self._length - self._tolerance:
            return None
        selection = self._reader.selection(window, at, count)
        span = Span(
            lambda at, count: window.symbols(at, count, selection.used) * selection.gains,
            at,
            starts,
            window.band_power if self._waveform.shaped else None,
        )
        found = yield from self._acquisition.find(span)
        self._log.status.undecoded = self._acquisition.undecoded
        return found

    def _lock(self, found: Alignment, index: int) -> None:
        oldest = self._ledger.oldest_held
        oldest = index if oldest is None else oldest
        if self._timing == "acquire" and self._decoded_until is None:
            # Count from the first whole frame of the stream.
            whole = found.place(self._tolerance + 0.5) // (self._length * found.spacing)
            index = max(oldest, int(whole))
        self._ledger.take_back()
        self._tracker = self._track(found, index)
        self._index, self._searched = oldest, max(index, self._searched - 1)
        self._is_locked, self._may_trust = False, True

    def _track(self, at: Alignment, index: int) -> Tracker:
        return Tracker(
            self._scheme,
            at,
            index,
            timing=self._timing != "aligned",
            drift=self._timing == "acquire",
            carrier=self._timing != "aligned" and self._acquisition.max_offset > 0,
        )

    def _follow_grid(self) -> None:
        """Move with the clock, when it is first set and whenever it is set again."""
        assert self._clock is not None
        origin = self._clock.origin(
            self._start(self._index) + self._waveform.delay * self._front_end.ratio
        )
        origin /= Fraction(self._front_end.ratio)
        if origin != self._grid_origin:
            ratio = Fraction(self._waveform.samples_per_symbol)
            early = self._tolerance * ratio + Fraction(1, 2)
            shift = (origin - self._grid_origin + early) % (self._length * ratio) - early
            self._tracker.shift(float(shift))
            self._grid_origin = origin

    def _start(self, index: int) -> float:
        return (self._tracker.alignment(index).first - self._waveform.delay) * self._front_end.ratio

    def _number(self, index: int) -> int:
        if self._timing != "grid" or self._clock is None:
            return index
        since_zero = self._clock.time(self._start(index)) * self._clock.rate
        since_zero /= Fraction(self._front_end.ratio)
        return round(since_zero / Fraction(self._waveform.frame_samples(self._scheme)))

    def _frame(self, index: int, result: mu.DecodeResult) -> Frame:
        at, start = self._tracker.alignment(index), self._start(index)
        time = None if self._clock is None else float(self._clock.time(start))
        drift = at.spacing / self._waveform.samples_per_symbol - 1
        return Frame(self._number(index), start, time, result, at.offset, 1e6 * drift)
