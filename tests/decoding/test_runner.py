"""The runner behind the command and the blocks, and the rules that they share through it."""

import dataclasses
import itertools
import math
import os
import runpy
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import massiveura as mu
from massiveura.diagnosis import Diagnosis, Hint, watching
from massiveura.radio import StreamConfig, StreamReceiver, Waveform, runner
from massiveura.radio.runner import StreamRunner
from massiveura.receivers import table
from massiveura.recordings import Description, decode_recording, open_recording

PATIENCE = 120  # seconds
CONFIG = StreamConfig(mu.Scheme.preset("testbed"), 4, Waveform(4))


@pytest.fixture
def make_runner():
    made = []

    def make(receiver=None, length=None):
        receiver = receiver or StreamReceiver.from_config(CONFIG)
        made.append(StreamRunner(receiver, Diagnosis(CONFIG), length))
        return made[-1]

    yield make
    for each in made:
        each.close()


def silence(frames):
    return np.zeros((int(frames * CONFIG.frame_samples), 4), np.complex64)


def test_samples_that_come_during_a_pause_get_a_pause_of_their_own(make_runner):
    class Receiver(StreamReceiver):
        def pause(self):
            super().pause()
            pauses.append(self.position)
            if len(pauses) == 1:
                running.feed(silence(1)[:1])
            else:
                paused_again.set()

    pauses, paused_again = [], threading.Event()
    running = make_runner(Receiver.from_config(CONFIG))
    running.start(lambda step: None, print)
    assert paused_again.wait(PATIENCE)
    assert pauses == [0, 1]


@pytest.mark.parametrize("length", [None, 10**6])
def test_a_stream_pauses_when_its_source_is_slow_and_a_file_never(make_runner, monkeypatch, length):
    monkeypatch.setattr(runner, "PAUSE_SECONDS", 0.001)
    running = make_runner(length=length)
    steps = running.steps()
    is_paused = next(steps).is_pause
    threading.Timer(0.2, running.end).start()
    is_paused |= any(step.is_pause for step in steps)
    assert is_paused == (length is None)


def test_a_source_is_held_back_until_the_work_catches_up_or_is_closed(make_runner):
    running = make_runner()
    running.feed(silence(15))
    assert running.wait_for_room(0)
    running.feed(silence(2))
    assert not running.wait_for_room(0)
    running.start(lambda step: None, print)
    assert running.wait_for_room(PATIENCE)
    running.close()
    assert not running.wait_for_room()


def test_a_failed_delivery_is_reported_and_leaves_nobody_waiting(make_runner):
    running, errors = make_runner(), []
    running.feed(silence(17))
    running.start(lambda step: 1 / 0, errors.append)
    running.join()
    assert [type(error) for error in errors] == [ZeroDivisionError]
    assert running.wind_down(0)
    assert not running.wait_for_room()


def test_a_caller_who_leaves_early_leaves_no_reader_behind(capture, tmp_path):
    np.tile(capture("testbed").samples, (12, 1)).tofile(tmp_path / "x")
    with open_recording(tmp_path / "x", 4) as recording:
        events = decode_recording(recording, Description(CONFIG.scheme, None, 4))
        next(events)
        events.close()
    assert "reader" not in [thread.name for thread in threading.enumerate()]


def inventing(confidence, most=math.inf):
    """A receiver that hears nothing, but invents a message at each of its first `most` calls."""
    calls = itertools.count()

    def receive(scheme, samples, settings):
        result = mu.DecodeResult("numpy", 1.0, [bytes(12)], np.array([confidence]))
        return result if next(calls) < most else mu.DecodeResult("numpy")

    return receive


@pytest.mark.parametrize("way", ["file", "pipe", "radio_receiver", "receiver"])
@pytest.mark.parametrize("confidence", [0.97, 1.0])
def test_a_sure_message_silences_the_hints_and_a_doubtful_one_does_not(
    capture, request, monkeypatch, way, confidence
):
    air = capture("testbed", frames=2)
    samples = air.samples[air.lead :]
    if way in ("file", "pipe"):
        decode = request.getfixturevalue("decode")
        monkeypatch.setitem(table.RECEIVERS, "deaf", inventing(confidence))
        if way == "pipe":
            os.mkfifo("x")
        writer = threading.Thread(target=Path("x").write_bytes, args=(samples.tobytes(),))
        writer.start()
        writer.join(0 if way == "pipe" else PATIENCE)
        outcome = decode("x --scheme testbed --antennas 4 --sps 4 --timing aligned --receiver deaf")
        messages, notes = len(outcome.lines), outcome.notes
    else:
        capfd = request.getfixturevalue("capfd")
        massiveura = pytest.importorskip("gnuradio.massiveura")
        bench = runpy.run_path(Path(__file__).parents[1] / "blocks" / "conftest.py")["Bench"]()
        options = {"separate_streams": False, "receiver": inventing(confidence)}
        if way == "receiver":
            block = massiveura.receiver("testbed", 4, receiver=inventing(confidence, most=2))
        else:
            block = massiveura.radio_receiver("testbed", 4, 4e5, 4, timing="aligned", **options)
        bench.chain(bench.source(samples), block)
        pdus = bench.collect(block, "payloads")
        bench.run()
        messages, notes = len(pdus()), "".join(capfd.readouterr())
    assert messages == 2
    assert ("A short piece decodes with" in notes) == (confidence < 1)


def test_a_doubtful_message_that_a_trial_bears_out_draws_no_hint(capture, decode, monkeypatch):
    def modest(scheme, samples, settings):
        result = mu.decode(scheme, samples)
        return dataclasses.replace(result, confidences=0.9 * result.confidences)

    monkeypatch.setitem(table.RECEIVERS, "modest", modest)
    capture("testbed", antennas=1, frames=1).samples.tofile("x")
    outcome = decode("x --scheme testbed --antennas 1 --sps 4 --receiver modest")
    assert (len(outcome.lines), "hint" in outcome.notes) == (1, False)


def test_the_log_says_what_the_diagnosis_tried(capture, decode):
    capture().samples.conj().tofile("x")
    line = "x --scheme aloha --antennas 4 --sps 4"
    assert "diagnosis.search: a trial of --swap-iq decodes" in decode(f"{line} --verbose").notes
    assert "a trial of" not in decode(line).notes


def test_a_signal_that_stays_undecodable_is_diagnosed_twice_and_then_seldom(monkeypatch):
    looks, now = [], 0
    monkeypatch.setattr(watching, "diagnose", lambda *_: looks.append(now) or Hint(remark="odd"))
    monkeypatch.setattr(watching, "Allowance", lambda _: SimpleNamespace(spent=10))
    monkeypatch.setattr(watching, "time", SimpleNamespace(monotonic=lambda: now))
    diagnosis, hints = Diagnosis(CONFIG), []
    for now in range(60):  # noqa: B007
        diagnosis.observe(silence(7))
        hints.append(diagnosis.poll())
        diagnosis._pool.submit(int).result()  # after any look
    diagnosis.close()
    assert looks == [0, 1, 41]
    assert sum(map(bool, hints)) == 1
