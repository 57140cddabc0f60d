"""What `simulate` runs: frames that users share, or packets of devices with their own clocks."""

import argparse
import json
import time
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from massiveura import checks, metrics
from massiveura.air.scheme import Scheme
from massiveura.channel import poisson_traffic, random_payloads
from massiveura.cli import channel_options
from massiveura.cli.progress import Progress
from massiveura.packet_count import (
    PacketCount,
    carrier_search,
    matched_receiver,
    refuse_frame_receiver,
)
from massiveura.radio import PulseShaper
from massiveura.receivers.decode import decode
from massiveura.recordings import Description

_MAX_USERS = 100_000  # a limit on input


class Simulation(ABC):
    """Runs a frame or a packet length at a time, and keeps the score."""

    unit: str
    users: float
    antennas: int

    def __init__(self, args: argparse.Namespace, scheme: Scheme) -> None:
        self.args, self.scheme = args, scheme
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


class FrameSimulation(Simulation):
    unit = "frames"

    def __init__(self, args: argparse.Namespace, scheme: Scheme, description: Description) -> None:
        super().__init__(args, scheme)
        self._waveform = description.waveform()
        self._channel = channel_options.channel_from(args, scheme, self._waveform.rolloff, 100)
        default = 100 if args.gains_db is None else len(args.gains_db)
        self.users: int = checks.integer(
            "--users", default if args.users is None else args.users, 0, _MAX_USERS
        )
        self.antennas = self._channel.antennas
        size = 32 * scheme.frame_length * (self.users + self.antennas)
        checks.fits_in_memory("one frame", size, "use fewer users or antennas")
        self._warnings: list[str] = []  # the first of each frame that had any

    def run(self, progress: Progress, sent_file: IO[str] | None) -> Iterator[np.ndarray]:
        rng, channel = np.random.default_rng(self.args.seed), self._channel
        for frame in range(self.args.frames):
            sent = random_payloads(rng, self.scheme, self.users)
            symbols, gains = self.scheme.encode(sent), channel.user_gains(self.users, frame)
            samples = channel.receive(symbols, frame)
            self.errors.append(metrics.message_errors(sent, self._decode(samples, gains)))
            if sent_file:
                for payload, power, drawn in zip(
                    sent, gains, self._drawn(symbols, frame), strict=True
                ):
                    line = {"payload": payload.hex(), "frame": frame, "power": float(power)}
                    print(json.dumps(line | drawn), file=sent_file)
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
        )
        self.seconds += time.perf_counter() - start
        self._warnings += result.warnings[:1]
        self.overloaded += result.overloaded
        return result.payloads


class PacketSimulation(Simulation):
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
            channel, max_paths=args.max_paths, backend=args.backend, threads=args.threads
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
        return {
            "payload": self._traffic.payloads[number].hex(),
            "sample": self._traffic.starts[number] * self._channel.samples_per_symbol,
            "power": drawn.power,
            "carrier_offset": drawn.carrier_offset,
            "crystal_ppm": drawn.crystal_ppm,
            "channel": _pairs(drawn.channels[0]),
        }


def _pairs(gains: np.ndarray) -> list[list[float]]:
    """Complex numbers as JSON can hold them."""
    return [[float(f"{part:.6g}") for part in (gain.real, gain.imag)] for gain in gains]
