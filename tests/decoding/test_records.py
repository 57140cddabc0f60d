"""One record behind a line and a PDU: its figures, the receiver's name, and live dates."""

import json
import math
import os
import socket
import subprocess
import sys
import threading
import time
from datetime import datetime

import numpy as np
import pytest

import massiveura as mu
from massiveura.radio import StreamConfig, Waveform
from massiveura.radio.arrivals import ArrivalClock
from massiveura.records import json_line, message_records

RAW = "--scheme aloha --antennas 4 --sample-rate 400k --symbol-rate 100k"
CONFIG = StreamConfig(mu.Scheme.preset("aloha"), 1, Waveform(8), 1e6)
START = 1.8e9


def test_a_line_is_strict_json_with_the_figures_in_decibels():
    powers = np.array([2.88412e-6, 0.0])
    result = mu.DecodeResult("numpy", 2.88412e-7, [b"\xa5", b"\0"], powers=powers).completed(1)
    shared = {"datetime": 86_400 * 10**9 + 5, "receiver": 'a "roof"\n'}
    heard, unknown = (
        json.loads(json_line(record), parse_constant=pytest.fail)
        for record in message_records(result, shared, -1e-9)
    )
    assert heard == {
        **{"payload": "a5", "datetime": "1970-01-02T00:00:00.000000005Z", "receiver": 'a "roof"\n'},
        **{"snr_db": 10, "level_db": -55.4, "power": 2.884e-6, "carrier_offset": 0},
        **{"confidence": None, "delay": None, "channel": [None]},
    }
    assert (unknown["snr_db"], unknown["level_db"]) == (None, None)


def test_a_receiver_has_its_computers_name_unless_it_is_given_one(capture, decode):
    capture(frames=1).samples.tofile("x")
    assert decode(f"x {RAW}").lines[0]["receiver"] == socket.gethostname()
    assert decode(f"x {RAW} --name крыша").lines[0]["receiver"] == "крыша"


@pytest.mark.parametrize("ppm", [-50, 50])
def test_dates_stay_right_for_weeks_of_a_wrong_crystal_with_pauses_and_stalls(ppm):
    """Each minute of samples ends in a few buffers, which come 2 to 50 ms late."""
    rng, now, position, taken = np.random.default_rng(3), 0.0, 0, START
    clock = ArrivalClock(CONFIG, lambda: round(now * 1e9))
    for _ in range(20):
        for minute in range(500):
            taken += rng.choice([0, 15], p=[0.99, 0.01])  # a pause, or an unreported loss
            for count in (59_800_000, 100_000, 100_000):
                position, taken = position + count, taken + count / (1e6 + ppm)
                now = taken + rng.uniform(0.002, 0.05) + 3 * (minute % 7 == 0 and count > 1e6)
                clock.note(position)
        late = clock.date(position - 250_000) / 1e9 - (taken - 0.25)
        assert 0.001 < late < 0.05


def test_a_frame_that_waits_out_a_pause_keeps_its_date_and_a_clock_may_be_set_back():
    now = START
    clock = ArrivalClock(CONFIG, lambda: round(now * 1e9))
    for position, seconds in [(1e6, 1), (1e6, 9), (2e6, 17)]:
        now = START + seconds
        clock.note(position)
    dates = [clock.date(sample) / 1e9 - START for sample in (5e5, 1e6 - 3)]
    assert dates == pytest.approx([0.5, 16], abs=1e-4)
    now = START - 3600
    clock.note(3e6)
    assert clock.date(2.5e6) / 1e9 - START == pytest.approx(-3600.5, abs=1e-4)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs FIFOs")
def test_messages_after_a_pause_in_a_pipe_are_dated_after_it(capture, decode):
    samples, resumed = capture(frames=1).samples, []

    def write():
        with open("pipe", "wb", buffering=0) as pipe:
            pipe.write(samples.tobytes())
            time.sleep(1)
            resumed.append(time.time())
            pipe.write(samples.tobytes())

    os.mkfifo("pipe")
    threading.Thread(target=write, daemon=True).start()
    lines = decode(f"pipe {RAW}").lines
    dates = [datetime.fromisoformat(line["datetime"]).timestamp() for line in lines]
    assert len(dates) == 6 and dates == sorted(dates)
    assert resumed[0] - len(samples) / 4e5 < dates[3] < dates[5] < time.time()
    assert lines[5]["time"] == pytest.approx(lines[5]["sample"] / 4e5)


def test_a_file_without_a_date_gets_none_even_as_standard_input(capture, decode):
    capture(frames=1).samples.tofile("x")
    with open("x", "rb") as file:
        command = [sys.executable, "-m", "massiveura", "decode", "-", *RAW.split()]
        output = subprocess.run(command, stdin=file, capture_output=True, check=True).stdout
    lines = [*map(json.loads, output.splitlines()), *decode(f"x {RAW}").lines]
    assert len(lines) == 6 and not any("datetime" in line for line in lines)
    assert lines[0]["level_db"] == pytest.approx(10 * math.log10(lines[0]["power"]), abs=0.01)
