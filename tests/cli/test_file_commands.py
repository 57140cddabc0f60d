"""simulate, transmit and decode, as a user runs them."""

import json
import os
import tarfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import sigmf
from scipy import signal

import massiveura as mu
from massiveura.channel import Channel, random_payloads
from massiveura.cli.main import main
from massiveura.radio import PulseShaper, Waveform

DATA = Path(__file__).parents[1] / "data"
SCHEME = mu.Scheme.preset("testbed")
FRAME = SCHEME.frame_length
QUICK = "--scheme testbed --receiver list"  # the soonest to give up on a signal read wrongly


class Outcome:
    def __init__(self, status, output, errors):
        self.status, self.output, self.errors = status, output, errors

    @property
    def lines(self):
        assert self.status == 0, self.errors
        return [json.loads(line) for line in self.output.splitlines()]

    @property
    def messages(self):
        return {(line["frame"], line["payload"]) for line in self.lines}

    @property
    def error(self):
        assert self.status != 0
        assert self.errors.count("error:") == 1
        return self.errors.splitlines()[-1]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, *words):
        capsys.readouterr()
        return Outcome(main([*command.split(), *map(str, words)]), *capsys.readouterr())

    return run


def receive(frames, users=4, antennas=8, noise_variance=1.0):
    """Symbol-rate samples (Eb/N0 = 10 dB in unit noise) and their (frame, payload) pairs."""
    rng = np.random.default_rng(1)
    channel = Channel(
        antennas, SCHEME.slot_length, SCHEME.slots, noise_variance, gains=SCHEME.snr(10)
    )
    sent = [random_payloads(rng, SCHEME, users) for _ in range(frames)]
    samples = [channel.receive(SCHEME.encode(each), frame) for frame, each in enumerate(sent)]
    return np.vstack(samples), {(n, p.hex()) for n, each in enumerate(sent) for p in each}


def noise(*shape):
    return (np.random.default_rng(2).normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5).astype("c8")


SMALL = "simulate --scheme testbed --users 5 --antennas 16 --ebn0 10 --frames 2 --json"


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--told --codebook sphere",
        "--receiver threshold --antennas 64 --slot-powers decaying --threshold 0.2",
        "--receiver threshold --antennas 64 --told --fading frame",
        "--spread-db 10 --rician-factor 1 --correlation 0.3 --adc-bits 6",
        "--gains-db 0 1 2 3 4 --carrier-offset 0.1 --timing-offset 0.1 --doppler 0.05",
        "--path-loss 1 --shadowing-db 1",
    ],
)
def test_simulate_decodes_an_easy_channel(run, options):
    (result,) = run(f"{SMALL} {options}").lines
    assert [result[key] for key in ("sent", "decoded", "missed", "false", "pe")] == [
        10,
        10,
        0,
        0,
        0,
    ]
    assert result["blind"] == ("--told" not in options)


@pytest.mark.parametrize("options", ["--ebn0 -20", "--carrier-offset 30"])
def test_simulate_counts_the_losses_of_a_hopeless_channel(run, options):
    (result,) = run(f"{SMALL} {options}").lines
    assert result["missed"] >= 8
    assert result["pe_low"] <= result["pe"] <= result["pe_high"]


def test_simulate_takes_a_scheme_file_and_measured_channels(run):
    mu.Scheme(32, 8, [0, 4, 4, 4, 8, 8]).save("link.toml")
    scipy.io.savemat("h.mat", {"H": noise(24, 3, 10)})
    outcome = run(
        "simulate --scheme link.toml --users 3 --ebn0 12 --frames 2",
        *("--measured", "h.mat", "--measured-axes", "antennas,users,snapshots"),
    )
    assert "3 users, 24 antennas" in outcome.output
    assert "6 sent, 6 decoded, 0 missed, 0 false" in outcome.output


@pytest.mark.parametrize(
    ("saving", "reading"),
    [
        ("x", "x"),
        ("x.sigmf --sps 2.5 --datatype ci16", "x.sigmf"),
        ("x.npy", "x.npy --scheme testbed"),
        ("x.mat", "x.mat --scheme testbed --timing aligned --no-conditioning"),
        ("x.ci8 --sps 4", "x.ci8 --scheme testbed --antennas 16 --sample-rate 4 --symbol-rate 1"),
    ],
)
def test_decode_finds_what_simulate_saved(run, saving, reading):
    run(f"{SMALL} --save-sent sent --save {saving}")
    sent = Outcome(0, Path("sent").read_text(), "").messages
    assert len(sent) == 10
    assert run(f"decode {reading}").messages == sent


@pytest.mark.parametrize(
    "options",
    ["", "--scheme testbed --sps 1", "--scheme testbed --beacon --datatype ci16 --sps 2.5"],
)
def test_decode_reads_what_transmit_wrote(run, options):
    assert (
        run(f"transmit -o x {options} --text héllo --hex {'41' * 12} --text", "\x1b[2J").status == 0
    )
    outcome = run("decode x.sigmf-meta --text")
    texts = [(line["frame"], line["text"]) for line in outcome.lines]
    assert texts == [(0, "héllo"), (1, "A" * 12), (2, "\x1b[2J")]
    assert "\x1b" not in outcome.output
    assert "warning" not in outcome.errors


def test_one_channel_plays_several_users(run):
    Path("list").write_text("\n".join(f"meter {number}" for number in range(5)))
    run("transmit -o x --scheme testbed --text-file list --users 3 --repeat 2")
    lines = run("decode x --text").lines
    expected = {(2 * lap + n // 3, f"meter {n}") for n in range(5) for lap in range(2)}
    assert {(line["frame"], line["text"]) for line in lines} == expected


def test_transmit_writes_the_schemes_symbols_at_the_stated_peak(run):
    payload = bytes(range(12))
    command = f"transmit -o x --scheme testbed --hex {payload.hex()} --sps 1 --peak 0.5 --json"
    (summary,) = run(command, "--symbol-rate", 1600).lines
    recording = sigmf.sigmffile.fromfile("x.sigmf-meta")
    assert np.allclose(recording.read_samples(), 0.5 * SCHEME.encode([payload])[0], atol=1e-5)
    assert mu.Scheme.from_dict(recording.get_global_field("massiveura:scheme")) == SCHEME
    assert (summary["samples"], summary["seconds"]) == (FRAME, FRAME / 1600)


def test_a_stored_version_1_recording_still_decodes(run):
    lines = run("decode --text", DATA / "recording-v1.sigmf-meta").lines
    assert [(line["frame"], line["text"]) for line in lines] == [(0, "one"), (1, "two")]


def store_sigmf(samples, captures, datatype="cf32_le", **fields):
    samples.tofile("x.sigmf-data")
    fields = {"datatype": datatype, "num_channels": samples.shape[1], **fields}
    document = {
        "global": {f"core:{key}": value for key, value in fields.items()},
        "captures": [{f"core:{key}": value for key, value in each.items()} for each in captures],
    }
    Path("x.sigmf-meta").write_text(json.dumps(document))


def test_a_line_says_when_and_how_strong(run):
    samples, sent = receive(2)
    start = {"sample_start": 0, "datetime": "2026-01-01T00:00:00.25Z"}
    store_sigmf(3 * samples, [start], sample_rate=FRAME)
    outcome = run("decode x --scheme testbed")
    assert outcome.messages == sent
    last = outcome.lines[-1]
    assert (last["time"], last["sample"]) == pytest.approx((1, FRAME), rel=1e-3)
    assert last["datetime"].startswith("2026-01-01T00:00:01.2")
    assert last["power"] == pytest.approx(9 * SCHEME.snr(10), rel=0.3)
    assert 0.9 < last["confidence"] <= 1


def test_the_grid_numbers_frames_by_the_clock(run):
    samples, sent = receive(3)
    samples[FRAME // 2 :].tofile("x")
    command = f"decode x --scheme testbed --antennas 8 --timing grid --sample-rate {FRAME}"
    assert run(command, "--start-time", 100.5).messages == {(n + 100, p) for n, p in sent if n}
    assert "--start-time" in run(command).error


def test_an_unsynchronised_16_bit_capture_with_an_overflow(run):
    symbols, sent = receive(7, users=10, noise_variance=0)
    clean = np.vstack(
        [np.zeros((3333, 8)), PulseShaper(Waveform(8)).shape(symbols), np.zeros((200, 8))]
    )
    length = len(clean) // 50_000 * 50_000 + 50_000
    drifted = signal.resample(
        np.pad(clean, [(0, length - len(clean)), (0, 0)]), length * 50_001 // 50_000
    )
    drifted *= np.exp(2j * np.pi * 0.05 / 8 * np.arange(len(drifted)))[:, None]
    analogue = (drifted + 8**0.5 * noise(*drifted.shape) + 2 - 1j) * np.geomspace(0.7, 1.4, 8)
    counts = np.rint(300 * np.stack([analogue.real, analogue.imag], axis=2)).astype("<i2")
    at = 3333 + int(3.4 * 8 * FRAME)
    captures = [{"sample_start": 0}, {"sample_start": at, "global_index": at + 1001}]
    store_sigmf(np.delete(counts, np.s_[at : at + 1001], 0), captures, "ci16_le", sample_rate=1e6)
    outcome = run("decode x --scheme testbed --symbol-rate 125e3")
    assert {message for message in sent if message[0] != 3} <= outcome.messages <= sent
    assert "1001 samples" in outcome.errors


@pytest.mark.parametrize("spare_bytes", [0, 13])
def test_a_cut_off_file_gives_its_whole_frames_and_a_warning(run, spare_bytes):
    samples, sent = receive(3)
    Path("x").write_bytes(samples.tobytes()[: 64 * (2 * FRAME + FRAME // 2) + spare_bytes])
    outcome = run("decode x --scheme testbed --antennas 8")
    assert outcome.messages == {message for message in sent if message[0] < 2}
    assert "warning" in outcome.errors


@pytest.mark.parametrize("antennas", [4, 7, 16])
def test_a_wrong_antenna_count_is_named(run, antennas):
    receive(4)[0].tofile("x")
    assert "--antennas 8" in run(f"decode x {QUICK} --antennas {antennas}").error


def test_a_wrong_antenna_count_is_named_for_a_weak_signal(run):
    receive(4, users=10, antennas=12, noise_variance=8)[0].tofile("x")
    assert "--antennas 12" in run(f"decode x {QUICK} --antennas 8").error


def test_a_symbol_period_is_not_taken_for_an_antenna_count(run):
    run("transmit -o x.cf32 --scheme testbed --sps 4 --repeat 3 --text", "", "a" * 12)
    np.conj(np.fromfile("x.cf32", "c8")).tofile("y")
    assert "hint:" in run(f"decode y {QUICK} --sps 4 --antennas 1").errors


def test_frames_that_a_wrong_rate_spoils_do_not_bury_the_hint(run):
    PulseShaper(Waveform(4)).shape(receive(2)[0]).tofile("x")
    errors = run(f"decode x {QUICK} --antennas 8").errors
    assert errors.count("does not decode is") == 1 and "warning: frame" not in errors
    assert "about 4 samples a symbol" in errors


def test_only_the_first_frames_without_messages_are_listed(run):
    receive(12, users=150)[0].tofile("x")
    errors = run(f"decode x {QUICK} --antennas 8 --timing aligned").errors
    assert errors.count("more users were heard") == 3 and "are not listed" in errors


def test_an_archive_cut_off_before_its_metadata_says_what_is_left(run):
    receive(1)[0].tofile("x.sigmf-data")
    with tarfile.open("x.sigmf", "w") as archive:
        archive.add("x.sigmf-data")
    os.truncate("x.sigmf", 50_000)
    assert "unpack its .sigmf-data" in run("decode x.sigmf --scheme testbed").error


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda samples: samples.real.astype("c8"), "real-valued"),
        (lambda samples: (1000 * samples.view("f4")).astype("i2"), "--datatype"),
        (lambda samples: samples.astype("c16"), "--datatype"),
        (lambda samples: samples[: FRAME - 1], f"one frame takes {FRAME}"),
    ],
)
def test_samples_of_the_wrong_kind_are_named(run, spoil, cause):
    spoil(receive(2)[0]).tofile("x")
    assert cause in run(f"decode x {QUICK} --antennas 8").error


@pytest.mark.parametrize(
    ("spoil", "hint"),
    [
        (lambda samples: 0 * samples, "every sample is zero"),
        (lambda samples: noise(*samples.shape), "noise alone"),
        (np.conj, "--swap-iq"),
        (lambda samples: PulseShaper(Waveform(2.5)).shape(samples), "about 2.5 samples a"),
    ],
)
def test_a_recording_without_messages_gets_a_hint(run, spoil, hint):
    spoil(receive(2)[0]).tofile("x")
    outcome = run(f"decode x {QUICK} --antennas 8")
    assert outcome.lines == []
    assert hint in outcome.errors


def test_a_scheme_that_contradicts_the_metadata_is_used_with_a_warning(run):
    run(f"{SMALL} --codebook sphere --save x")
    outcome = run(f"decode x {QUICK}")
    assert outcome.lines == []
    assert "states another scheme" in outcome.errors
    assert "decodes with --codebook sphere" in outcome.errors
    assert run("decode x --receiver list --codebook dft").lines == []


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("decode absent.cf32", "absent.cf32: No such file"),
        ("decode kept.npy", "--scheme"),
        ("decode kept.npy --scheme L100 --symbol-rate 1e5", "--sample-rate"),
        ("decode kept.npy --scheme L100 --sps 8 --symbol-rate 1 --sample-rate 4", "only two"),
        ("transmit -o x", "nothing to send"),
        ("transmit -o x --hex abcd", "4 hex digits"),
        ("transmit -o x --text thirteen-long", "13 bytes"),
        ("transmit -o x --text a --peak 2", "peak"),
        ("transmit -o x --text a --repeat 1000000000000", "number of frames"),
        ("transmit -o x.npy --text a --datatype ci16", "cannot hold"),
        ("transmit -o kept.npy --text a", "--force"),
        ("transmit -o absent/x --text a", "folder"),
        ("simulate --save kept.npy", "--force"),
        ("simulate --save x --save-sent kept.npy", "--force"),
        ("simulate --save x.mat --frames 100000", "2 GiB"),
        ("simulate --users 1000000000", "--users"),
        ("simulate --ebn0 nan", "finite"),
        ("simulate --users 3 --gains-db 0 1", "3 users"),
        ("simulate --sps 8", "--save"),
        ("decode kept.npy --scheme L100 --sps 0", "must be positive, not 0"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(run, command, cause):
    np.save("kept.npy", noise(4, 2))
    before = Path("kept.npy").read_bytes()
    outcome = run(command)
    assert cause in outcome.error
    assert outcome.errors == outcome.error + "\n"
    assert os.listdir() == ["kept.npy"]
    assert Path("kept.npy").read_bytes() == before
