"""Devices with their own clocks: Poisson packets, through the stream receiver."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from massiveura import checks
from massiveura.channel import PacketChannel, poisson_traffic
from massiveura.channel.packets import (
    MAX_CRYSTAL_PPM,
    MAX_DRIFT,
    MAX_INDEX_ERROR,
    MAX_LEAD_BITS,
    check_bt,
)
from massiveura.channel.traffic import MAX_PACKETS
from massiveura.metrics import Interval, MessageErrors
from massiveura.packet_count import PacketCount, matched_receiver
from massiveura.radio.waveform import MAX_SAMPLES_PER_SYMBOL
from massiveura.studies.experiments import error_rate, propagation, schemes
from massiveura.studies.experiments.base import Context, Record, Row, Settings, with_limits
from massiveura.studies.experiments.parameters import STOPPING, Parameter, real, whole

# Derived: unscored packet lengths at each end, so that every scored packet meets the full load.
_MARGIN = 1
_QPSK_BITS = 2

# These go to the channel under the same names.
_CHANNEL = {
    "crystal_ppm": real(PacketChannel.crystal_ppm, 0, MAX_CRYSTAL_PPM),
    "carrier_frequency": real(PacketChannel.carrier_frequency, 1, 1e12),
    "symbol_rate": real(PacketChannel.symbol_rate, 1, 1e10),
    "samples_per_symbol": real(2.0, 2, MAX_SAMPLES_PER_SYMBOL),
    "carrier_drift": real(0.0, 0, MAX_DRIFT),
    "index_error": real(0.0, 0, MAX_INDEX_ERROR),
    "bt": Parameter(PacketChannel.bt, check_bt),
    "ramp_bits": real(PacketChannel.ramp_bits, 0, MAX_LEAD_BITS),
    "forced_preamble_bits": whole(0, 0, MAX_LEAD_BITS),
    **propagation.IMPAIRMENTS,
}


class Packets(error_rate.ErrorRate):
    parameters = {
        **schemes.parameters("aloha"),
        **schemes.PAYLOAD,
        "preamble_length": whole(None, 1, 10**6),
        "load": real(10.0, 1e-3, propagation.MAX_USERS),
        "lengths": whole(8, 1, 10**6),
        "antennas": whole(8, 1, checks.MAX_ANTENNAS),
        "ebn0_db": real(0.0, -100, 100),
        "max_paths": whole(None, 1, 10**7),
        **propagation.GAINS,
        **_CHANNEL,
        **propagation.ANY_CHANNEL,
        **STOPPING,
    }
    metrics = {
        **error_rate.METRICS,
        "carried": "carried load (packets delivered in a packet length)",
        "flagged": "share of trials with a report of overload",
    }

    def __init__(self, settings: Settings, context: Context) -> None:
        super().__init__(settings, context)
        preamble = self.settings["preamble_length"]
        self._scheme = schemes.scheme_of(self.settings, context.files, preamble_length=preamble)
        if not self._scheme.has_packets:
            raise ValueError('packets need a preamble: set preamble_length, or scheme = "aloha"')
        self._lengths = self.settings["lengths"] + 2 * _MARGIN
        packets = propagation.most_arrivals(self.settings["load"] * self._lengths)
        checks.integer("the number of packets in a trial", packets, 0, MAX_PACKETS)
        if self.measured is not None:  # a packet takes one row
            self.measured = self.measured.reshape(-1, 1, self.measured.shape[2])
            self.snapshots_a_trial = packets
        channel = self._channel(0)  # refuses what cannot run
        propagation.refuse_unknown_channel(self)
        if self.own("channel"):  # it gets a row for each packet, as long as the stream
            samples = (self._lengths + 1) * self._scheme.frame_length * channel.samples_per_symbol
            size = 24 * math.ceil(samples) * (packets + channel.antennas)
            checks.fits_in_memory("one trial", size, "lower lengths, and raise min_trials")

    @property
    def messages_a_trial(self) -> float:
        return float(self.settings["load"] * self.settings["lengths"])

    def identity(self) -> dict[str, Any]:
        return super().identity() | {"scheme": self._scheme.to_dict()}

    def trial(self, index: int) -> Record:
        channel = self._channel(index)
        traffic = poisson_traffic(
            self.rng(index), channel.scheme, self.settings["load"], self._lengths
        )
        options = {"max_paths": self.settings["max_paths"], "backend": self.backend, "threads": 1}
        options["sites"] = propagation.known_sites(self.settings)
        receiver, count = matched_receiver(channel, **options), PacketCount(channel, traffic)
        for samples in propagation.stream(self, channel, traffic, index):
            count.take(receiver.push(samples))
        count.take(receiver.flush())
        scored = count.errors()[_MARGIN:-_MARGIN]
        return {
            "counts": [list(dataclasses.astuple(each)) for each in scored],
            "overloaded": bool(count.overloads),
        }

    def frames(self, records: Sequence[Record]) -> list[MessageErrors]:
        return [MessageErrors(*counts) for record in records for counts in record["counts"]]

    def summarise(self, records: Sequence[Record]) -> list[Row]:
        (row,) = super().summarise(records)
        shares = (max(1 - row[name], 0.0) for name in ("missed", "missed_high", "missed_low"))
        row |= with_limits("carried", Interval(*(self.settings["load"] * each for each in shares)))
        return [row | {"flagged": sum(record["overloaded"] for record in records) / len(records)}]

    def baselines(self, x: str, y: str) -> dict[str, Callable[[np.ndarray], np.ndarray]]:
        """Plain ALOHA loses any packet that another overlaps: it carries G exp(-2 G d).

        G is the offered load, and d the length of its packets over that of ours. Ours are spread,
        so the fair rival in the same band sends each payload as a short, uncoded QPSK packet.
        """
        if (x, y) != ("load", "carried"):
            return {}
        short = math.ceil(self._scheme.payload_bits / _QPSK_BITS)
        share = short / self._scheme.frame_length
        return {
            "plain ALOHA, same packets": lambda load: load * np.exp(-2 * load),
            f"plain ALOHA, {short}-symbol packets": lambda load: load * np.exp(-2 * load * share),
        }

    def _channel(self, index: int) -> PacketChannel:
        scheme, (measured, level) = schemes.with_warm_caches(self._scheme), self.replayed(index)
        weakest = level * scheme.snr(self.settings["ebn0_db"])
        return PacketChannel(
            scheme,
            self.settings["antennas"],
            gains=propagation.gain_model(self.settings, weakest),
            seed=int(self.rng(index, self.CHANNEL).integers(checks.MAX_SEED)),
            measured=measured,
            **{name: self.settings[name] for name in _CHANNEL},
        )
