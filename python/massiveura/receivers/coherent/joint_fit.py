"""The users that a frame holds so far, the noise that they leave, and when to fit them again."""

from __future__ import annotations

import sys

import numpy as np

from massiveura.air.scheme import Scheme
from massiveura.receivers.coherent import rules, whitening
from massiveura.receivers.coherent.canceller import Canceller, UserTable
from massiveura.receivers.settings import ReceiverSettings


class JointFit:
    """Of one frame, whose `antennas` are those that hear anything, and `live` slots likewise.

    Attributes:
        power: That of the residual at one antenna, in the units of the samples.
        free_share: Of the frame's dimensions, those that no user has used up.
        directions: The residual's `whitening.directional_power`.
        finds_echoes: Whether a refit looks for them, which takes several fits' time.
    """

    def __init__(
        self, scheme: Scheme, samples: np.ndarray, crowd_share: float, settings: ReceiverSettings
    ) -> None:
        self._scheme, self._settings = scheme, settings
        levelled, self._amplitudes = whitening.level_antennas(samples, scheme.slots)
        self.antennas = levelled.shape[1]
        make_canceller = settings.kernels.pick(Canceller)
        self._canceller = make_canceller(scheme, levelled, crowd_share, settings.thread_count)
        self.live = whitening.live_slots(self._canceller.slot_powers())
        self.noise = whitening.Whitening(None, self.live.astype(float))
        self.finds_echoes = self.antennas < rules.FEWEST_FOR_DIRECTIONS
        self._take_stock()
        self._settled = 0  # the users who have been fitted again since they were admitted
        self._fitted_power = self.power  # when all users were last fitted

    @property
    def count(self) -> int:
        return len(self.users.columns)

    @property
    def is_settled(self) -> bool:
        return self._settled == self.count

    @property
    def is_full(self) -> bool:
        return self.free_share == rules.LEAST_FREE_SHARE or not self.live.any()

    @property
    def stale_share(self) -> float:
        """A fit took in its share of all that was left then, and is off by what has gone since."""
        return (1 - self.free_share) * (self._fitted_power / self.power - 1)

    def white_slots(self) -> np.ndarray:
        """The residual as (slots, slot length, antennas), in white noise of unit variance."""
        slots = self._canceller.residual().reshape(self._scheme.slots, -1, self.antennas)
        slots.view(np.float32)[:] *= np.sqrt(self.noise.weights).astype(np.float32)[:, None, None]
        return slots

    def residual(self) -> np.ndarray:
        """What the users leave, in the units of the samples."""
        return self.to_samples(self._canceller.residual())

    def to_samples(self, rows: np.ndarray) -> np.ndarray:
        """Whitened antenna vectors, as the antennas of the samples had them."""
        if self.noise.matrix is not None:
            rows = rows @ whitening.unwhitener(self.noise.matrix).astype(np.complex64)
        is_heard = self._amplitudes > 0
        full = np.zeros((len(rows), len(is_heard)), np.result_type(rows, self._amplitudes))
        full[:, is_heard] = rows * self._amplitudes[is_heard]
        return full

    def admit(self, paths: np.ndarray) -> UserTable:
        """Fit the new ones of `paths`, and cancel those that pass. Returns those that did not."""
        paths = paths[~_are_among(paths, self.users.columns)].astype(np.int32)
        fits = self._canceller.admit(paths, rules.HOLDING_NATS, rules.LASTING_MEMORY)
        refused = UserTable.of(*fits)
        if len(refused.columns) < len(paths):
            self._take_stock()
        return refused

    def settle(self) -> int:
        """Refit until the residual stops falling: each cancelled decibel shows finer errors.

        Returns how many users are held that were not when it last did so.
        """
        if self.is_settled:
            return 0
        known = self.users.columns[: self._settled]
        first = self._settled if self.stale_share < rules.STALE_SHARE else 0
        for _ in range(rules.MOST_REFITS):
            if self._refit(first) or not self._settings.deadline.allows():
                break
            first = 0
        self._settled = self.count
        return np.count_nonzero(~_are_among(self.users.columns, known))

    def cancel_echoes(self) -> bool:
        """Those of later users too. Returns whether that may have uncovered anybody."""
        before, self.finds_echoes, self._settled = self.power, True, 0
        self.settle()
        return self.power < (1 - rules.STALE_SHARE) * before

    def _refit(self, first: int) -> bool:
        """Fit the users from `first` on again. Returns whether once more would gain little."""
        before = float(self._canceller.slot_powers() @ self.noise.weights)
        self._canceller.refit(first, self.finds_echoes, rules.HOLDING_NATS, rules.LASTING_MEMORY)
        after = float(self._canceller.slot_powers() @ self.noise.weights)
        self._take_stock()
        if not first:
            self._fitted_power = self.power
        # Without echoes, little is left but what these fits took in while the residual fell.
        misfit = (1 - self.free_share) * (before - after) / 2
        is_close = not self.finds_echoes and misfit <= rules.STALE_SHARE * after
        return is_close or before - after < rules.SETTLED_SHARE * before

    def _take_stock(self) -> None:
        """Whiten the residual anew, and measure it."""
        length = self._scheme.slot_length
        if self.live.any():
            whiten = self._settings.kernels.pick(whitening.whiten)
            self.noise = whiten(self._canceller, self.noise, length, self.antennas)
        self.users = UserTable.of(*self._canceller.users())
        used = float(self.users.dimensions.sum()) / self._scheme.frame_length
        self.free_share = max(1 - used, rules.LEAST_FREE_SHARE)
        symbols = length * np.count_nonzero(self.live) * self.free_share
        self.directions = whitening.directional_power(self.noise, symbols)
        powers = whitening.antenna_powers(self.noise, self.antennas) / self.noise.usual_weight
        heard = self._amplitudes[self._amplitudes > 0].astype(float)
        self.power = max(
            float(np.sum(powers * heard**2)) / len(self._amplitudes), sys.float_info.min
        )


def _are_among(paths: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which of (paths, slots) columns are rows of `others`."""
    is_among = np.zeros(len(paths), bool)
    mine, theirs = np.nonzero(paths[:, :1] == others[:, 0])
    is_among[mine[(paths[mine] == others[theirs]).all(axis=1)]] = True
    return is_among
