"""One frame through the whole channel."""

from __future__ import annotations

import os
from dataclasses import KW_ONLY, dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks
from massiveura.channel import hardware, small_scale
from massiveura.channel.draws import complex_gaussian
from massiveura.channel.large_scale import GainModel, as_gain_model
from massiveura.channel.measured import measured_matrices

_MAX_DOPPLER = 4.0  # cycles a slot; the cost grows with it, and nothing decodes past 1
_MAX_FRAME_SAMPLES = 2**28
# A single-precision Cholesky factor resolves the noise up to this slot energy over noise.
_MAX_ENERGY_RATIO = 1e5


class _Stream(IntEnum):
    """Each effect has its own random stream, so switching one on leaves the others alone."""

    GAINS = 0
    SCATTER = 1
    NOISE = 2
    LINE_OF_SIGHT = 3
    CARRIER = 4
    TIMING = 5


@dataclass(frozen=True, eq=False)
class Channel:
    """Block fading, noise and optional impairments between many users and an antenna array.

    Args:
        antennas: Receive antennas.
        slot_length: Symbols a slot.
        slots: Slots a frame.
        noise_variance: Noise power a sample. 0 adds no noise.
        fading: "slot" or "frame", how often the small-scale fading is redrawn.
        gains: Mean received powers: a `GainModel`, one number, or one number a user.
        seed: With the frame number, fixes every random draw.
        rician_factor: Line-of-sight over scattered power, linear. 0 is Rayleigh fading.
        correlation: Of the scattered fading at neighbouring antennas, from 0 to below 1.
        carrier_offset: Each user is off frequency by up to +- this many cycles a slot.
        timing_offset: Each user is early or late by up to this many symbols.
        rolloff: Of the raised-cosine pulse that a timing offset samples.
        doppler: The largest Doppler shift, in cycles a slot.
        adc_bits: Resolution of I and Q, from 1 to 16. None does not quantise.
        measured: Matrices to replay in place of random fading, one each slot or frame: an array
            (snapshots, users, antennas), or the path of a .npy or .mat file.
    """

    antennas: int
    slot_length: int
    slots: int = 1
    noise_variance: float = 1.0
    fading: str = "slot"
    gains: GainModel | ArrayLike = 1.0
    seed: int = 0
    _: KW_ONLY
    rician_factor: float = 0.0
    correlation: float = 0.0
    carrier_offset: float = 0.0
    timing_offset: float = 0.0
    rolloff: float = 0.35
    doppler: float = 0.0
    adc_bits: int | None = None
    measured: ArrayLike | os.PathLike[str] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self._check_sizes()
        self._check_impairments()
        object.__setattr__(self, "fading", checks.choice("fading", self.fading, ("slot", "frame")))
        object.__setattr__(self, "gains", as_gain_model(self.gains))
        if self.measured is not None:
            object.__setattr__(self, "measured", measured_matrices(self.measured, self.antennas))

    @property
    def frame_length(self) -> int:
        """Symbols a frame."""
        return self.slots * self.slot_length

    def user_gains(self, users: int, frame: int = 0) -> np.ndarray:
        """Return the mean received powers of the first `users` users in `frame`."""
        users = checks.integer("users", users, 0)
        return as_gain_model(self.gains).draw(self._rng(_Stream.GAINS, frame), users)

    def receive(self, sent: ArrayLike, frame: int = 0) -> np.ndarray:
        """Return the (symbols, antennas) samples of a frame in which user k sends `sent[k]`.

        The result depends on the seed, `frame` and `sent` alone. Silent users at the end of
        `sent` change nothing.
        """
        arriving = self._arriving(self._without_trailing_silence(sent), frame)
        if self._is_crowded_rayleigh(arriving):
            received = self._draw_from_covariances(arriving, frame)
        else:
            received = self._fade(arriving, frame)
            self._add_noise(received, frame)
        return received if self.adc_bits is None else hardware.quantise(received, self.adc_bits)

    def _check_sizes(self) -> None:
        checks.integer("antennas", self.antennas, 1, checks.MAX_ANTENNAS)
        checks.integer("slot_length", self.slot_length, 1)
        checks.integer("slots", self.slots, 1)
        checks.integer("seed", self.seed, 0)
        if self.frame_length * self.antennas > _MAX_FRAME_SAMPLES:
            raise ValueError(
                f"a frame of {self.frame_length} symbols on {self.antennas} antennas passes the "
                f"limit of {_MAX_FRAME_SAMPLES} samples: use fewer antennas"
            )

    def _check_impairments(self) -> None:
        largest = {
            "noise_variance": 1e30,
            "rician_factor": 1e12,
            "correlation": 0.9999,
            "carrier_offset": self.slot_length / 2,
            "timing_offset": self.slot_length,
            "rolloff": 1,
            "doppler": _MAX_DOPPLER,
        }
        for name, limit in largest.items():
            value = checks.finite(name, getattr(self, name))
            if not 0 <= value <= limit:
                raise ValueError(f"{name} must be from 0 to {limit:g}, not {value:g}")
        checks.positive("rolloff", self.rolloff)
        if self.adc_bits is not None:
            checks.integer("adc_bits", self.adc_bits, 1, 16)
        if self.measured is not None and self._shapes_fading():
            raise ValueError(
                "measured matrices replace the fading model: "
                "leave rician_factor, correlation and doppler at 0"
            )

    def _shapes_fading(self) -> bool:
        return bool(self.rician_factor or self.correlation or self.doppler)

    def _rng(self, stream: _Stream, frame: int, block: int = 0) -> np.random.Generator:
        key = (int(stream), checks.integer("frame", frame, 0), block)
        return np.random.default_rng(np.random.SeedSequence(int(self.seed), spawn_key=key))

    def _blocks(self, length: int) -> list[slice]:
        return [slice(start, start + length) for start in range(0, self.frame_length, length)]

    def _without_trailing_silence(self, sent: ArrayLike) -> np.ndarray:
        rows = np.asarray(sent)
        if rows.ndim != 2 or rows.shape[1] != self.frame_length or rows.dtype.kind not in "iufc":
            raise ValueError(
                f"sent must be numbers of shape (users, {self.frame_length}), one row a user, "
                f"not {rows.dtype} of shape {rows.shape}"
            )
        active = np.flatnonzero(rows.any(axis=1))
        rows = rows[: active.max(initial=-1) + 1].astype(np.complex64, order="C", copy=False)
        if not np.isfinite(rows.view(np.float32)).all():
            raise ValueError("sent holds NaN or infinite symbols")
        return rows

    def _arriving(self, sent: np.ndarray, frame: int) -> np.ndarray:
        """Apply all that differs by user and not by antenna."""
        users = len(sent)
        sent = sent * np.sqrt(self.user_gains(users, frame)).astype(np.float32)[:, None]
        if self.timing_offset and users:
            delays = self._rng(_Stream.TIMING, frame).uniform(-1, 1, users) * self.timing_offset
            sent = hardware.delay(sent, delays, self.rolloff)
        if self.carrier_offset:
            offsets = self._rng(_Stream.CARRIER, frame).uniform(-1, 1, users) * self.carrier_offset
            sent = hardware.shift_carriers(sent, offsets / self.slot_length)
        return sent

    def _is_crowded_rayleigh(self, arriving: np.ndarray) -> bool:
        """Whether drawing each slot from its covariance is exact, accurate and the faster way."""
        if self.fading != "slot" or self.measured is not None or self._shapes_fading():
            return False
        if min(len(arriving), self.antennas) <= self.slot_length:
            return False
        slot_energy = np.vdot(arriving, arriving).real / self.slots
        return bool(slot_energy < _MAX_ENERGY_RATIO * self.noise_variance)

    def _draw_from_covariances(self, arriving: np.ndarray, frame: int) -> np.ndarray:
        received = np.empty((self.frame_length, self.antennas), np.complex64)
        rng = self._rng(_Stream.SCATTER, frame)
        for slot in self._blocks(self.slot_length):
            received[slot] = small_scale.draw_from_covariance(
                rng, arriving[:, slot], self.antennas, self.noise_variance
            )
        return received

    def _fade(self, arriving: np.ndarray, frame: int) -> np.ndarray:
        received = np.empty((self.frame_length, self.antennas), np.complex64)
        blocks = self._blocks(self.slot_length if self.fading == "slot" else self.frame_length)
        doppler = self.doppler / self.slot_length
        for index, block in enumerate(blocks):
            if self.measured is None:
                rng = self._rng(_Stream.SCATTER, frame, index)
                faded = small_scale.scatter(rng, arriving[:, block], self.antennas, doppler)
            else:
                snapshot = self._snapshot(frame * len(blocks) + index, len(arriving))
                faded = arriving[:, block].T @ snapshot
            received[block] = faded
        if self.correlation:
            received = small_scale.correlate(received, self.correlation)
        if self.rician_factor:
            rng = self._rng(_Stream.LINE_OF_SIGHT, frame)
            direct = small_scale.line_of_sight(rng, arriving, self.antennas, doppler)
            received += np.float32(np.sqrt(self.rician_factor)) * direct
            received /= np.float32(np.sqrt(1 + self.rician_factor))
        return received

    def _snapshot(self, index: int, users: int) -> np.ndarray:
        matrices = np.asarray(self.measured)
        if users > matrices.shape[1]:
            raise ValueError(
                f"measured holds the channels of {matrices.shape[1]} users but {users} are "
                "sending: use fewer users"
            )
        return matrices[index % len(matrices), :users]

    def _add_noise(self, received: np.ndarray, frame: int) -> None:
        if self.noise_variance == 0:
            return
        rng = self._rng(_Stream.NOISE, frame)
        deviation = np.float32(np.sqrt(self.noise_variance))
        for slot in self._blocks(self.slot_length):  # a slot at a time stays in the cache
            received[slot] += deviation * complex_gaussian(rng, self.slot_length, self.antennas)
