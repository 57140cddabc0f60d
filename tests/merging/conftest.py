"""Sensors on the air, and sites that hear some of them by clocks of their own."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pytest

from massiveura.merging import Merger

START = 1.8e9


@dataclass
class Site:
    """`breaks` holds (from, until, restarts): it is deaf meanwhile, and counts no samples."""

    name: str
    hears: float = 0.7
    date_error: float | None = 0.0
    ppm: float = 0.0
    begins: float = 0.0
    ends: float = np.inf
    rate: float = 1e6
    has_time: bool = True
    lag: float = 0.1
    jitter: float = 2e-6
    breaks: tuple = ()

    def records(self, air, rng):
        """Each with its arrival, and with `sent`, which only the tests read."""
        for number, (seconds, payload) in enumerate(air):
            is_deaf = any(first <= seconds < last for first, last, _ in self.breaks)
            if is_deaf or rng.random() > self.hears or not self.begins <= seconds < self.ends:
                continue
            zero = self.begins
            for first, last, restarts in self.breaks:
                zero = zero if seconds < last else last if restarts else zero + last - first
            time = (seconds - zero) * (1 + 1e-6 * self.ppm) + rng.normal(0, self.jitter)
            record = {"payload": payload, "time": time if self.has_time else None, "sent": number}
            record |= {"sample": time * self.rate, "receiver": self.name, "snr_db": rng.normal(5)}
            if self.date_error is not None:
                date = START + seconds + self.date_error + rng.uniform(0, 0.01)
                record["datetime"] = datetime.fromtimestamp(date, UTC).isoformat()
            yield seconds + self.lag, record


class Field:
    def __init__(self, seed):
        self.rng, self.air, self.warnings = np.random.default_rng(seed), [], []

    def send(self, times, payload=None):
        """Without a payload, each message has its own."""
        self.air += [(float(seconds), payload or self.rng.bytes(12)) for seconds in times]
        self.air.sort()
        return self

    def hear(self, *sites):
        self.heard = [list(site.records(self.air, self.rng)) for site in sites]
        return self

    def merge(self, live=False, wait=3.0):
        """Returns the messages. Live, `delays` says how long each was held."""
        self.merger, messages, self.delays = Merger(wait, self.warnings.append), [], []
        lines = [(at, n, record) for n, own in enumerate(self.heard) for at, record in own]
        lines.sort(key=lambda line: line[0] if live else line[1])
        arrivals, now = {}, 0.0
        for at, origin, record in lines:
            while live and now < at:
                now += 0.05
                for message in self.merger.take(now):
                    messages.append(message)
                    self.delays.append(now - arrivals[message[0]["sent"]])
            arrivals.setdefault(record["sent"], now)
            self.merger.add(record, str(origin), now if live else None)
        return messages + self.merger.flush()

    def faults(self, messages):
        """How many transmissions were lost, came again, and were mixed with another."""
        heard = {record["sent"] for own in self.heard for _, record in own}
        given = defaultdict(int)
        for message in messages:
            for number in {copy["sent"] for copy in message}:
                given[number] += 1
        mixed = sum(len({copy["sent"] for copy in message}) > 1 for message in messages)
        return len(heard - given.keys()), sum(given.values()) - len(given), mixed


@pytest.fixture
def site():
    return Site


@pytest.fixture(params=range(2))
def field(request):
    return Field(request.param)
