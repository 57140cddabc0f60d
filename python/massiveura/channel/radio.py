"""Radios' samples through the air to an array, as an endless stream."""

from __future__ import annotations

import functools
import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import i0

from massiveura import checks
from massiveura.air.pulse import PULSE_SPAN
from massiveura.air.pulse_train import pulse_train
from massiveura.channel import small_scale
from massiveura.channel.impairments import Effect, Impairments, random_stream
from massiveura.channel.large_scale import GainModel, as_gain_model
from massiveura.channel.packets import MAX_CRYSTAL_PPM
from massiveura.gaussians import complex_gaussian
from massiveura.phasors import phasors
from massiveura.radio.waveform import Waveform

FADINGS = ("fixed", "burst", "none")
# Limits on input.
MAX_TRANSMITTERS = 1024
MAX_DELAY = 100_000  # symbols
_MAX_DOPPLER = 0.01  # cycles a symbol

_REACH = PULSE_SPAN  # the samples on each side from which one is interpolated
_KAISER_BETA = 6.5  # derived: errors stay 60 dB down to 0.35 of the sample rate from the centre
_ENDLESS = 1 << 62
_DOPPLER_CYCLES = 8  # over which Clarke's correlation holds; chosen: it is below 0.12 from then on
_KNOTS_A_CYCLE = 64  # derived: a straight line between two of them errs 58 dB down
_PIECE_VALUES = 1 << 20  # chosen: bounds the temporaries


class RadioChannel:
    """Fades, delays and offsets the samples of `transmitters` radios, and adds them at an array.

    With t in samples, transmitter k's stream x_k reaches the array over its paths p as

        sqrt(gain_k) exp(j 2 pi f_k t) sum_p h_kp(t) x_k((t - delay_k - d_kp)(1 + e_k)).

    Call `push` with each piece of the stream; the results do not depend on how it is cut.

    Args:
        antennas: Receive antennas.
        sample_rate, samples_per_symbol: Of the stream; the latter is any number from 2.
        transmitters: Streams that come in: radios, or the channels of one.
        gains: Mean power gains: a `GainModel`, one number, or one a transmitter.
        noise_variance: The noise power in the band of the symbol rate: a user's received power
            over it is the SNR of a symbol. A sample holds `samples_per_symbol` times as much.
        fading: Between each transmitter and antenna: "fixed" is one Rayleigh draw, and "burst"
            another after each `end_burst`. "none" is a cable from stream k to antenna k; where
            there are fewer of either, they are taken in turn.
        seed: Fixes every draw.
        delay, carrier_offset_hz, clock_ppm: One number for all transmitters, or one each. The
            delay is in symbols, and e_k is `clock_ppm` / 10^6: a fast clock.
        doppler_hz: The largest shift, with which the fading moves.
        rician_factor, correlation, echo_delay, echoes, echo_decay_db: As in `Impairments`.
    """

    def __init__(
        self,
        antennas: int,
        sample_rate: float,
        samples_per_symbol: float = Waveform.samples_per_symbol,
        transmitters: int = 1,
        gains: GainModel | ArrayLike = 1.0,
        noise_variance: float = 0.001,
        fading: str = "fixed",
        seed: int = 0,
        *,
        delay: ArrayLike = 0.0,
        carrier_offset_hz: ArrayLike = 0.0,
        clock_ppm: ArrayLike = 0.0,
        doppler_hz: float = 0.0,
        rician_factor: float = Impairments.rician_factor,
        correlation: float = Impairments.correlation,
        echo_delay: float = Impairments.echo_delay,
        echoes: int = Impairments.echoes,
        echo_decay_db: float = Impairments.echo_decay_db,
    ) -> None:
        self.antennas = checks.antennas(antennas)
        self.transmitters = checks.integer("transmitters", transmitters, 1, MAX_TRANSMITTERS)
        self.sample_rate = rate = checks.positive("sample_rate", sample_rate)
        if not Waveform(samples_per_symbol).shaped:
            raise ValueError("samples_per_symbol must be 2 or more: symbols have their own channel")
        self._ratio = ratio = float(samples_per_symbol)
        self._fading = checks.choice("fading", fading, FADINGS)
        self._seed = checks.integer("seed", seed, 0)
        checks.within("doppler_hz", doppler_hz, 0, _MAX_DOPPLER * rate / ratio)
        self._doppler = doppler_hz / rate
        self._paths = paths = Impairments(
            rician_factor=rician_factor,
            correlation=correlation,
            echo_delay=echo_delay,
            echoes=echoes,
            echo_decay_db=echo_decay_db,
        )
        paths.check_impairments({})
        if self._fading == "none" and (doppler_hz or paths.shapes_fading()):
            raise ValueError(
                "with fading 'none', leave doppler_hz, rician_factor, correlation and echo_delay "
                "at 0"
            )
        late = paths.path_delays(random_stream(seed, Effect.ECHO_DELAY), transmitters)
        self._delays = ratio * (self._each("delay", delay, 0, MAX_DELAY)[:, None] + late)
        offsets = self._each("carrier_offset_hz", carrier_offset_hz, -rate / 2, rate / 2)
        self._carriers = offsets / rate
        errors = self._each("clock_ppm", clock_ppm, -MAX_CRYSTAL_PPM, MAX_CRYSTAL_PPM)
        self._clocks = 1 + 1e-6 * errors
        self._noise = random_stream(seed, Effect.NOISE)
        self._held = np.zeros((transmitters, 0), np.complex64)  # the input that is still needed
        self.taken = self.given = 0  # samples, in and out
        self._silent_from = 0  # the input is zero from this sample on
        self._draws = 0
        self.set_levels(gains, noise_variance)

    def set_levels(self, gains: GainModel | ArrayLike, noise_variance: float) -> None:
        """Change both, from the next sample on."""
        rng = random_stream(self._seed, Effect.GAINS)
        placed = as_gain_model(gains, self.antennas).place(rng, self.transmitters)
        if self._fading == "none" and placed.site_powers.shape[1] > 1:
            raise ValueError("fading 'none' is a cable, which has no sites: give other gains")
        variance = checks.within("noise_variance", noise_variance, 0, 1e30) * self._ratio
        self._amplitudes, self._deviation = np.sqrt(placed.powers), np.float32(math.sqrt(variance))
        self._shares = placed.shares
        self._draw_fading()  # the same draw, at these shares

    def push(self, samples: ArrayLike) -> np.ndarray:
        """Take (time, transmitters) samples, and return the (time, antennas) that they settle."""
        sent = checks.complex_array("samples", samples).astype(np.complex64, copy=False)
        sent = sent[:, None] if sent.ndim == 1 else sent
        if sent.shape[1:] != (self.transmitters,):
            raise ValueError(f"samples must be (time, {self.transmitters}), not {sent.shape}")
        if len(loud := np.flatnonzero(sent.any(axis=1))):
            self._silent_from = self.taken + int(loud[-1]) + 1
        self._held = np.concatenate([self._held, sent.T], axis=1)
        self.taken += len(sent)
        settled = (self.taken - _REACH) / self._clocks + self._delays.min(axis=1)
        end = max(self.given, math.floor(settled.min()))
        step = max(1, _PIECE_VALUES // max(self.transmitters * self.antennas, 4 * _REACH))
        pieces = [np.arange(at, min(at + step, end)) for at in range(self.given, end, step)]
        received = [np.zeros((0, self.antennas), np.complex64), *map(self._received, pieces)]
        self.given = end
        oldest = ((end - self._delays.max(axis=1)) * self._clocks).min() - _REACH
        self._held = self._held[:, max(0, math.floor(oldest) - self._first_held) :]
        return np.concatenate(received)

    def end_burst(self) -> np.ndarray:
        """Push the silence, if any is needed, that brings out all that was sent."""
        last = ((self._silent_from + _REACH) / self._clocks + self._delays.max(axis=1)).max()
        needed = ((last + 1 - self._delays.min(axis=1)) * self._clocks).max() + _REACH
        count = max(0, math.ceil(needed) - self.taken) if self._silent_from else 0
        tail = self.push(np.zeros((count, self.transmitters), np.complex64))
        if self._fading == "burst":
            self._draws += 1
            self._draw_fading()
        return tail

    @property
    def _first_held(self) -> int:
        return self.taken - self._held.shape[1]

    def _each(self, name: str, value: ArrayLike, low: float, high: float) -> np.ndarray:
        values = checks.real_array(name, value)
        if values.shape not in ((), (self.transmitters,)):
            raise ValueError(f"{name} must be one number or {self.transmitters}, one a transmitter")
        for extreme in (values.min(), values.max()):
            checks.within(name, extreme, low, high)
        return np.broadcast_to(values, self.transmitters)

    def _draw_fading(self) -> None:
        draw = functools.partial(random_stream, self._seed)
        self._fadings = [
            small_scale.Fading(
                self._shares,
                self.antennas,
                _ENDLESS,
                _ENDLESS,
                scatter_rng=functools.partial(draw, Effect.SCATTER, self._draws, path),
                direct_rng=functools.partial(draw, Effect.LINE_OF_SIGHT, self._draws),
                doppler=self._doppler,
                correlation=self._paths.correlation,
                rician_factor=0.0 if path else self._paths.rician_factor,
                horizon=math.ceil(_DOPPLER_CYCLES / self._doppler) if self._doppler else None,
            )
            for path in range(self._delays.shape[1])
        ]

    def _received(self, times: np.ndarray) -> np.ndarray:
        received = self._deviation * complex_gaussian(self._noise, len(times), self.antennas)
        turning = self._amplitudes.astype(np.float32) * phasors(np.outer(times, self._carriers))
        for path, amplitude in enumerate(self._paths.path_amplitudes()):
            waves = [self._delayed(index, path, times) for index in range(self.transmitters)]
            received += self._faded(amplitude * turning * np.transpose(waves), path, times)
        return received

    def _delayed(self, transmitter: int, path: int, times: np.ndarray) -> np.ndarray:
        own = (times - self._delays[transmitter, path]) * self._clocks[transmitter]
        first = max(math.floor(own[0]) - _REACH, self._first_held)
        held = self._held[transmitter, first - self._first_held :]
        reach = held[: max(0, math.ceil(own[-1]) + _REACH + 1 - first)]
        return pulse_train(reach, own - first, _windowed_sinc)

    def _faded(self, waves: np.ndarray, path: int, times: np.ndarray) -> np.ndarray:
        """Take (time, transmitters) to (time, antennas)."""
        if self._fading == "none":
            apart = np.subtract.outer(range(self.transmitters), range(self.antennas))
            return waves @ (apart % min(apart.shape) == 0).astype(np.complex64)
        if not self._doppler:
            return waves @ self._fadings[path].at(times[:1])[0]
        spacing = math.ceil(1 / (_KNOTS_A_CYCLE * self._doppler))
        knots, past = np.divmod(times, spacing)
        values = self._fadings[path].at(spacing * np.arange(knots[0], knots[-1] + 2))
        before, after = (
            np.einsum("tk,tkm->tm", waves, values[knots - knots[0] + side]) for side in (0, 1)
        )
        return before + (after - before) * (past / spacing).astype(np.float32)[:, None]


def _windowed_sinc(time: np.ndarray) -> np.ndarray:
    window = i0(_KAISER_BETA * np.sqrt(np.maximum(1 - (time / _REACH) ** 2, 0))) / i0(_KAISER_BETA)
    return np.asarray(np.sinc(time) * window)
