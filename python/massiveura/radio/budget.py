"""How long a live receiver may work on a piece of its stream."""

from __future__ import annotations

from massiveura.radio.config import StreamConfig
from massiveura.radio.frontend.front_end import FrontEnd
from massiveura.radio.pace import Pace
from massiveura.receivers.deadline import NO_DEADLINE, Deadline

# Of `max_backlog`, what hard work may fill. Chosen: the rest is for steps that overrun.
_USABLE = 0.5
_SHARE = 0.5  # of the room that is left, for one piece; chosen: the next may be as hard
_PRESSING = 0.5  # of what is usable; chosen: leaves a search for a new sender four frames' time


class Budget:
    """A piece may take its own time on the air, and a share of the room in the backlog:

        seconds = (length + SHARE (USABLE max_backlog - overdue)) / sample rate

    with all in samples. `overdue` is what waits behind the piece, and did not come early. So a
    lone hard frame gets several frame lengths, and a run of them settles at one each, with the
    backlog half full. Only a live stream with a sample rate has a pace, and so any deadlines.
    """

    def __init__(self, config: StreamConfig, front_end: FrontEnd) -> None:
        self._front_end, self._rate, self._clock = front_end, config.rate, config.wall_clock
        self._usable = _USABLE * (config.max_backlog or 0) * config.frame_samples
        is_paced = config.is_live and config.sample_rate is not None
        self._pace = Pace(config.rate, self._clock()) if is_paced else None

    def arrive(self, count: int) -> float:
        """Note that `count` samples have come. Returns how many may wait beside the backlog."""
        return self._pace.allowance(count, self._clock()) if self._pace else 0.0

    def deadline(self, start: float, stop: float) -> Deadline:
        """For work that begins now, on the input samples from `start` to `stop`."""
        if self._pace is None:
            return NO_DEADLINE
        samples = stop - start + _SHARE * (self._usable - self._overdue(self._pace, stop))
        return Deadline(samples / self._rate, self._clock)

    def is_pressed(self, stop: float) -> bool:
        """Whether to leave out what seldom yields a message, before any deadline cuts what does."""
        return self._pace is not None and self._overdue(self._pace, stop) > _PRESSING * self._usable

    def _overdue(self, pace: Pace, stop: float) -> float:
        front_end = self._front_end
        early = min(pace.ahead(self._clock()), front_end.buffer.extra * front_end.ratio)
        return front_end.position - stop - early
