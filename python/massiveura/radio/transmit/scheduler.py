"""What the two ways of feeding a radio share: the queue of payloads, and what they hand out."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from massiveura import checks
from massiveura.radio.transmit.mixer import UserMixer
from massiveura.radio.transmit.shaping import cycles_a_sample

# Limits on input, which keep a slip of the finger from taking all memory.
MAX_USERS = 4096
MAX_QUEUE = 1 << 20
# Chosen: a timed burst of pilots is as long as a run in which the receiver learns their timing.
_RUN_SYMBOLS = 1600
_BYTES_A_SAMPLE = 32  # derived: four copies of a burst exist while it is made


@dataclass(frozen=True)
class Burst:
    """(time, channels) `samples` for a radio, and the `payloads` that begin in them.

    Attributes:
        frame: The number of the first frame in them; None if they only fill a stream.
        time: When the first is due, in seconds; None for a radio without timed transmission.
        omitted: Samples of the waveform that were left out just before these.
        skipped_periods: Frame periods that went by before this one, while it was ready to go.
        frames: The same payloads, frame by frame. Only pilots have several frames a burst.
        is_continued: Whether the last pulses reach into the next timed burst.
    """

    frame: int | None
    time: Fraction | None
    samples: np.ndarray
    payloads: list[bytes]
    omitted: int = 0
    skipped_periods: int = 0
    frames: Sequence[list[bytes]] = ()
    is_continued: bool = False


class Scheduler:
    """Queues payloads in frames of up to `users`. Subclasses decide when a frame is sent.

    For pilots, a payload is a user id, and `max_queue` counts slots.

    Attributes:
        capacity: Full frames that the queue holds.
        run: Frames that go out together: one, or several slots of pilots.
    """

    period: Fraction  # seconds from one frame to the next

    def __init__(
        self,
        mixer: UserMixer,
        sample_rate: float,
        frequency_offset: float,
        max_queue: int,
    ) -> None:
        self.waveform = mixer.waveform
        self.users, self._mixer = mixer.users, mixer
        self.max_queue = checks.integer("max_queue", max_queue, self._cost(self.users), MAX_QUEUE)
        self.queued = 0  # payloads that wait; an idle frame, or a slot of pilots, counts as one
        self.capacity = self.max_queue // self._cost(self.users)
        run = _RUN_SYMBOLS // mixer.scheme.frame_length if mixer.has_pilots else 1
        self.run = max(1, min(run, self.capacity // 4))
        self._rate = Fraction(checks.positive("sample_rate", sample_rate))
        self._frequency = cycles_a_sample(
            frequency_offset, sample_rate, self.waveform, mixer.scheme
        )
        size = _BYTES_A_SAMPLE * mixer.channels * int(self.waveform.frame_samples(mixer.scheme))
        checks.fits_in_memory("a burst", self.run * size, "use fewer samples a symbol")
        self._frames: deque[list[bytes]] = deque()
        self._last_frame_is_open = False

    @property
    def queued_frames(self) -> int:
        return len(self._frames)

    def submit(self, payload: bytes | int) -> None:
        """Queue a payload, to share a frame with others. A full queue raises ValueError."""
        payload = self._mixer.check(payload)
        last = self._frames[-1] if self._frames and self._last_frame_is_open else None
        # Two equal payloads in one frame would arrive as one.
        if last is None or len(last) == self.users or payload in last:
            self._reserve(1)
            self._frames.append([])
        else:
            self._reserve(self._cost(len(last) + 1) - self._cost(len(last)))
        self._frames[-1].append(payload)
        self._last_frame_is_open = True

    def submit_frame(self, payloads: Iterable[Any]) -> None:
        """Queue a frame of its own, even an empty one. Past `users`, it takes several."""
        checked = self._mixer.check_frame(payloads)
        starts = range(0, max(len(checked), 1), self.users)
        frames = [checked[first : first + self.users] for first in starts]
        self._reserve(sum(self._cost(len(frame)) for frame in frames))
        self._frames.extend(frames)
        self._last_frame_is_open = False

    def next_burst(self, now: float | Fraction, closing: bool = False) -> Burst | None:
        """Return the burst to hand to the radio at time `now`, if one is due.

        `closing` says that no more payloads will come: it ends the beacon, and the waiting.
        """
        raise NotImplementedError

    def interrupt(self) -> None:
        """Say that the next burst does not continue the last one."""
        raise NotImplementedError

    def _take_frames(self, most: int) -> list[list[bytes]]:
        """The oldest frames, or one that is idle if none waits."""
        frames = [self._frames.popleft() for _ in range(min(most, len(self._frames)))]
        self.queued -= sum(self._cost(len(frame)) for frame in frames)
        return frames or [[]]

    def _cost(self, payloads: int) -> int:
        """The places in the queue that a frame takes."""
        return 1 if self._mixer.has_pilots else max(payloads, 1)

    def _reserve(self, count: int) -> None:
        if self.queued + count > self.max_queue:
            unit, most = ("slots", 1) if self._mixer.has_pilots else ("payloads", self.users)
            raise ValueError(
                f"the queue of {self.max_queue} {unit} is full: send at most {most} "
                f"every {float(self.period):.3g} s, or raise users or max_queue"
            )
        self.queued += count
