"""What the two ways of feeding a radio share: the queue of payloads, and what they hand out."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from massiveura import checks
from massiveura.radio.transmit.mixer import UserMixer
from massiveura.radio.transmit.shaping import cycles_a_sample

# Limits on input, which keep a slip of the finger from taking all memory.
MAX_USERS = 4096
MAX_QUEUE = 1 << 20
_BYTES_A_SAMPLE = 32  # derived: four copies of a burst exist while it is made


@dataclass(frozen=True)
class Burst:
    """(time, channels) `samples` for a radio, and the `payloads` that begin in them.

    Attributes:
        frame: The number of the frame that they begin; None if they only fill a stream.
        time: When the first is due, in seconds; None for a radio without timed transmission.
        omitted: Samples of the waveform that were left out just before these.
        skipped_periods: Frame periods that went by before this one, while it was ready to go.
    """

    frame: int | None
    time: Fraction | None
    samples: np.ndarray
    payloads: list[bytes]
    omitted: int = 0
    skipped_periods: int = 0


class Scheduler:
    """Queues payloads in frames of up to `users`. Subclasses decide when a frame is sent."""

    period: Fraction  # seconds from one frame to the next

    def __init__(
        self,
        mixer: UserMixer,
        sample_rate: float,
        frequency_offset: float,
        users: int,
        max_queue: int,
    ) -> None:
        self.waveform = mixer.waveform
        self.users = checks.integer("users", users, 1, MAX_USERS)
        self.max_queue = checks.integer("max_queue", max_queue, users, MAX_QUEUE)
        self.queued = 0  # payloads that wait; an idle frame counts as one
        self._mixer = mixer
        self._rate = Fraction(checks.positive("sample_rate", sample_rate))
        self._frequency = cycles_a_sample(frequency_offset, sample_rate, self.waveform)
        size = _BYTES_A_SAMPLE * mixer.channels * int(self.waveform.frame_samples(mixer.scheme))
        checks.fits_in_memory("a burst", size, "use fewer samples a symbol")
        self._frames: deque[list[bytes]] = deque()
        self._last_frame_is_open = False

    @property
    def queued_frames(self) -> int:
        return len(self._frames)

    def submit(self, payload: bytes) -> None:
        """Queue a payload, to share a frame with others. A full queue raises ValueError."""
        payload = self._mixer.check(payload)
        self._reserve(1)
        last = self._frames[-1] if self._frames and self._last_frame_is_open else None
        # Two equal payloads in one frame would arrive as one.
        if last is None or len(last) == self.users or payload in last:
            self._frames.append([])
        self._frames[-1].append(payload)
        self._last_frame_is_open = True

    def submit_frame(self, payloads: Iterable[bytes]) -> None:
        """Queue a frame of its own, even an empty one. Past `users`, it takes several."""
        checked = [self._mixer.check(payload) for payload in payloads]
        self._reserve(max(len(checked), 1))
        for first in range(0, max(len(checked), 1), self.users):
            self._frames.append(checked[first : first + self.users])
        self._last_frame_is_open = False

    def next_burst(self, now: float | Fraction, closing: bool = False) -> Burst | None:
        """Return the burst to hand to the radio at time `now`, if one is due.

        `closing` says that no more payloads will come: it ends the beacon, and the waiting.
        """
        raise NotImplementedError

    def interrupt(self) -> None:
        """Say that the next burst does not continue the last one."""
        raise NotImplementedError

    def _take_frame(self) -> list[bytes]:
        if not self._frames:
            return []
        self.queued -= max(len(self._frames[0]), 1)
        return self._frames.popleft()

    def _reserve(self, count: int) -> None:
        if self.queued + count > self.max_queue:
            raise ValueError(
                f"the queue of {self.max_queue} payloads is full: send at most {self.users} "
                f"every {float(self.period):.3g} s, or raise users or max_queue"
            )
        self.queued += count
