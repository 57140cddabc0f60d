"""When the work on a piece of a live stream must end."""

from __future__ import annotations

import math
from collections.abc import Callable


class Deadline:
    """`seconds` from now, by `clock`. Without arguments it never comes, and no time passes.

    A receiver does its first, cheapest pass whatever the time, and asks before each further step.

    Attributes:
        has_refused: Whether any work was given up for it.
    """

    def __init__(self, seconds: float = math.inf, clock: Callable[[], float] = float) -> None:
        self._seconds, self._clock, self._began = seconds, clock, clock()
        self.has_refused = False

    @property
    def elapsed(self) -> float:
        """Seconds since it was set, by which to time one step and so foresee the next."""
        return self._clock() - self._began

    @property
    def seconds_left(self) -> float:
        return max(self._seconds - self.elapsed, 0.0)

    def allows(self, seconds: float = 0.0) -> bool:
        """Whether a step of about `seconds` would end in time.

        Ask only about work that is due otherwise, since the user is told of a refusal.
        """
        fits = seconds < self.seconds_left
        if not fits:
            self.has_refused = True
        return fits


NO_DEADLINE = Deadline()
