"""What `simulate` runs: frames that users share, packets of devices with own clocks, or pilots."""

import argparse
import json
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import IO, Any, Generic, TypeVar

import numpy as np

from massiveura import checks, metrics
from massiveura.air.pilots import Pilots
from massiveura.air.scheme import Scheme
from massiveura.channel import (
    PacketChannel,
    Placement,
    RadioChannel,
    poisson_traffic,
    random_payloads,
)
from massiveura.channel.packets import MAX_CRYSTAL_PPM
from massiveura.cli import channel_options
from massiveura.cli.progress import Progress
from massiveura.packet_count import (
    PacketCount,
    carrier_search,
    matched_receiver,
    refuse_frame_receiver,
)
from massiveura.pilot_traffic import MAX_DECIBELS, SentSlot, draw_users
from massiveura.radio import Frame, PulseShaper, StreamReceiver
from massiveura.receivers.decode import decode
from massiveura.receivers.settings import DEFAULT_RECEIVER
from massiveura.recordings import Description

_MAX_USERS = 100_000  # a limit on input
_LEAD_IN_SLOTS = (1, 4)  # of noise before the first pilots; chosen

_Sent = TypeVar("_Sent", Scheme, Pilots)


class Simulation(ABC, Generic[_Sent]):
    """Runs a frame or a packet length at a time, and keeps the score."""

    unit: str
    users: float
    antennas: int
    sites: int

    def __init__(self, args: argparse.Namespace, scheme: _Sent) -> None:
        self.args = args
        self.scheme: _Sent = scheme
        self.errors: list[metrics.MessageErrors] = []
        self.overloaded = 0
        self.seconds = 0.0  # of decoding

    @abstractmethod
    def run(self, progress: Progress, sent_file: IO[str] | None) -> Iterator[np.ndarray]:
        """Yield what the array receives, and write a line of JSON for each message sent."""

    @abstractmethod
    def error_rate(self) -> metrics.Interval: ...

    @abstractmethod
    def warning(self) -> str | None:
        """The receiver's warnings, in one line."""

    def as_recorded(self, chunks: Iterable[np.ndarray]) -> Iterable[np.ndarray]:
        """What `run` yields, at the sample rate of the recording."""
        return chunks

    def details(self) -> dict[str, Any]:
        """Further entries of the summary."""
        return {}

    @property
    def known_sites(self) -> int | None:
        """What the receiver is told of the map."""
        return self.sites if self.sites > 1 else None


class FrameSimulation(Simulation[Scheme]):
    unit = "frames"

    def __init__(self, args: argparse.Namespace, scheme: Scheme, description: Description) -> None:
        super().__init__(args, scheme)
        self._waveform = description.waveform()
        self._channel = channel_options.channel_from(args, scheme, self._waveform.rolloff, 100)
        default = 100 if args.gains_db is None else len(args.gains_db)
        self.users: int = checks.integer(
            "--users", default if args.users is None else args.users, 0, _MAX_USERS
        )
        self.antennas, self.sites = self._channel.antennas, self._channel.sites
        size = 32 * scheme.frame_length * (self.users + self.antennas)
        checks.fits_in_memory("one frame", size, "use fewer users or antennas")
        self._warnings: list[str] = []  # the first of each frame that had any

    def run(self, progress: Progress, sent_file: IO[str] | None) -> Iterator[np.ndarray]:
        rng, channel = np.random.default_rng(self.args.seed), self._channel
        for frame in range(self.args.frames):
            sent = random_payloads(rng, self.scheme, self.users)
            symbols, placed = self.scheme.encode(sent), channel.placement(self.users, frame)
            samples, gains = channel.receive(symbols, frame), placed.powers
            self.errors.append(metrics.message_errors(sent, self._decode(samples, gains)))
            if sent_file:
                for user, drawn in enumerate(self._drawn(symbols, frame)):
                    line = {"payload": sent[user].hex(), "frame": frame, "power": gains[user]}
                    print(json.dumps(line | _on_the_map(placed, user) | drawn), file=sent_file)
            progress.advance()
            yield samples

    def error_rate(self) -> metrics.Interval:
        return metrics.message_error_rate(self.errors)

    def warning(self) -> str | None:
        share = f"{len(self._warnings)} of {self.args.frames} frames"
        return f"{share} had a warning; the first: {self._warnings[0]}" if self._warnings else None

    def as_recorded(self, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        shaper = PulseShaper(self._waveform)
        yield from map(shaper.shape, chunks)
        yield shaper.flush()

    def _drawn(self, symbols: np.ndarray, frame: int) -> list[dict[str, Any]]:
        """Each user's offsets and channel, where it has one channel for the frame."""
        if self._channel.fading == "slot":
            return [{}] * len(symbols)
        drawn = self._channel.realise(symbols, frame)
        return [
            {"carrier_offset": float(offset), "delay": float(delays[0]), "channel": _pairs(gains)}
            for offset, delays, gains in zip(
                drawn.carrier_offsets, drawn.delays, drawn.channels, strict=True
            )
        ]

    def _decode(self, samples: np.ndarray, gains: np.ndarray) -> list[bytes]:
        args = self.args
        weakest = float(gains.min()) if len(gains) else self.scheme.snr(args.ebn0)
        start = time.perf_counter()
        result = decode(
            self.scheme,
            samples,
            receiver=args.receiver,
            noise_variance=self._channel.noise_variance if args.told else None,
            user_power=weakest if args.told else None,
            max_paths=args.max_paths,
            backend=args.backend,
            threads=args.threads,
            sites=self.known_sites,
        )
        self.seconds += time.perf_counter() - start
        self._warnings += result.warnings[:1]
        self.overloaded += result.overloaded
        return result.payloads


class PacketSimulation(Simulation[Scheme]):
    unit = "packet lengths"

    def __init__(self, args: argparse.Namespace, scheme: Scheme, description: Description) -> None:
        super().__init__(args, scheme)
        refuse_frame_receiver(args.receiver)
        if args.told:
            raise ValueError("the packet receiver is always blind: leave out --told")
        assert description.sample_rate is not None
        self._channel = channel = channel_options.packet_channel_from(
            args, scheme, description.waveform(), description.sample_rate, 8
        )
        self.users, self.antennas = 20 if args.users is None else args.users, channel.antennas
        checks.within("--users", self.users, 0, _MAX_USERS)
        self.sites = channel.sites
        if channel.max_carrier_offset > carrier_search(channel):
            warnings.warn(
                f"carriers are up to {channel.max_carrier_offset:.2f} of the symbol rate off, and "
                f"the receiver reaches {carrier_search(channel):g}: raise --symbol-rate",
                stacklevel=1,
            )
        rng = np.random.default_rng(args.seed)
        self._traffic = poisson_traffic(rng, scheme, self.users, args.frames)
        self._count = PacketCount(channel, self._traffic)
        self._receiver = matched_receiver(
            channel,
            max_paths=args.max_paths,
            backend=args.backend,
            threads=args.threads,
            sites=self.known_sites,
        )

    def run(self, progress: Progress, sent_file: IO[str] | None) -> Iterator[np.ndarray]:
        for number, samples in enumerate(self._channel.stream(self._traffic)):
            self._decode(samples)
            progress.advance(number < self.args.frames)
            yield samples
        self._decode(None)
        self.errors, self.overloaded = self._count.errors(), self._count.overloads
        for number in range(len(self._traffic.payloads) if sent_file else 0):
            print(json.dumps(self._sent(number)), file=sent_file)

    def error_rate(self) -> metrics.Interval:
        return metrics.pooled_error_rate(self.errors)

    def warning(self) -> str | None:
        reports = self._count.warnings
        count = f"the receiver gave {len(reports)} warnings"
        return f"{count}; the first: {reports[0]}" if reports else None

    def details(self) -> dict[str, Any]:
        return {
            "receiver": "packets",
            "carried_load": sum(each.sent - each.missed for each in self.errors) / self.args.frames,
            "crystal_ppm": self._channel.crystal_ppm,
            "max_carrier_offset": self._channel.max_carrier_offset,
        }

    def _decode(self, samples: np.ndarray | None) -> None:
        start = time.perf_counter()
        self._count.take(
            self._receiver.flush() if samples is None else self._receiver.push(samples)
        )
        self.seconds += time.perf_counter() - start

    def _sent(self, number: int) -> dict[str, Any]:
        drawn = self._channel.drawn(number)
        drift = {"carrier_drift": drawn.carrier_drift} if self._channel.carrier_drift else {}
        chip = {"modulation_index": drawn.modulation_index, "bt": drawn.bt}
        return {
            "payload": self._traffic.payloads[number].hex(),
            "sample": self._traffic.starts[number] * self._channel.samples_per_symbol,
            "power": drawn.power,
            **_on_the_map(self._channel.placement(number), 0),
            "carrier_offset": drawn.carrier_offset,
            "crystal_ppm": drawn.crystal_ppm,
            "channel": _pairs(drawn.channels[0]),
            **drift,
            **(chip if self.scheme.modem.is_keyed else {}),
        }


class PilotSimulation(Simulation[Pilots]):
    """Users fade each on their own, and share a start and a crystal that the receiver must find."""

    unit = "slots"

    def __init__(self, args: argparse.Namespace, pilots: Pilots, description: Description) -> None:
        super().__init__(args, pilots)
        channel_options.refuse(args, ("slot_powers", "threshold", "max_paths"), "is not for pilots")
        if args.told or args.ebn0 or args.receiver != DEFAULT_RECEIVER:
            raise ValueError("pilots take --snr, and no --ebn0, --told or --receiver: see detect")
        book, rate = pilots.codebook, description.sample_rate
        assert rate is not None
        self._waveform = waveform = description.waveform()
        self._snr_db = checks.within("--snr", args.snr or 0.0, -MAX_DECIBELS, MAX_DECIBELS)
        users = min(20, book.size) if args.users is None else args.users
        self.users: int = checks.integer("--users", users, 0, book.size)
        self._fading, placed = channel_options.pilot_channel_from(args, pilots, waveform.rolloff, 8)
        self._gains_db, self._shares = 10 * np.log10(placed.powers), placed.shares
        self.antennas = antennas = self._fading.antennas
        self.sites = self._fading.sites

        rng, ratio = np.random.default_rng([args.seed, 1]), waveform.samples_per_symbol
        worst = PacketChannel.crystal_ppm if args.crystal_ppm is None else args.crystal_ppm
        self._ppm = rng.uniform(-1, 1) * checks.within("--crystal-ppm", worst, 0, MAX_CRYSTAL_PPM)
        carrier = args.carrier_frequency or PacketChannel.carrier_frequency
        hertz = 1e-6 * self._ppm * checks.positive("--carrier-frequency", carrier)
        self._carrier, delay = hertz * ratio / rate, rng.uniform(*_LEAD_IN_SLOTS) * book.length
        self._start, self._spacing = delay * ratio, book.length * ratio / (1 + 1e-6 * self._ppm)
        offsets: dict[str, Any] = {
            "delay": delay,
            "carrier_offset_hz": hertz,
            "clock_ppm": self._ppm,
        }
        self._air = RadioChannel(
            antennas, rate, ratio, antennas, 1, 1, "none", args.seed, **offsets
        )
        self._receiver = StreamReceiver(
            book,
            antennas,
            waveform,
            backend=args.backend,
            threads=args.threads,
            sites=self.known_sites,
        )
        self._unheard: dict[int, np.ndarray] = {}  # the users of slots that are on their way

    def run(self, progress: Progress, sent_file: IO[str] | None) -> Iterator[np.ndarray]:
        shaper, slots, step = (
            PulseShaper(self._waveform),
            self.args.frames,
            self._receiver.config.frames_at_once,
        )
        for first in range(0, slots, step):
            run = [self._send(slot, sent_file) for slot in range(first, min(first + step, slots))]
            yield self._heard(self._air.push(shaper.shape(np.concatenate(run))))
            progress.advance(len(run))
        yield self._heard(self._air.push(shaper.flush(self.scheme.slot_length)))
        self._score(self._receiver.flush())
        self.errors += [self._compared(users, []) for users in self._unheard.values()]

    def error_rate(self) -> metrics.Interval:
        return metrics.pooled_error_rate(self.errors)

    def warning(self) -> str | None:
        searched = self._receiver.config.carrier_range
        if abs(self._carrier) <= searched:
            return None
        return (
            f"the carrier is {abs(self._carrier):.2f} of the symbol rate off, and the receiver "
            f"searches {searched:g}: raise --symbol-rate"
        )

    def details(self) -> dict[str, Any]:
        book = self.scheme.codebook
        return {
            "scheme": f"{book.length}x{book.size}",
            "receiver": "pilots",
            "ebn0_db": None,
            "snr_db": self._snr_db,
            "first_sample": self._start,
            "crystal_ppm": self._ppm,
            "carrier_offset": self._carrier,
        }

    def _send(self, slot: int, sent_file: IO[str] | None) -> np.ndarray:
        """One slot's (symbols, antennas), before the noise."""
        book = self.scheme.codebook
        self._unheard[slot] = users = draw_users(self.args.seed, slot, book.size, self.users)
        levels_db = self._snr_db + self._gains_db[users]
        if sent_file:
            snrs_db = levels_db + 10 * np.log10(book.column_powers[users])
            sample = self._start + slot * self._spacing
            sent = SentSlot(users, self._gains_db[users], snrs_db, sample)
            print(sent.as_line(slot), file=sent_file)
        fading = replace(self._fading, gains=self._shares[users])
        return fading.receive((book.columns(users) * 10 ** (levels_db / 20)).T, slot)

    def _heard(self, samples: np.ndarray) -> np.ndarray:
        start = time.perf_counter()
        self._score(self._receiver.push(samples))
        self.seconds += time.perf_counter() - start
        return samples

    def _score(self, events: Iterable[object]) -> None:
        for frame in (event for event in events if isinstance(event, Frame)):
            slot = round((frame.sample - self._start) / self._spacing)
            self.errors.append(self._compared(self._unheard.pop(slot, []), frame.result.payloads))
            self.overloaded += frame.result.overloaded

    @staticmethod
    def _compared(users: Iterable[int], found: list[bytes]) -> metrics.MessageErrors:
        return metrics.message_errors(Pilots.payloads(users), found)


def _on_the_map(placed: Placement, user: int) -> dict[str, list[float]]:
    if placed.positions is None:
        return {}
    return {
        "position": placed.positions[user].tolist(),
        "site_power": placed.site_powers[user].tolist(),
    }


def _pairs(gains: np.ndarray) -> list[list[float]]:
    """Complex numbers as JSON can hold them."""
    return [[float(f"{part:.6g}") for part in (gain.real, gain.imag)] for gain in gains]
