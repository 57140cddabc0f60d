"""A packet scheme in an engineer's units: seconds, hertz, dBm, coulombs and devices."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from massiveura import checks, files
from massiveura.air.keying import Keying
from massiveura.air.kinds import resolve_scheme
from massiveura.air.pulse import PULSE_SPAN, ROLLOFF
from massiveura.air.scheme import Scheme
from massiveura.channel import PacketChannel, random_payloads
from massiveura.channel.packets import MAX_CRYSTAL_PPM
from massiveura.planning import lasting
from massiveura.planning.chips import LONGEST_PACKET, ChipSettings, chip_settings
from massiveura.planning.request import checked_target
from massiveura.radio.config import MAX_CARRIER_OFFSET

OCCUPIED_SHARE = 0.99  # of the power
USUAL_MARGIN_DB = 6.0  # chosen: more adds little to the load
_THERMAL_DBM = -174.0  # in a hertz, at 290 K
_HOUR = 3600
# Chosen: they give the occupied bandwidth to 1 %.
_SPECTRUM_PACKETS = 16
_SPECTRUM_OVERSAMPLING = 4


@dataclass(frozen=True, kw_only=True)
class Deployment:
    """The devices and the gateway.

    Args:
        antennas, noise_figure_db: Of the gateway.
        symbol_rate: In hertz. A `chip`, named by its part number, may move it: see `chip_settings`.
        carrier_frequency, crystal_ppm: Each carrier is off by up to +- this much.
        tx_current_ma: What a device draws while it sends.
        duty_cycle_percent: The most of the time that a device may send.
        interval: The mean seconds between one device's messages.
        ebn0_db: Every device's mean at one antenna; by default 6 dB above the sensitivity.
        target: The share of the packets that may be lost.
    """

    antennas: int = 1
    noise_figure_db: float = 6.0
    symbol_rate: float = PacketChannel.symbol_rate
    chip: str | None = None
    carrier_frequency: float = PacketChannel.carrier_frequency
    crystal_ppm: float = PacketChannel.crystal_ppm
    tx_current_ma: float = 45.0
    duty_cycle_percent: float = 1.0
    interval: float = 60.0
    ebn0_db: float | None = None
    target: float = 0.05

    def __post_init__(self) -> None:
        checks.antennas(self.antennas)
        checks.within("noise_figure_db", self.noise_figure_db, 0, 100)
        checks.within("symbol_rate", self.symbol_rate, 1, 1e10, " Hz")
        checks.within("carrier_frequency", self.carrier_frequency, 1e4, 1e12, " Hz")
        checks.within("crystal_ppm", self.crystal_ppm, 0, MAX_CRYSTAL_PPM)
        checks.positive("tx_current_ma", self.tx_current_ma)
        checks.within("duty_cycle_percent", self.duty_cycle_percent, 1e-6, 100)
        checks.within("interval", self.interval, 1e-6, 1e9, " seconds")
        checks.within("target", checked_target(self.target), 1e-6, 1)
        if self.ebn0_db is not None:
            checks.within("ebn0_db", self.ebn0_db, -100, 100)
        if self.chip is not None:
            chip_settings(self.chip, self.symbol_rate)


@dataclass(frozen=True)
class LinkBudget:
    """What to expect. The sensitivity and the load are forecasts, for Rayleigh fading."""

    symbol_rate: float
    airtime: float  # seconds, without the radio's start-up
    bandwidth: float  # hertz that hold 99 % of a packet's power
    channel_width: float  # the same, with room for the crystals
    sensitivity_ebn0_db: float  # at which lone packets are lost as often as the target allows
    sensitivity_dbm: float  # the same, as the mean power at one antenna
    charge_mc: float  # millicoulombs a message
    messages_an_hour: int  # the most that one device may send
    ebn0_db: float  # for which the next two hold
    load: float  # the mean number of packets that may be on the air
    devices: int
    chip: ChipSettings | None
    warnings: tuple[str, ...]


def link_budget(scheme: Scheme | files.PathLike, deployment: Deployment) -> LinkBudget:
    """The figures of a packet scheme, a preset's name or a scheme file."""
    scheme = resolve_scheme(scheme)
    if not scheme.has_packets:
        raise ValueError("a link budget is for packets: use a scheme with a preamble, as aloha has")
    antennas, target, rate = deployment.antennas, deployment.target, deployment.symbol_rate
    chip = None if deployment.chip is None else chip_settings(deployment.chip, rate)
    rate = chip.bit_rate if chip else rate
    airtime, bandwidth = scheme.frame_length / rate, _occupied_bandwidth(scheme) * rate
    offset = 1e-6 * deployment.crystal_ppm * deployment.carrier_frequency

    least_db = lasting.least_ebn0_db(scheme, antennas, target)
    noise_dbm = _THERMAL_DBM + deployment.noise_figure_db
    ebn0_db = least_db + USUAL_MARGIN_DB if deployment.ebn0_db is None else deployment.ebn0_db
    load = lasting.highest_load(scheme, antennas, ebn0_db, target)

    warnings = list(_chip_warnings(scheme, chip)) if chip else []
    if offset > MAX_CARRIER_OFFSET * rate:
        warnings.append(
            f"carriers are up to {offset:.0f} Hz off, and the receiver searches only "
            f"{MAX_CARRIER_OFFSET * rate:.0f} Hz: raise `symbol_rate`, or use better crystals"
        )
    if 100 * airtime > deployment.duty_cycle_percent * deployment.interval:
        warnings.append("the devices break their duty cycle: raise `interval` or `symbol_rate`")
    return LinkBudget(
        symbol_rate=rate,
        airtime=airtime,
        bandwidth=bandwidth,
        channel_width=bandwidth + 2 * offset,
        sensitivity_ebn0_db=least_db,
        sensitivity_dbm=noise_dbm + least_db + 10 * math.log10(scheme.payload_bits / airtime),
        charge_mc=deployment.tx_current_ma * airtime,
        messages_an_hour=int(_HOUR * deployment.duty_cycle_percent / 100 / airtime),
        ebn0_db=ebn0_db,
        load=load,
        devices=int(load * deployment.interval / airtime),
        chip=chip,
        warnings=tuple(warnings),
    )


def _occupied_bandwidth(scheme: Scheme) -> float:
    """In symbol rates, from the spectrum of some packets."""
    frames = scheme.encode(random_payloads(np.random.default_rng(0), scheme, _SPECTRUM_PACKETS))
    size = scheme.frame_length + 2 * PULSE_SPAN
    times = np.arange(0, size, 1 / _SPECTRUM_OVERSAMPLING) - PULSE_SPAN
    waves = (scheme.modem.wave(frame, times, ROLLOFF, Keying()) for frame in frames)
    below = np.cumsum(np.fft.fftshift(sum(abs(np.fft.fft(wave)) ** 2 for wave in waves)))
    low, high = np.searchsorted(
        below / below[-1], [(1 - OCCUPIED_SHARE) / 2, (1 + OCCUPIED_SHARE) / 2]
    )
    return float(high - low) / size


def _chip_warnings(scheme: Scheme, chip: ChipSettings) -> Iterator[str]:
    size = scheme.frame_length // 8
    if not scheme.modem.is_keyed:
        yield f"the {chip.family} cannot send this scheme, which is not gmsk: use aloha-fsk"
    elif size > LONGEST_PACKET:
        yield f"a packet of {size} bytes is longer than the {LONGEST_PACKET} that RadioLib sends"
    elif size > chip.buffer_bytes:
        yield (
            f"a packet of {size} bytes does not fit the {chip.family}'s buffer of "
            f"{chip.buffer_bytes}, so the firmware must refill it while it sends"
        )
