"""How far ahead of their time a live source's samples come."""

from __future__ import annotations

_MOST_SECONDS = 5.0  # chosen: holds a KrakenSDR's block of 2^20 samples, down to 250 kS/s
_MARGIN = 1.5  # chosen: a part of a block's time passes while it is handed over
# Seconds a second. Chosen far above a crystal's error, and slow enough to last from block to block.
_FORGETTING = 0.05


class Pace:
    """A source that hands over large blocks is ahead by a block: that much may wait, on time.

    What is ahead drains as the samples would be played, so a receiver that keeps up with the air
    never holds more. On a busy computer a block trickles in, and shows only by the silence before.
    """

    def __init__(self, sample_rate: float, now: float) -> None:
        self._rate, self._latest = sample_rate, now
        self._ahead = self._allowed = 0.0  # seconds

    def ahead(self, now: float) -> float:
        """The samples that have come, and would not have been played by the time `now`."""
        return max(self._ahead - (1 + _FORGETTING) * (now - self._latest), 0.0) * self._rate

    def allowance(self, count: int, now: float) -> float:
        """The samples that may wait, once `count` more have come at the time `now`."""
        ahead, elapsed = (self.ahead(now) + count) / self._rate, now - self._latest
        self._latest, self._ahead = now, min(ahead, _MOST_SECONDS / _MARGIN)
        silence = elapsed if elapsed < _MOST_SECONDS else 0.0
        self._allowed = max(_MARGIN * self._ahead, silence, self._allowed - _FORGETTING * elapsed)
        return self._allowed * self._rate
