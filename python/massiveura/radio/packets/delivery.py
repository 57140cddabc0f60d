"""Decoded packets to `Frame` events: each once, and in order of time."""

from __future__ import annotations

import bisect
import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from massiveura.radio.events import Frame
from massiveura.radio.frontend.front_end import FrontEnd
from massiveura.radio.packets.layout import RATE, PacketLayout
from massiveura.radio.packets.ledger import Departures, Reason
from massiveura.radio.packets.peeling import is_same_packet
from massiveura.receivers.coherent.search import payloads_of
from massiveura.receivers.result import DecodeResult

_log = logging.getLogger(__name__)
_REASONS = {
    Reason.WEAK: "its preamble has a strength of {:.1f}, and a search needs {:.1f}",
    Reason.NO_PATH: "no message fits: the best has log odds of {:.1f}, and needs {:.1f}",
    Reason.HELD: "it is a packet that has been decoded already",
    Reason.FALSE: "its fit has log odds of {:.1f}, and cancelling needs {:.1f}",
    Reason.DOUBTFUL: "it ends with log odds of {:.1f}, and delivery needs {:.1f}",
}


class Arrival(NamedTuple):
    """A packet whose first symbol peaks at `place` of the stream, at 2 samples a symbol."""

    place: float
    carrier: float
    drift: float
    result: DecodeResult


def arrivals(
    layout: PacketLayout, departures: Departures, origin: int, gain: float, blank: DecodeResult
) -> Iterator[Arrival]:
    """The packets that left a window which began at place `origin` and was scaled by `gain`.

    `blank` is a result without messages, which gives the back end and the noise.
    """
    places, carriers, drifts = (values.tolist() for values in departures[:3])
    # Each packet's figures are arrays of one entry. Its offset and delay count from its frame's.
    odds, zeros = departures.odds[:, None], np.zeros((2, len(places), 1))
    confidences, powers = expit(odds), departures.powers[:, None] / gain**2
    channels = (departures.channels[:, None].astype(complex) / gain).astype(np.complex64)
    for index, payload in enumerate(payloads_of(layout.scheme, departures.columns, blank.backend)):
        result = DecodeResult(
            blank.backend,
            blank.noise_variance,
            [payload],
            confidences[index],
            odds[index],
            powers[index],
            blank.overloaded,
            channels=channels[index],
            carrier_offsets=zeros[0, index],
            delays=zeros[1, index],
        )
        yield Arrival(origin + places[index], carriers[index], drifts[index], result)


def explain(departures: Departures, origin: int, to_sample: Callable[[float], float]) -> None:
    """Log why candidates gave nothing, in a window that began at place `origin`."""
    if not _log.isEnabledFor(logging.DEBUG):
        return
    text = "the candidate that peaks at sample %.0f, on carrier %+.4f: %s"
    for position, carrier, reason, *figures in departures.refusals.tolist():
        _log.debug(text, to_sample(origin + position), carrier, _REASONS[reason].format(*figures))
    for position, carrier, _ in departures.undecoded.tolist():
        _log.debug(text, to_sample(origin + position), carrier, "it is given up")


class Outbox:
    """Sorts arrivals, and drops those that have been delivered before.

    A packet arrives twice if a pause brought it out early, or if its echo lies in the next tile.
    """

    def __init__(self, layout: PacketLayout, front_end: FrontEnd) -> None:
        self._layout, self._front_end = layout, front_end
        self._waiting: list[Arrival] = []
        self._known: dict[bytes, list[Arrival]] = {}
        self._count = 0

    def add(self, arrival: Arrival) -> None:
        earlier = self._known.setdefault(arrival.result.payloads[0], [])
        if not any(
            is_same_packet(self._layout, arrival.place - old.place, arrival.carrier - old.carrier)
            for old in earlier
        ):
            earlier.append(arrival)
            bisect.insort(self._waiting, arrival, key=lambda each: each.place)

    def take(self, before: float) -> list[Frame]:
        """The frames of the packets that wait, up to place `before`."""
        count = bisect.bisect_left(self._waiting, before, key=lambda each: each.place)
        ready, self._waiting = self._waiting[:count], self._waiting[count:]
        self._count += count
        return [self._frame(*numbered) for numbered in enumerate(ready, self._count - count)]

    def forget(self, before: float) -> None:
        """No packet before this place will arrive again."""
        self._known = {
            payload: recent
            for payload, earlier in self._known.items()
            if (recent := [old for old in earlier if old.place >= before])
        }

    def _frame(self, number: int, arrival: Arrival) -> Frame:
        front_end, waveform = self._front_end, self._front_end.waveform
        start = arrival.place * waveform.samples_per_symbol / RATE - waveform.delay
        sample, time = start * front_end.ratio, front_end.time(start)
        return Frame(number, sample, time, arrival.result, arrival.carrier, 1e6 * arrival.drift)
