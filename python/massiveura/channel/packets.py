"""Packets of devices with their own clocks, through the channel, as a stream of samples."""

from __future__ import annotations

import functools
import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from massiveura import checks
from massiveura.air import gmsk
from massiveura.air.keying import Keying
from massiveura.air.kinds import resolve_scheme
from massiveura.air.scheme import Scheme
from massiveura.channel import hardware, small_scale
from massiveura.channel.impairments import Effect, Impairments, random_stream
from massiveura.channel.large_scale import GainModel, Given, Placement, as_gain_model
from massiveura.channel.measured import measured_matrices
from massiveura.channel.traffic import Traffic
from massiveura.gaussians import complex_gaussian
from massiveura.phasors import phasors
from massiveura.radio.waveform import PULSE_SPAN, Waveform

MAX_CRYSTAL_PPM = 1000.0  # a limit on input, far past any crystal
# Limits on input, past any chip. The least BT is that for which `PHASE_REACH` holds.
MAX_DRIFT = 100.0
MAX_INDEX_ERROR = 0.5
MAX_LEAD_BITS = 1024
_BT_RANGE = (0.3, 10.0)
# Derived: it leaves alone all within 0.45 of the sample rate from the centre.
_INTERPOLATION_ROLLOFF = 0.1
_OF_CHIPS = ("index_error", "bt", "ramp_bits", "forced_preamble_bits")


@dataclass(frozen=True, eq=False)
class DrawnPacket:
    """What the emulator drew for one packet.

    Attributes:
        power: Its mean received power at one antenna.
        crystal_ppm: The error of its crystal. A fast one raises both carrier and clock.
        carrier_offset: As a share of the symbol rate, in its middle.
        delays: (paths,) symbols after its start. Paths after the first are echoes.
        channels: (paths, antennas) complex gains in its middle, with power and phase.
        carrier_drift: By how much its carrier rises from start to end, in cycles a packet.
        modulation_index, bt: Those of its FSK chip, or NaN.
    """

    power: float
    crystal_ppm: float
    carrier_offset: float
    delays: np.ndarray
    channels: np.ndarray
    carrier_drift: float = 0.0
    modulation_index: float = math.nan
    bt: float = math.nan


@dataclass(frozen=True, eq=False)
class PacketChannel(Impairments):
    """Each packet has its own start, crystal, power and fading, which lasts for the packet.

    A packet with symbols x, start s, crystal error e and paths p reaches the array as

        sum_p h_p(t) exp(j 2 pi f (t - s) + j wander(t)) sum_n x[n] g((t - s)(1 + e) - d_p - n - 8),

    with t in symbols, the root-raised-cosine pulse g, and f = e carrier_frequency / symbol_rate.
    An FSK chip sends `Keying.wave` in place of the sum over n.

    Args:
        scheme: What the devices send.
        antennas: Receive antennas.
        samples_per_symbol: Of the stream; any number from 2.
        noise_variance: The noise power in the band of the symbol rate, so that `scheme.snr` gives
            the gain for an Eb/N0. A sample holds `samples_per_symbol` times as much.
        gains: Mean received powers: a `GainModel`, one number, or a list that packets take in turn.
        seed: With a packet's number, fixes every draw for it.
        crystal_ppm: Each crystal is off by up to +- this much. It sets the carrier and the clock.
        carrier_frequency, symbol_rate: In hertz; their ratio turns ppm into a carrier offset.
        carrier_drift: Over a packet, a carrier moves evenly by up to +- this many cycles a packet.
        index_error: Each FSK chip's modulation index is off by up to +- this share.
        bt: The chips' Gaussian filter, or a list from which each draws its own.
        ramp_bits, forced_preamble_bits: Before its first byte, a chip's bare carrier rises for so
            long, and then it sends so many bits of ...0101. Their energy is on top of the gain's.

    It also takes the keywords of `Impairments`. Packets take the rows of the `measured` matrices
    in turn.
    """

    scheme: Scheme
    antennas: int
    samples_per_symbol: float = 4.0
    noise_variance: float = 1.0
    gains: GainModel | ArrayLike = 1.0
    seed: int = 0
    _: KW_ONLY
    crystal_ppm: float = 10.0
    carrier_frequency: float = 915e6
    symbol_rate: float = 125e3
    carrier_drift: float = 0.0
    index_error: float = 0.0
    bt: float | Sequence[float] = Keying.bt
    ramp_bits: float = Keying.ramp_bits
    forced_preamble_bits: int = Keying.forced_bits

    def __post_init__(self) -> None:
        gains = as_gain_model(self.gains, checks.antennas(self.antennas))
        vars(self).update(scheme=resolve_scheme(self.scheme), gains=gains)
        checks.integer("seed", self.seed, 0)
        checks.positive("carrier_frequency", self.carrier_frequency)
        checks.positive("symbol_rate", self.symbol_rate)
        self.check_impairments(
            {"noise_variance": 1e30, "crystal_ppm": MAX_CRYSTAL_PPM, "carrier_drift": MAX_DRIFT}
        )
        self._check_chips()
        self.waveform.check_for(self.scheme)
        if not self.waveform.shaped:
            raise ValueError("packets start between symbols: give samples_per_symbol of 2 or more")
        width = 2 * self.max_carrier_offset + self.waveform.bandwidth(self.scheme)
        if width > self.samples_per_symbol:
            raise ValueError(
                f"crystals of {self.crystal_ppm:g} ppm put carriers up to "
                f"{self.max_carrier_offset:.2g} symbol rates off, outside the sampled band: lower "
                "crystal_ppm, or raise symbol_rate or samples_per_symbol"
            )
        size = 64 * self._chunk_length * (self.antennas + 2 * PULSE_SPAN)
        checks.fits_in_memory("one packet", size, "use fewer antennas or samples a symbol")
        if self.measured is not None:
            vars(self).update(measured=measured_matrices(self.measured, self.antennas))

    def _check_chips(self) -> None:
        checks.within("index_error", self.index_error, 0, MAX_INDEX_ERROR, " (a share, not %)")
        checks.within("ramp_bits", self.ramp_bits, 0, MAX_LEAD_BITS)
        checks.integer("forced_preamble_bits", self.forced_preamble_bits, 0, MAX_LEAD_BITS)
        vars(self).update(bt=check_bt("bt", self.bt))
        for name in () if self.scheme.modem.is_keyed else _OF_CHIPS:
            if getattr(self, name) != getattr(PacketChannel, name):
                raise ValueError(f"`{name}` is for FSK chips: use a scheme of gmsk, like aloha-fsk")

    @functools.cached_property
    def waveform(self) -> Waveform:
        """What a receiver of the stream must be told."""
        return Waveform(self.samples_per_symbol, self.rolloff)

    @property
    def max_carrier_offset(self) -> float:
        """The furthest that a crystal moves a carrier, as a share of the symbol rate."""
        return 1e-6 * self.crystal_ppm * self.carrier_frequency / self.symbol_rate

    @property
    def sites(self) -> int:
        """As `Channel.sites`."""
        return as_gain_model(self.gains).site_count

    def placement(self, number: int) -> Placement:
        """Packet `number`'s powers at each site, and its position, as those of one user."""
        gains = as_gain_model(self.gains)
        if isinstance(gains, Given) and len(gains.powers):
            gains = Given(gains.powers[[number % len(gains.powers)]])
        return gains.place(random_stream(self.seed, Effect.GAINS, number), 1)

    def receive(self, traffic: Traffic) -> np.ndarray:
        """Return all of `stream` as one (samples, antennas) array."""
        size = 16 * self.samples(traffic) * self.antennas
        checks.fits_in_memory("the whole stream", size, "take it in pieces with stream()")
        return np.concatenate([np.empty((0, self.antennas), np.complex64), *self.stream(traffic)])

    def samples(self, traffic: Traffic) -> int:
        """The length of the stream."""
        ends = (self._first_sample(start) + self._packet_samples for start in traffic.starts)
        return max(math.ceil(traffic.duration * self.samples_per_symbol), max(ends, default=0))

    def stream(self, traffic: Traffic) -> Iterator[np.ndarray]:
        """Yield what the array receives, one packet length at a time, in flat memory."""
        step, total = self._chunk_length, self.samples(traffic)
        waiting = deque(np.argsort(traffic.starts, kind="stable").tolist())
        ahead = np.zeros((step + self._packet_samples, self.antennas), np.complex64)
        for chunk, position in enumerate(range(0, total, step)):
            while waiting and self._first_sample(traffic.starts[waiting[0]]) < position + step:
                number = waiting.popleft()
                at = self._first_sample(traffic.starts[number]) - position
                heard = self._packet(traffic, number)[max(-at, 0) :]  # a ramp may begin earlier
                ahead[max(at, 0) :][: len(heard)] += heard
            yield self._finished(ahead[: min(step, total - position)], chunk)
            ahead = np.concatenate([ahead[step:], np.zeros_like(ahead[:step])])

    def transmitted(self, traffic: Traffic) -> np.ndarray:
        """Each packet before it fades, at its power and on its clock, as (packets, samples)."""
        waves = np.zeros((len(traffic.payloads), self.samples(traffic)), np.complex64)
        for number, start in enumerate(traffic.starts):
            at = self._first_sample(start)
            wave = next(self._paths(traffic, number))[max(-at, 0) :] / self.path_amplitudes()[0]
            waves[number, max(at, 0) :][: len(wave)] = wave
        return waves

    def carry(self, waves: ArrayLike) -> np.ndarray:
        """The rest of `receive`, from rows like those of `transmitted`: paths, noise and ADC."""
        rows = checks.complex_array("waves", waves).astype(np.complex64, copy=False)
        if rows.ndim != 2:
            raise ValueError(f"waves must be (packets, samples), not shape {rows.shape}")
        received = np.zeros((rows.shape[1], self.antennas), np.complex64)
        reach = math.ceil(self.echo_delay * self.samples_per_symbol)
        for number in np.flatnonzero(rows.any(axis=1)).tolist():
            first, last = np.flatnonzero(rows[number])[[0, -1]]
            span = slice(first, last + 1 + reach)
            delays = self._delays(number) * self.samples_per_symbol
            for path, amplitude in enumerate(self.path_amplitudes()):
                wave = amplitude * rows[number : number + 1, span]
                if path:
                    wave = hardware.delay(wave, delays[path : path + 1], _INTERPOLATION_ROLLOFF)
                received[span] += self._fading(number, path, wave.shape[1]).carry(wave)
        chunks = np.split(received, range(self._chunk_length, len(received), self._chunk_length))
        return np.concatenate([self._finished(each, n) for n, each in enumerate(chunks)])

    def drawn(self, number: int) -> DrawnPacket:
        """What `stream` draws for packet `number` of its traffic."""
        number = checks.integer("number", number, 0)
        middle, power, side = self._middle, self._power(number), self._crystal(number)
        factor = np.sqrt(power) * phasors(self._phases(number)[middle])
        channels = [
            factor * amplitude * self._fading(number, path).at(np.array([middle]))[0, 0]
            for path, amplitude in enumerate(self.path_amplitudes())
        ]
        offset, delays = side * self.max_carrier_offset, self._delays(number)
        keying, ppm = self._keying(number), side * self.crystal_ppm
        chip = (keying.index, keying.bt) if self.scheme.modem.is_keyed else ()
        drift = self._drift(number)
        return DrawnPacket(power, ppm, offset, delays, np.array(channels), drift, *chip)

    @property
    def _lead(self) -> float:
        """Symbols from a packet's first sample to its first peak. A chip may be on earlier."""
        return max(PULSE_SPAN, self.ramp_bits + self.forced_preamble_bits)

    @property
    def _middle(self) -> int:
        """Of a packet, in samples from its first."""
        return round((self.scheme.frame_length / 2 + self._lead) * self.samples_per_symbol)

    @property
    def _chunk_length(self) -> int:
        return math.ceil(self.scheme.frame_length * self.samples_per_symbol)

    @property
    def _packet_samples(self) -> int:
        """Room for the pulses' tails, the latest echo and the slowest clock."""
        symbols = self.scheme.frame_length + (self._lead + PULSE_SPAN) + self.echo_delay
        return math.ceil(symbols * self.samples_per_symbol / (1 - 1e-6 * self.crystal_ppm))

    def _first_sample(self, start: float) -> int:
        return math.ceil((start - (self._lead - PULSE_SPAN)) * self.samples_per_symbol)

    def _packet(self, traffic: Traffic, number: int) -> np.ndarray:
        """One packet at the array, from its first sample on."""
        received = np.zeros((self._packet_samples, self.antennas), np.complex64)
        for path, wave in enumerate(self._paths(traffic, number)):
            received += self._fading(number, path).carry(wave[None])
        return received

    def _paths(self, traffic: Traffic, number: int) -> Iterator[np.ndarray]:
        """The packet's wave with the delay and the amplitude of each path."""
        start, symbols = traffic.starts[number], self.scheme.encode([traffic.payloads[number]])[0]
        samples = self._first_sample(start) + np.arange(self._packet_samples)
        clock = 1 + 1e-6 * self.crystal_ppm * self._crystal(number)
        times = (samples / self.samples_per_symbol - start) * clock - PULSE_SPAN
        carrier = np.float32(np.sqrt(self._power(number))) * phasors(self._phases(number))
        modem, keying = self.scheme.modem, self._keying(number)
        for amplitude, delay in zip(self.path_amplitudes(), self._delays(number), strict=True):
            yield amplitude * carrier * modem.wave(symbols, times - delay, self.rolloff, keying)

    def _finished(self, signal: np.ndarray, chunk: int) -> np.ndarray:
        rng = random_stream(self.seed, Effect.NOISE, chunk)
        deviation = np.float32(np.sqrt(self.noise_variance * self.samples_per_symbol))
        received = signal + deviation * complex_gaussian(rng, *signal.shape)
        return received if self.adc_bits is None else hardware.quantise(received, self.adc_bits)

    def _power(self, number: int) -> float:
        return float(self.placement(number).powers[0])

    def _crystal(self, number: int) -> float:
        """Its error, as a share of the largest."""
        return random_stream(self.seed, Effect.CARRIER, number).uniform(-1, 1)

    def _drift(self, number: int) -> float:
        return self.carrier_drift * random_stream(self.seed, Effect.DRIFT, number).uniform(-1, 1)

    def _keying(self, number: int) -> Keying:
        rng = random_stream(self.seed, Effect.KEYING, number)
        index = gmsk.INDEX * (1 + self.index_error * rng.uniform(-1, 1))
        bt = float(rng.choice(np.atleast_1d(self.bt)))
        return Keying(index, bt, self.ramp_bits, self.forced_preamble_bits)

    def _delays(self, number: int) -> np.ndarray:
        return self.path_delays(random_stream(self.seed, Effect.ECHO_DELAY, number), 1)[0]

    def _phases(self, number: int) -> np.ndarray:
        """Cycles of the packet's oscillator, at each of its samples."""
        frequency = self._crystal(number) * self.max_carrier_offset / self.samples_per_symbol
        cycles = frequency * np.arange(self._packet_samples)
        if self.carrier_drift:
            lengths = (np.arange(len(cycles)) - self._middle) / self._chunk_length
            cycles += self._drift(number) / 2 * lengths**2
        if self.phase_wander:
            rng = random_stream(self.seed, Effect.WANDER, number)
            cycles += hardware.wander(rng, 1, len(cycles), self.phase_wander)[0]
        return cycles

    def _fading(self, number: int, path: int, samples: int | None = None) -> small_scale.Fading:
        replayed = None
        if self.measured is not None:
            rows = np.asarray(self.measured).reshape(-1, 1, 1, self.antennas)
            replayed = rows[number % len(rows)]
        return small_scale.Fading(
            self.placement(number).shares,
            self.antennas,
            samples or self._packet_samples,
            samples or self._packet_samples,
            scatter_rng=functools.partial(random_stream, self.seed, Effect.SCATTER, number, path),
            direct_rng=functools.partial(random_stream, self.seed, Effect.LINE_OF_SIGHT, number),
            doppler=self.doppler / (self.scheme.frame_length * self.samples_per_symbol),
            correlation=self.correlation,
            rician_factor=0.0 if path else self.rician_factor,
            replayed=replayed,
        )


def check_bt(name: str, value: Any) -> float | list[float]:
    """Return one filter's BT as a number, and a choice of several as a list."""
    given = value if isinstance(value, list | tuple | np.ndarray) and len(value) else [value]
    choice = [checks.within(name, each, *_BT_RANGE) for each in given]
    return choice if len(choice) > 1 else choice[0]
