"""The KrakenSDR's frames: in files, through pipes, and from a stand-in for its server."""

import gzip
import json
import select
import signal
import socket
import struct
import subprocess
import sys
import threading
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import massiveura as mu
from massiveura.air.keying import Keying
from massiveura.recordings import open_recording

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DATA, DUMMY, RAMP, CALIBRATION = range(4)
START = 1_704_110_400_000  # milliseconds
PATIENCE = 120  # seconds


class Firmware:
    """Counts and stamps as heimdall_daq_fw does.

    A data frame takes whole USB buffers. Any other takes one, of which a calibration frame holds a
    quarter, at the converter's rate, and a dummy nothing. A stamp is late by up to `jitter` ms.
    """

    def __init__(self, rate=1000, buffer=25, decimation=2, jitter=0):
        self.rate, self.buffer, self.decimation, self.jitter = rate, buffer, decimation, jitter
        self.number = self.buffers = 0
        self.rng = np.random.default_rng(0)

    def frame(self, samples=None, kind=DATA, overdrive=0, frequency=914_750_000, in_step=1):
        converter = self.rate * self.decimation
        if kind != DATA:
            samples = np.ones((0 if kind == DUMMY else self.buffer * self.decimation // 4, 3))
        self.buffers += len(samples) // self.buffer if kind == DATA else 1
        self.number += 1
        stamp = START + self.buffers * self.buffer * 1000 // self.rate
        stamp += int(self.rng.integers(self.jitter + 1))
        fields = [0, samples.shape[1], 0, frequency, converter]
        fields += [self.rate if kind == DATA else converter, len(samples), stamp]
        fields += [(self.buffers - 3) % 2**32, (self.number - 3) % 2**32, 0, 3, 32, overdrive]
        fields += [0] * 32 + [in_step, 1, 6, kind == CALIBRATION] + [0] * 192 + [7]
        # The compiler's own padding, as the firmware has it.
        header = struct.pack("II16sIIIQQQIQIIQIII229I", 0x2BF7B95A, kind, b"kraken5", *fields)
        assert len(header) == 1024
        return header + samples.T.astype("<c8").tobytes()

    def calibration(self):
        return [self.frame(kind=kind) for kind in (DUMMY, DUMMY, CALIBRATION, RAMP, DUMMY)]


class Server(threading.Thread):
    """As iq_server.c: a frame for each request, which must come alone, and after the last frame."""

    def __init__(self, frames):
        super().__init__(daemon=True)
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"kraken://127.0.0.1:{self.listener.getsockname()[1]}"
        self.frames, self.last_word = frames, None
        self.start()

    def run(self):
        with self.listener, self.listener.accept()[0] as client:
            expected = b"streaming"
            for frame in self.frames:
                if (word := client.recv(1024)) != expected:
                    self.last_word = word
                    return
                client.sendall(frame[:-1])
                assert not select.select([client], [], [], 0.002)[0], "a request came early"
                client.sendall(frame[-1:])
                expected = b"IQDownload"
            client.recv(1024)


def with_gap(samples, place, count):
    return np.insert(samples, [place] * count, np.nan, axis=0)


def frames_of(firmware, samples, **settings):
    return [firmware.frame(part, **settings) for part in np.split(samples, len(samples) // 100)]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_frames_in_a_row(samples, read, carried, pack):
    data = pack(b"".join(frames_of(Firmware(jitter=30), samples)))
    assert_array_equal(read(carried("x", data)), samples)


def test_the_header_describes_the_recording_and_stamps_the_frames_end(samples, carried):
    with open_recording(carried("x.iqf", Firmware().frame(samples))) as recording:
        known = recording.description
    assert (recording.antennas, known.sample_rate, known.frequency) == (3, 1000, 914.75e6)
    assert known.start_time == Fraction(START, 1000)


@pytest.mark.parametrize(("before", "jitter"), [(200, 20), (100, 0)])
def test_calibration_is_a_gap_of_its_true_length(samples, read, carried, before, jitter):
    """Two frames show the size of a buffer. After only one, there is just the clock."""
    firmware = Firmware(jitter=jitter)
    frames = firmware.calibration() + frames_of(firmware, samples[:before])
    frames += firmware.calibration() + frames_of(firmware, samples[before:])
    with pytest.warns(UserWarning, match="leaving out the calibration"):
        kept = read(carried("x.iqf", b"".join(frames)))
    assert_array_equal(kept, with_gap(samples, before, 125))


def test_a_folder_with_a_frame_missing_and_one_cut_off(samples, read):
    samples = np.vstack([samples] * 4)
    Path("run").mkdir()
    for number, frame in enumerate(frames_of(Firmware(jitter=20), samples)):
        if number != 9:
            Path(f"run/VEGA_{number}.iqf").write_bytes(frame[:-80] if number == 3 else frame)
    samples[390:400] = samples[900:1000] = np.nan
    for paths in ("run", sorted(Path("run").iterdir())):
        with pytest.warns(UserWarning, match="VEGA_3.iqf is cut off"):
            assert_array_equal(read(paths), samples)


def test_a_damaged_header_costs_only_its_frame(samples, read, carried):
    frames = frames_of(Firmware(jitter=20), samples)
    frames[1] = b"?" + frames[1][1:]
    samples[100:200] = np.nan
    with pytest.warns(UserWarning, match="damaged"):
        assert_array_equal(read(carried("x.iqf", b"".join(frames))), samples)


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"overdrive": 0b101}, "overdrive, or clipping, on antennas 0, 2"),
        ({"frequency": 868_000_000}, "retuned"),
        ({"in_step": 0}, "into step"),
    ],
)
def test_what_a_header_flags_is_told_once(samples, read, carried, change, told):
    firmware = Firmware()
    frames = frames_of(firmware, samples[:100]) + frames_of(firmware, samples[100:], **change)
    with pytest.warns(UserWarning, match=told) as said:
        assert_array_equal(read(carried("x.iqf", b"".join(frames))), samples)
    assert len(said) == 1


def test_calibration_alone_is_refused(read, carried):
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="only calibration"):
        read(carried("x.iqf", b"".join(Firmware().calibration())))


def test_a_server_that_goes_away(samples, read):
    with pytest.warns(UserWarning, match="has closed the connection"):
        assert_array_equal(read(Server(frames_of(Firmware(), samples)).url), samples)


def test_a_wrong_server_or_address_is_named(read):
    with pytest.raises(ValueError, match="something else than a KrakenSDR's frames"):
        read(Server([bytes(1024)]).url)
    with pytest.raises(ValueError, match="must be kraken://HOST"):
        read("kraken://127.0.0.1:port")
    with socket.socket() as deaf, pytest.raises(ConnectionRefusedError, match="kraken://127"):
        deaf.bind(("127.0.0.1", 0))
        read(f"kraken://127.0.0.1:{deaf.getsockname()[1]}")


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGINT")
def test_the_guides_recipe_decodes_live_across_a_calibration_and_says_goodbye():
    rng, scheme, rate, length = (
        np.random.default_rng(1),
        mu.Scheme.preset("aloha-fsk"),
        2_400_000,
        2**16,
    )
    firmware, texts = Firmware(rate, length // 4, 1), ["before", "after"]
    has_printed = threading.Event()

    def noise():
        return rng.normal(size=(length, 5, 2)) @ [0.01, 0.01j]

    def packet(text):
        samples, times = noise(), np.arange(-8, scheme.frame_length + 8, 125e3 / rate)
        symbols = scheme.encode([text.encode().ljust(12, b"\0")])[0]
        wave = Keying().wave(symbols, times)
        wave = wave * np.exp(2j * np.pi * 250e3 / rate * np.arange(len(wave)))
        samples[9000 : 9000 + len(wave)] += np.outer(wave, 0.01 * np.exp(6j * rng.random(5)))
        return samples

    def frames():
        for text in texts:
            yield from firmware.calibration()
            yield from map(firmware.frame, (noise(), packet(text), noise()))
        while True:
            has_printed.wait(0.1)
            yield firmware.frame(kind=DUMMY)

    server = Server(frames())
    guide = (Path(__file__).parents[2] / "docs/testbed.md").read_text("utf-8").replace("\\\n", "")
    recipe = next(line for line in guide.splitlines() if "decode kraken://" in line)
    words = [server.url if "kraken://" in word else word for word in recipe.split()]
    streams = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-m", *words], **streams) as process:
        limit = threading.Timer(PATIENCE, process.kill)
        limit.start()
        lines = [json.loads(process.stdout.readline()) for _ in texts]
        has_printed.set()
        process.send_signal(signal.SIGINT)
        process.communicate()
        limit.cancel()
    server.join(PATIENCE)
    assert [line["text"] for line in lines] == texts
    starts = np.array([length, 5.25 * length]) + 9000
    assert [line["sample"] for line in lines] == pytest.approx(starts, abs=20)
    assert lines[0]["datetime"].startswith("2024-01-01T12:00:00.06")
    assert (process.returncode, server.last_word) == (130, b"q")
