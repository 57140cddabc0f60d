"""A recording in pieces gives what one pass gives, whatever happens at the seams."""

import functools
import json
import os
import re
import signal
import subprocess
import sys
from collections import Counter
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import massiveura as mu
from massiveura import workers
from massiveura.air.pilots import Pilots
from massiveura.channel import Channel, PacketChannel, Traffic, random_payloads
from massiveura.cli.main import main
from massiveura.journal import Journal
from massiveura.messages import split_message
from massiveura.radio import Frame, PulseShaper, Status, StreamConfig, Waveform
from massiveura.receivers.result import DecodeResult
from massiveura.recordings import Description, decode_recording, open_recording, write_recording
from massiveura.recordings.spread import cutting
from massiveura.recordings.spread.outcome import PieceOutcome
from massiveura.recordings.spread.seams import PacketSeams

TESTBED, ALOHA = map(mu.Scheme.preset, ("testbed", "aloha"))
PILOTS = Pilots(mu.Codebook.generate("dft", 48, 100))
RUN = 32  # slots of these pilots that are worked on at once
ANTENNAS, SPS, RATE = 4, 3, 375e3
CRYSTAL = 1 + 80e-6


@pytest.fixture(autouse=True)
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        capsys.readouterr()
        try:
            status = main(line.split())
        except SystemExit as exit:
            status = exit.code
        output, notes = capsys.readouterr()
        return status, [json.loads(line) for line in output.splitlines()], notes

    return run


def frames_of(scheme, traffic, snrs):
    """Without noise, whose power will be 1."""
    channel = Channel(
        ANTENNAS, scheme.slot_length, scheme.slots, 0.0, fading="frame", rician_factor=10
    )
    sent = enumerate(zip(traffic, np.broadcast_to(snrs, len(traffic)), strict=True))
    symbols = [channel.receive(scheme.encode(each), n) * snr**0.5 for n, (each, snr) in sent]
    shaper = PulseShaper(Waveform(SPS))
    return np.vstack([shaper.shape(np.vstack(symbols)), shaper.flush()])


def slots_of(count, users=2):
    rng = np.random.default_rng(count)
    return [Pilots.payloads(rng.choice(100, users, replace=False)) for _ in range(count)]


def silence(samples):
    return np.zeros((int(samples), ANTENNAS))


def save(scheme, *parts, gaps=(), offset=0.0):
    """x.sigmf-meta, by a crystal that is off. At each of `gaps`, (start, count) are lost."""
    samples = np.vstack(parts)
    samples = samples * np.exp(2j * np.pi * offset / RATE * np.arange(len(samples)))[:, None]
    noise = np.random.default_rng(1).standard_normal((*samples.shape, 2), np.float32)
    samples = 0.01 * (samples + noise.view(np.complex64)[..., 0] * (SPS / 2) ** 0.5)
    is_kept, captures = np.ones(len(samples), bool), []
    for start, count in gaps:
        is_kept[start : start + count] = False
        stored = int(is_kept[:start].sum())
        captures.append({"core:sample_start": stored, "core:global_index": start + count})
    known = Description(scheme, RATE, SPS * CRYSTAL, None, False, 915e6, 1_700_000_000, offset)
    write_recording("x", [samples[is_kept].astype(np.complex64)], known, overwrite=True)
    metadata = json.loads(Path("x.sigmf-meta").read_text())
    metadata["captures"] += captures
    Path("x.sigmf-meta").write_text(json.dumps(metadata))


def assert_alike(run, line, *keys, count=3, within=0.1):
    """Returns the lines and the notes of the pieces."""
    status, whole, notes = run(f"{line} --threads 1")
    spread_status, spread, spread_notes = run(f"{line} --workers {count}")
    assert (status, spread_status) == (0, 0), spread_notes
    assert [[each[key] for key in keys] for each in spread] == [
        [each[key] for key in keys] for each in whole
    ]
    for key, tolerance in (("sample", within), ("time", within / RATE)):
        assert [each[key] for each in spread] == pytest.approx(
            [each[key] for each in whole], abs=tolerance
        )
    assert told(spread_notes) == told(notes)
    assert not list(Path().glob("*journal*"))
    return spread, spread_notes


def told(notes):
    """A gap is told as it is read, which may be a little earlier. Estimates may differ too."""
    lines = (line for line in notes.splitlines() if not re.match(r"\d+%", line))
    return Counter(re.sub(r"(starts at|l1 error).*", "", line) for line in lines)


@pytest.mark.parametrize("timing", ["acquire", "grid"])
def test_frames_with_gaps_at_and_between_the_seams(run, timing):
    rng, period = np.random.default_rng(2), SPS * TESTBED.frame_length
    text = rng.bytes(400)
    fragments = split_message(TESTBED, text)
    again = split_message(TESTBED, b"again")
    traffic = [[each, *again] for each in fragments] + [again] * (56 - len(fragments))
    gaps = [(int(21.7 * period), int(2.4 * period)), (int(45.2 * period), 500)]
    signal = frames_of(TESTBED, traffic, TESTBED.snr(12))
    if timing == "grid":  # whose frames do not drift
        save(TESTBED, signal, gaps=gaps)
        lines, _ = assert_alike(run, f"decode x --sps {SPS} --timing grid", "payload", "frame")
        assert lines[0]["frame"] == 1_700_000_000 * RATE / period
        return
    # The crystal moves the frames across the places at which a new receiver would count on.
    save(TESTBED, silence(period - 68), signal, gaps=gaps, offset=40e3)
    lines, notes = assert_alike(run, "decode x --annotate --force", "payload", "frame")
    assert sum(line["payload"] == again[0].hex() for line in lines) >= 50
    assert "frames lost" in notes
    annotations = json.loads(Path("x-annotated.sigmf-meta").read_text())["annotations"]
    assert len(annotations) == len(lines)


def test_packets_that_repeat_and_long_messages(run):
    rng = np.random.default_rng(3)
    texts = [rng.bytes(60) for _ in range(8)]
    again = split_message(ALOHA, b"again")[0]
    payloads = [p for text in texts for each in split_message(ALOHA, text) for p in (each, again)]
    starts = np.linspace(0.2, 50, len(payloads)) * ALOHA.frame_length
    channel = PacketChannel(
        ALOHA, ANTENNAS, SPS, noise_variance=0, gains=ALOHA.snr(14), crystal_ppm=5, rician_factor=10
    )
    save(ALOHA, channel.receive(Traffic(payloads, starts)), gaps=[(SPS * 80_000, 300)])
    lines, _ = assert_alike(run, "decode x", "payload", "frame", "datetime", within=0.011)
    assert len(lines) >= len(payloads) - 4
    lines, _ = assert_alike(run, "decode x --messages", "payload", "frame", "fragments")
    assert sum(bytes.fromhex(line["payload"]) in texts for line in lines) >= 6


def test_pilots_keep_their_numbers_through_silence_and_new_timings(run):
    slot = SPS * PILOTS.slot_length
    bursts = [frames_of(PILOTS, slots_of(count), 2) for count in (5 * RUN, 2 * RUN, 3 * RUN)]
    pauses = [silence(slot * slots) for slots in (1.9, 44 * RUN + 0.3, 7 * RUN + 0.2, 6 * RUN)]
    save(PILOTS, pauses[0], bursts[0], pauses[1], bursts[1], pauses[2], bursts[2], pauses[3])
    whole, spread = (run(f"detect x {how} 4")[1] for how in ("--threads", "--workers"))
    assert [line["slot"] for line in spread] == list(range(len(whole)))
    assert [line["users"] for line in spread] == [line["users"] for line in whole]
    assert sum(len(line["users"]) for line in spread) == 2 * 10 * RUN
    astray = np.array([a["sample"] - b["sample"] for a, b in zip(whole, spread, strict=True)])
    assert abs(astray[[bool(line["users"]) for line in whole]]).max() < 0.2
    assert np.mean(abs(astray) < 2) > 0.95  # the empty slots just before a new timing may move


def test_a_rule_of_the_paper_and_scoring(run):
    traffic = slots_of(33 * RUN)
    Path("sent").write_text(
        "".join(json.dumps({"users": Pilots.users(each).tolist()}) + "\n" for each in traffic)
    )
    save(PILOTS, frames_of(PILOTS, traffic, 2), gaps=[(SPS * 48 * 20 * RUN + 500, 3000)])
    line = "detect x --detector nnls --threshold 0.5 --sent sent --save-scores s.npy --force"
    lines, notes = assert_alike(run, line, "users", "slot", count=2)
    assert f"scored {len(lines)} of" in notes
    assert np.load("s.npy").shape == (len(lines), 100)


def test_users_too_weak_to_be_found_are_followed_across_the_seams(run):
    snrs = np.r_[np.ones(2 * RUN), np.full(48 * RUN, 10**-1.15)]
    save(PILOTS, silence(70), frames_of(PILOTS, slots_of(len(snrs), users=1), snrs), offset=1e3)
    whole, spread = (
        {(line["slot"], user) for line in run(f"detect x {how} 3")[1] for user in line["users"]}
        for how in ("--threads", "--workers")
    )
    assert len(whole) > len(snrs) / 3
    assert len(whole ^ spread) < 0.1 * len(whole)


@functools.cache
def short_capture():
    traffic = [random_payloads(np.random.default_rng(n), TESTBED, 1) for n in range(49)]
    return [each[0] for each in traffic], frames_of(TESTBED, traffic, TESTBED.snr(14))


@pytest.fixture
def sent():
    """Three pieces' worth of frames in x."""
    payloads, samples = short_capture()
    save(TESTBED, samples)
    return payloads


def payloads_of(events):
    return [p for event in events if isinstance(event, Frame) for p in event.result.payloads]


def dying_once(mark):
    def receiver(scheme, samples, settings):
        if not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return mu.decode(scheme, samples, threads=1)

    return receiver


@pytest.mark.filterwarnings("ignore:.*no workers yet")
def test_a_real_cluster_survives_a_killed_worker_and_names_an_unfit_one(
    run, sent, cluster, tmp_path, monkeypatch
):
    address, (_, *processes) = cluster
    monkeypatch.setattr(cutting, "_LONGEST", 17)
    with open_recording("x") as recording:
        receiver, done = dying_once(tmp_path / "mark"), []
        events = decode_recording(
            recording, None, done.append, scheduler=address, receiver=receiver
        )
        assert payloads_of(events) == sent
        assert sum(done) == recording.length
        assert [each.poll() for each in processes].count(-signal.SIGKILL) == 1

        other, missing = (decode_recording(recording, scheduler=address) for _ in range(2))
        save(TESTBED, -short_capture()[1])
        with pytest.raises(OSError, match="worker on .* finds other samples in .*x.sigmf-meta"):
            next(other)
        Path("x.sigmf-data").rename("elsewhere")
        with pytest.raises(OSError, match="worker on .* cannot read .* under the same path"):
            next(missing)
    Path("elsewhere").rename("x.sigmf-data")
    monkeypatch.setattr(workers, "__version__", "0.0.1")
    status, _, notes = run(f"decode x --scheduler {address}")
    assert status == 1 and "install 0.0.1 there too" in notes
    assert not list(Path().glob("*journal*"))


# It signals itself when it has printed the first piece.
CUT_SHORT = """
import os, signal, sys, time
from massiveura.cli.main import main
from massiveura.cli.printer import Printer

signal.signal(signal.SIGINT, signal.default_int_handler)
def show_once(self, *batch, show=Printer.show):
    show(self, *batch)
    Printer.show = show
    os.kill(os.getpid(), int(sys.argv[1]))
    while not self._decoder.is_stopped:
        time.sleep(0.01)
Printer.show = show_once
sys.exit(main("decode x --workers 3".split()))
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_run_that_is_cut_short_resumes(run, sent, number, monkeypatch):
    # This also waits for the workers, which hold the same output.
    cut = subprocess.run([sys.executable, "-c", CUT_SHORT, str(number)], capture_output=True)
    assert cut.returncode in (128 + number, -number), cut.stderr
    assert (b"run again to resume" in cut.stderr) == (number == signal.SIGINT)
    status, _, notes = run("decode x --workers 3 --max-paths 500")
    assert status == 1 and "with other options: start over with --force" in notes
    stamp = Path("x.sigmf-data").stat().st_mtime_ns
    os.utime("x.sigmf-data", ns=(0, 0))
    assert "before it changed" in run("decode x --workers 3")[2]
    os.utime("x.sigmf-data", ns=(0, stamp))

    jobs, submit = [], workers._ProcessPool.submit
    monkeypatch.setattr(workers._ProcessPool, "submit", lambda *a: jobs.append(a) or submit(*a))
    status, lines, notes = run("decode x --workers 1 --threads 2")
    assert status == 0 and "holds 1 of 3 pieces" in notes and len(jobs) == 2
    assert [bytes.fromhex(line["payload"]) for line in lines] == sent
    assert [line["frame"] for line in lines] == list(range(len(sent)))
    assert not list(Path().glob("*journal*"))


def test_only_a_journal_that_was_asked_for_must_be_free(run, sent):
    with closing(Journal(Path("x.sigmf-meta.journal"))):
        status, lines, notes = run("decode x --workers 2")
        assert status == 0 and [bytes.fromhex(line["payload"]) for line in lines] == sent
        assert re.search("another run is writing .* cannot be resumed", notes)
        status, lines, notes = run("decode x --workers 2 --journal x.sigmf-meta.journal")
        assert (status, lines) == (1, []) and "give --journal another place" in notes


def test_force_starts_over_and_a_hint_still_comes(run):
    traffic = Traffic([b"hello, array"] * 9, np.arange(9) * 4 * ALOHA.frame_length)
    channel = PacketChannel(ALOHA, ANTENNAS, SPS, noise_variance=0, gains=ALOHA.snr(20))
    save(ALOHA, silence(16 * SPS * ALOHA.frame_length), channel.receive(traffic), offset=125e3)
    with open_recording("x") as recording:
        next(decode_recording(recording, workers=3, journal="j", max_paths=500))
    assert Path("j").stat().st_size
    status, lines, notes = run("decode x --workers 2 --journal j --force --frequency-offset 0")
    assert (status, lines) == (0, []) and "decodes with --frequency-offset 1" in notes


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ("x --workers 2 --plot x.png", "--plot needs the samples"),
        ("x --workers 2 --annotate-antenna 1", "--annotate must copy"),
        ("x --journal j", "--journal keeps the pieces of --workers"),
        ("x --workers 2 --journal x.sigmf-data --force", "not the journal of a recording"),
        ("x --workers 2 --journal no/j", "give --journal another place"),
        ("fifo --scheme aloha --workers 2", "fifo is a live stream, .* leave out --workers"),
    ],
)
def test_what_pieces_cannot_do_is_refused_by_name(run, sent, options, complaint):
    os.mkfifo("fifo")
    before = {path: path.stat().st_size for path in Path().glob("x*")}
    status, lines, notes = run(f"decode {options}")
    assert status and not lines and re.search(complaint, notes)
    assert {path: path.stat().st_size for path in Path().glob("x*")} == before


@given(st.lists(st.tuples(st.integers(0, 1), st.floats(0, 99), st.floats(-0.2, 0.2)), max_size=9))
def test_each_packet_at_a_seam_comes_once_though_two_receivers_place_it_apart(packets):
    def outcome(placed):
        ordered = enumerate(sorted(placed))
        frames = [
            Frame(number, sample, None, DecodeResult("numpy", payloads=[bytes([byte])]), 0, 0)
            for number, (sample, byte) in ordered
        ]
        return PieceOutcome(frames, Status(sample=50), (0, 0), [], False, False)

    seams = PacketSeams(StreamConfig(ALOHA, 1, Waveform(2)))
    events = seams.join(outcome((at, byte) for byte, at, _ in packets if at < 50))
    events += seams.join(outcome((at + error, byte) for byte, at, error in packets))
    assert Counter(payloads_of(events)) == Counter(bytes([byte]) for byte, *_ in packets)
    assert [frame.number for frame in events] == list(range(len(packets)))


@settings(max_examples=30)
@given(st.integers(1, 300_000), st.integers(1, 200))
def test_pieces_are_even_and_short_however_long_the_recording(frames, count):
    config = replace(StreamConfig(TESTBED, 32), waveform=Waveform(8))
    samples = int(frames * config.frame_samples)
    pieces = cutting.cut(samples, config, cutting.piece_count(samples, config, count))
    assert [piece.start for piece in pieces] + [samples] == [0] + [piece.stop for piece in pieces]
    work = [(piece.stop - piece.lead) / config.frame_samples for piece in pieces]
    assert max(work) - min(work) < 0.01 and max(work) <= 520
    assert frames < 16 * count or len(pieces) % count == 0
