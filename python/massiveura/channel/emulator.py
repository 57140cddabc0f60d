"""One frame through the whole channel."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks
from massiveura.channel import hardware, small_scale
from massiveura.channel.impairments import Effect, Impairments, random_stream
from massiveura.channel.large_scale import GainModel, Placement, as_gain_model
from massiveura.channel.measured import measured_matrices, snapshots_of_frame
from massiveura.gaussians import complex_gaussian
from massiveura.phasors import phasors

_MAX_FRAME_SAMPLES = 2**28  # a limit on input: 2 GiB
# Derived: a single-precision Cholesky factor resolves the noise up to this slot energy over noise.
_MAX_ENERGY_RATIO = 1e5
_NAMED_FADING = {"slot": 0.0, "frame": 1.0}


@dataclass(frozen=True, eq=False)
class Realisation:
    """A frame's samples, and what the emulator drew for it. Units are those of `DecodeResult`.

    Attributes:
        samples: (symbols, antennas).
        powers: (users,) mean received powers.
        carrier_offsets: (users,) shares of the symbol rate.
        delays: (users, paths) symbols. Paths after the first are echoes.
        coefficients: (users, paths, slots, antennas) complex gains at symbol `slot_length // 2` of
            each slot. They include the power, the carrier's turning and the phase wander.
        channels: (users, antennas) likewise, of the first path in the middle of the frame.
    """

    samples: np.ndarray
    powers: np.ndarray
    carrier_offsets: np.ndarray
    delays: np.ndarray
    coefficients: np.ndarray
    channels: np.ndarray


@dataclass(frozen=True, eq=False)
class Channel(Impairments):
    """Block fading, noise and optional impairments between many users and an antenna array.

    Args:
        antennas: Receive antennas.
        slot_length: Symbols a slot.
        slots: Slots a frame.
        noise_variance: Noise power a sample. 0 adds no noise.
        fading: "slot" or "frame", how often the small-scale fading is redrawn. For slow fading,
            its correlation from one slot to the next; or a list of these, which users take in turn.
        gains: Mean received powers: a `GainModel`, one number, one a user, or (users, sites).
        seed: With the frame number, fixes every random draw.
        carrier_offset: Each user is off frequency by up to +- this many cycles a slot.
        timing_offset: Each user is early or late by up to this many symbols.

    It also takes the keywords of `Impairments`. Each slot, or each frame, takes the next of the
    `measured` matrices.
    """

    antennas: int
    slot_length: int
    slots: int = 1
    noise_variance: float = 1.0
    fading: str | float | Sequence[str | float] = "slot"
    gains: GainModel | ArrayLike = 1.0
    seed: int = 0
    _: KW_ONLY
    carrier_offset: float = 0.0
    timing_offset: float = 0.0

    def __post_init__(self) -> None:
        self._check_sizes()
        self.check_impairments(
            {
                "noise_variance": 1e30,
                "carrier_offset": self.slot_length / 2,
                "timing_offset": self.slot_length,
            }
        )
        vars(self).update(
            fading=check_fading("fading", self.fading),
            gains=as_gain_model(self.gains, self.antennas),
        )
        if self.measured is not None:
            checks.choice("with measured matrices, fading", self.fading, _NAMED_FADING)
            vars(self).update(measured=measured_matrices(self.measured, self.antennas))

    @property
    def frame_length(self) -> int:
        """Symbols a frame."""
        return self.slots * self.slot_length

    @property
    def sites(self) -> int:
        """Equal groups of neighbouring antennas that stand apart: what a receiver may be told."""
        return as_gain_model(self.gains).site_count

    def placement(self, users: int, frame: int = 0) -> Placement:
        """Return the first `users` users' powers at each site in `frame`, and their positions."""
        users = checks.integer("users", users, 0)
        return as_gain_model(self.gains).place(self._rng(Effect.GAINS, frame), users)

    def user_gains(self, users: int, frame: int = 0) -> np.ndarray:
        """Return the mean received powers of the first `users` users in `frame`."""
        return self.placement(users, frame).powers

    def receive(self, sent: ArrayLike, frame: int = 0) -> np.ndarray:
        """Return the (symbols, antennas) samples of a frame in which user k sends `sent[k]`.

        The result depends on the seed, `frame` and `sent` alone. Silent users at the end of
        `sent` change nothing.
        """
        return self._receive(self._without_trailing_silence(sent), frame, may_skip_fading=True)

    def realise(self, sent: ArrayLike, frame: int = 0) -> Realisation:
        """Like `receive`, and also return each user's power, offsets and channel.

        The samples are those of `receive`, with one exception. Under plain slot fading with more
        users and antennas than a slot has symbols, `receive` draws no channels at all, and its
        samples are another draw from the same distribution.
        """
        samples = self._receive(self._without_trailing_silence(sent), frame, may_skip_fading=False)
        users = len(np.asarray(sent))
        middles = np.arange(self.slots) * self.slot_length + self.slot_length // 2
        times = np.append(middles, self.frame_length // 2)
        powers = self.user_gains(users, frame)
        factors = np.sqrt(powers)[:, None] * phasors(self._phases(users, frame)[:, times])
        paths = [
            amplitude * self._fading(users, frame, path).at(times).transpose(1, 0, 2)
            for path, amplitude in enumerate(self.path_amplitudes())
        ]
        gains = np.stack(paths, axis=1) * factors.astype(np.complex64)[:, None, :, None]
        offsets, delays = self._cycles_a_symbol(users, frame), self._delays(users, frame)
        return Realisation(samples, powers, offsets, delays, gains[:, :, :-1], gains[:, 0, -1])

    def _check_sizes(self) -> None:
        checks.antennas(self.antennas)
        checks.integer("slot_length", self.slot_length, 1)
        checks.integer("slots", self.slots, 1)
        checks.integer("seed", self.seed, 0)
        if self.frame_length * self.antennas > _MAX_FRAME_SAMPLES:
            raise ValueError(
                f"a frame of {self.frame_length} symbols on {self.antennas} antennas passes the "
                f"limit of {_MAX_FRAME_SAMPLES} samples: use fewer antennas"
            )

    def _rng(
        self, effect: Effect, frame: int, block: int = 0, *, echo: int = 0
    ) -> np.random.Generator:
        place = (checks.integer("frame", frame, 0), block, *[echo] * bool(echo))
        return random_stream(self.seed, effect, *place)

    def _slots(self) -> list[slice]:
        length = self.slot_length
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

    def _receive(self, sent: np.ndarray, frame: int, may_skip_fading: bool) -> np.ndarray:
        users = len(sent)
        sent = sent * np.sqrt(self.user_gains(users, frame)).astype(np.float32)[:, None]
        arriving = self._arriving(sent, frame, 0)
        if may_skip_fading and self._is_crowded_rayleigh(arriving):
            received = self._draw_from_covariances(arriving, frame)
        else:
            received = self._fading(users, frame, 0).carry(arriving)
            for echo in range(1, len(self.path_amplitudes())):
                late = self._arriving(sent, frame, echo)
                received += self._fading(users, frame, echo).carry(late)
            self._add_noise(received, frame)
        return received if self.adc_bits is None else hardware.quantise(received, self.adc_bits)

    def _arriving(self, sent: np.ndarray, frame: int, path: int) -> np.ndarray:
        """Apply all that differs by user and path, and not by antenna."""
        users = len(sent)
        if self.echo_delay:
            sent = sent * self.path_amplitudes()[path]
        if users and (self.timing_offset or path):
            sent = hardware.delay(sent, self._delays(users, frame)[:, path], self.rolloff)
        if self.carrier_offset or self.phase_wander:
            sent = sent * phasors(self._phases(users, frame))
        return sent

    def _delays(self, users: int, frame: int) -> np.ndarray:
        first = self._rng(Effect.TIMING, frame).uniform(-1, 1, users) * self.timing_offset
        return first[:, None] + self.path_delays(self._rng(Effect.ECHO_DELAY, frame), users)

    def _cycles_a_symbol(self, users: int, frame: int) -> np.ndarray:
        cycles_a_slot = self._rng(Effect.CARRIER, frame).uniform(-1, 1, users) * self.carrier_offset
        return cycles_a_slot / self.slot_length

    def _phases(self, users: int, frame: int) -> np.ndarray:
        """(users, symbols) cycles of each user's oscillator."""
        cycles = np.outer(self._cycles_a_symbol(users, frame), np.arange(self.frame_length))
        if self.phase_wander:
            rng = self._rng(Effect.WANDER, frame)
            cycles += hardware.wander(rng, users, self.frame_length, self.phase_wander)
        return cycles

    def _fading(self, users: int, frame: int, path: int) -> small_scale.Fading:
        block_length = self.frame_length if self.fading == "frame" else self.slot_length
        replayed = None
        if self.measured is not None:
            blocks = self.frame_length // block_length
            replayed = snapshots_of_frame(np.asarray(self.measured), frame, blocks, users)
        scatter = Effect.ECHO_SCATTER if path else Effect.SCATTER
        return small_scale.Fading(
            self.placement(users, frame).shares,
            self.antennas,
            self.frame_length,
            block_length,
            scatter_rng=functools.partial(self._rng, scatter, frame, echo=path),
            direct_rng=functools.partial(self._rng, Effect.LINE_OF_SIGHT, frame),
            memory=None if isinstance(self.fading, str) else np.resize(self.fading, users),
            doppler=self.doppler / self.slot_length,
            correlation=self.correlation,
            rician_factor=0.0 if path else self.rician_factor,
            replayed=replayed,
        )

    def _is_crowded_rayleigh(self, arriving: np.ndarray) -> bool:
        """Whether drawing each slot from its covariance is exact, accurate and the faster way."""
        if self.fading != "slot" or self.measured is not None or self.shapes_fading():
            return False
        if self.sites > 1 or min(len(arriving), self.antennas) <= self.slot_length:
            return False
        slot_energy = np.vdot(arriving, arriving).real / self.slots
        return bool(slot_energy < _MAX_ENERGY_RATIO * self.noise_variance)

    def _draw_from_covariances(self, arriving: np.ndarray, frame: int) -> np.ndarray:
        received = np.empty((self.frame_length, self.antennas), np.complex64)
        rng = self._rng(Effect.SCATTER, frame)
        for slot in self._slots():
            received[slot] = small_scale.draw_from_covariance(
                rng, arriving[:, slot], self.antennas, self.noise_variance
            )
        return received

    def _add_noise(self, received: np.ndarray, frame: int) -> None:
        if self.noise_variance == 0:
            return
        rng = self._rng(Effect.NOISE, frame)
        deviation = np.float32(np.sqrt(self.noise_variance))
        for slot in self._slots():  # a slot at a time stays in the cache
            received[slot] += deviation * complex_gaussian(rng, self.slot_length, self.antennas)


def check_fading(name: str, value: Any) -> str | float | list[float]:
    """Return "slot", "frame", a correlation between 0 and 1, or a list of correlations."""
    listed = value if isinstance(value, list | tuple) or np.ndim(value) == 1 else [value]
    memories = [_memory(name, each) for each in listed]
    checks.integer(f"the number of values of {name}", len(memories), 1)
    if len(set(memories)) > 1:
        return memories
    return {0.0: "slot", 1.0: "frame"}.get(memories[0], memories[0])


def _memory(name: str, value: Any) -> float:
    try:
        if isinstance(value, str):
            return _NAMED_FADING[value.strip().lower()]
        if 0 <= checks.finite(name, value) <= 1:
            return float(value)
    except (KeyError, ValueError):
        pass
    raise ValueError(
        f"{name} must be slot, frame, or its correlation from slot to slot, a number from 0 to 1, "
        f"not {checks.shown(value)}"
    )
