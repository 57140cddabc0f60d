"""Scoring the stream receiver on emulated packets: what `simulate`, studies and the demo share."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from massiveura.channel import PacketChannel, Traffic
from massiveura.metrics import START_TOLERANCE, MessageErrors, packet_errors
from massiveura.radio.config import MAX_CARRIER_OFFSET
from massiveura.radio.events import Event, Frame, ReportKind
from massiveura.radio.receiver import StreamReceiver
from massiveura.receivers.settings import DEFAULT_RECEIVER


def refuse_frame_receiver(receiver: str) -> None:
    """Packets have one receiver of their own, so a choice from the table would be ignored."""
    if receiver != DEFAULT_RECEIVER:
        raise ValueError(f"the receiver {receiver} decodes frames, not packets: leave it out")


def carrier_search(channel: PacketChannel) -> float:
    """The `max_carrier_offset` for these crystals, as far as the receiver reaches."""
    return min(channel.max_carrier_offset, MAX_CARRIER_OFFSET)


def matched_receiver(channel: PacketChannel, **settings: Any) -> StreamReceiver:
    """A receiver that knows the scheme, the pulse and the crystals' tolerance, and nothing else."""
    return StreamReceiver(
        channel.scheme,
        channel.antennas,
        channel.waveform,
        max_carrier_offset=carrier_search(channel),
        **settings,
    )


class PacketCount:
    """Collects a receiver's events, and holds them against the traffic that was sent."""

    def __init__(self, channel: PacketChannel, traffic: Traffic) -> None:
        self._channel, self._traffic = channel, traffic
        self._decoded: list[tuple[bytes, float]] = []
        self.warnings: list[str] = []
        self.overloads = 0

    def take(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Frame):
                for payload in event.result.payloads:
                    self.add(payload, event.sample)
            elif event.is_warning:
                self.warnings.append(event.message)
                self.overloads += event.kind == ReportKind.OVERLOAD

    def add(self, payload: bytes, sample: float) -> None:
        """Note one message, and the sample at which the receiver says that it starts."""
        self._decoded.append((payload, sample / self._channel.samples_per_symbol))

    def errors(self) -> list[MessageErrors]:
        """The counts of each packet length."""
        traffic, length = self._traffic, self._channel.scheme.frame_length
        sent = zip(traffic.payloads, traffic.starts.tolist(), strict=True)
        periods = max(math.ceil(traffic.duration / length), 1)
        tolerance = START_TOLERANCE + self._channel.echo_delay  # an echo may be the strongest path
        return packet_errors(sent, self._decoded, length, periods, tolerance)
