"""Decoded packets to `Frame` events: each once, and in order of time."""

from __future__ import annotations

import bisect
import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from massiveura.air import gmsk
from massiveura.radio.events import Frame
from massiveura.radio.frontend.front_end import FrontEnd
from massiveura.radio.packets import rules
from massiveura.radio.packets.layout import RATE, PacketLayout
from massiveura.radio.packets.ledger import Departures, Reason
from massiveura.receivers.coherent.search import payloads_of
from massiveura.receivers.result import DecodeResult

_LATEST_ECHO = 32.0  # samples; chosen: 38 km of detour at 125,000 symbols a second
_LOUDEST_SIDEBAND = 0.25  # of its packet's power; derived: that of full amplitude modulation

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

    The strongest come first, so that an echo never stands for its packet. `blank` is a result
    without messages, which gives the back end and the noise.
    """
    places, carriers, drifts = (values.tolist() for values in departures[:3])
    # Each packet's figures are arrays of one entry. Its offset and delay count from its frame's.
    odds, zeros = departures.odds[:, None], np.zeros((2, len(places), 1))
    confidences, powers = expit(odds), departures.powers[:, None] / gain**2
    channels = (departures.channels[:, None].astype(complex) / gain).astype(np.complex64)
    indices = gmsk.INDEX * (1 + departures.index_errors[:, None]) + (
        0 if layout.is_keyed else np.nan
    )
    payloads = payloads_of(layout.scheme, departures.columns, blank.backend)
    for index in np.argsort(-departures.powers, kind="stable").tolist():
        result = DecodeResult(
            blank.backend,
            blank.noise_variance,
            [payloads[index]],
            confidences[index],
            odds[index],
            powers[index],
            blank.overloaded,
            channels=channels[index],
            carrier_offsets=zeros[0, index],
            delays=zeros[1, index],
            modulation_indices=indices[index],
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

    One transmission arrives again if a pause brought it out early, and with each echo or sideband
    that had to be cancelled by itself.
    """

    def __init__(self, layout: PacketLayout, front_end: FrontEnd) -> None:
        self._layout, self._front_end = layout, front_end
        self._waiting: list[Arrival] = []
        self._known: dict[bytes, list[Arrival]] = {}
        self._count = 0

    def add(self, arrival: Arrival) -> None:
        copies = self._known.setdefault(arrival.result.payloads[0], [])
        if not any(self._is_copy(arrival, old) for old in copies):
            if copies:
                self._waiting = [old for old in self._waiting if not self._is_copy(old, arrival)]
            bisect.insort(self._waiting, arrival, key=lambda each: each.place)
        copies.append(arrival)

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

    def _is_copy(self, arrival: Arrival, of: Arrival) -> bool:
        """An echo has its packet's carrier, and a sideband its start and a share of its power."""
        delay = abs(arrival.place - of.place)
        cycles = abs(arrival.carrier - of.carrier) * self._layout.scheme.frame_length
        is_echo = delay < _LATEST_ECHO and cycles < rules.SAME_CYCLES
        is_weaker = arrival.result.powers[0] < _LOUDEST_SIDEBAND * of.result.powers[0]
        is_sideband = delay <= rules.TAP_REACH + 1 and is_weaker
        return arrival.result.payloads == of.result.payloads and (is_echo or is_sideband)

    def _frame(self, number: int, arrival: Arrival) -> Frame:
        front_end, waveform = self._front_end, self._front_end.waveform
        start = arrival.place * waveform.samples_per_symbol / RATE - waveform.delay
        sample, time = start * front_end.ratio, front_end.time(start)
        return Frame(number, sample, time, arrival.result, arrival.carrier, 1e6 * arrival.drift)
