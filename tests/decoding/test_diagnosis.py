"""Each mistake is named with an option, and that option makes the whole capture decode."""

import json
import re
import time
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal

import massiveura as mu
from massiveura.diagnosis import Diagnosis, allowance, diagnose, search, suspects
from massiveura.diagnosis.spectrum import find_bands
from massiveura.radio import PulseShaper, StreamConfig, StreamReceiver, Waveform
from massiveura.recordings import Description, decode_recording, open_recording
from massiveura.recordings import diagnosis as earlier
from massiveura.recordings.datatypes import Datatype
from massiveura.recordings.rereading import Rereader
from massiveura.recordings.sample_types import likely_datatypes

RIGHT = "--antennas 4 --sample-rate 4e5 --sps 4"


def turned(samples, cycles):
    return (samples * np.exp(2j * np.pi * cycles * np.arange(len(samples)))[:, None]).astype("c8")


def delayed(samples, lags):
    padded = np.pad(samples, [(0, max(lags)), (0, 0)], mode="symmetric")
    return np.stack([np.roll(column, lag) for column, lag in zip(padded.T, lags, strict=True)], 1)


def noise(*shape):
    return (np.random.default_rng(3).normal(size=(*shape, 2)) @ [1, 1j]).astype("c8")


def beside_another_system(samples):
    other = signal.lfilter(signal.firwin(201, 0.2), 1, noise(len(samples), 1), axis=0)
    return turned(samples, 0.27) + turned(other, -0.25) * np.float32(0.5)


def mend_in(notes):
    (mend,) = re.findall(r"A short piece decodes with (.*)", notes)
    return re.sub(r" \(.*?\)", "", mend)


MISTAKES = {
    "too few antennas": (np.copy, "--antennas 2", "--antennas 4"),
    "too many antennas": (np.copy, "--antennas 8", "--antennas 4"),
    "rate": (np.copy, "--sps 8", "--samples-per-symbol 4"),
    "rate nearly right": (np.copy, "--sps 4.02", "--samples-per-symbol 4"),
    "floats as shorts": (np.copy, "--datatype ci16", "--datatype cf32"),
    "shorts as bytes": (
        lambda x: (x.view("f4") * 9e3).astype("<i2"),
        "--datatype ci8",
        "--datatype ci16",
    ),
    "antennas first": (lambda x: x.T, "", "--layout antennas-first"),
    "interleaved": (np.copy, "--layout antennas-first", "--layout time-first"),
    "I apart from Q": (lambda x: np.stack([x.real.T, x.imag.T]), "", "--layout iq,antennas,time"),
    "swapped": (np.conj, "", "--swap-iq"),
    "carrier": (
        lambda x: turned(x, 0.04),
        "--max-carrier-offset 0.05",
        "--max-carrier-offset 0.25",
    ),
    "tuned aside": (lambda x: turned(x, -0.3), "", r"--frequency-offset -1[12]\d000"),
    "beside another system": (beside_another_system, "", r"--frequency-offset 1[01]\d000"),
    "swapped and aside": (lambda x: turned(x, 0.3).conj(), "--frequency-offset 120k", "--swap-iq"),
    "out of step": (lambda x: delayed(x, [900, 0, 37, 900]), "", "--skew 900,0,37,900"),
    "preset": (np.copy, "--scheme testbed --max-paths 500", "--scheme aloha"),
}


@pytest.mark.parametrize(("spoil", "wrong", "mend"), MISTAKES.values(), ids=MISTAKES)
def test_a_mistake_is_named_with_the_option_that_mends_it(capture, decode, spoil, wrong, mend):
    air = capture()
    spoil(air.samples).tofile("x")
    command = f"x --scheme aloha {RIGHT} {wrong}"
    found = mend_in(decode(command).notes)
    assert re.fullmatch(mend, found)
    mended = decode(f"{command} {found}")
    assert mended.payloads == air.sent
    assert "hint" not in mended.notes


@pytest.mark.parametrize("mistake", ["too many antennas", "out of step", "tuned aside"])
def test_frames_are_diagnosed_as_packets_are(capture, decode, mistake):
    spoil, wrong, mend = MISTAKES[mistake]
    spoil(capture("testbed", frames=2).samples).tofile("x")
    assert re.fullmatch(mend, mend_in(decode(f"x --scheme testbed {RIGHT} {wrong}").notes))


@pytest.mark.parametrize(
    ("antennas", "mend"), [(1, "--consecutive"), (4, "--antennas 4 --consecutive")]
)
def test_consecutive_files_are_not_taken_for_antennas(capture, decode, antennas, mend):
    air = capture(antennas=antennas, frames=3 if antennas > 1 else 9)
    for number, part in enumerate(np.array_split(air.samples, 3), 9):
        part.tofile(f"x{number}")
    command = "x10 x11 x9 --scheme aloha --sps 4"
    assert mend_in(decode(command).notes) == mend
    assert decode(f"{command} {mend}").payloads == air.sent


def test_antennas_in_files_of_their_own_get_no_hint(capture, decode):
    for number, column in enumerate(capture().samples.T):
        column.tofile(f"x{number}")
    assert "massiveura:" not in decode("x0 x1 x2 x3 --scheme aloha --sps 4").notes


@pytest.mark.parametrize(
    ("preset", "option", "carrier", "is_heard"),
    [
        ("aloha", "", 0.23, True),
        ("aloha", "--max-carrier-offset 0.1", 0.23, False),
        ("testbed", "", 0.09, True),
        ("testbed", "", 0.2, False),
    ],
)
def test_the_default_carrier_range_suits_the_scheme(
    capture, decode, trials, preset, option, carrier, is_heard
):
    air = capture(preset, frames=2)
    turned(air.samples, carrier / 4).tofile("x")
    assert (decode(f"x --scheme {preset} {RIGHT} {option}").payloads == air.sent) == is_heard


def test_another_preset_is_tried_with_its_own_carrier_range(capture, trials):
    diagnose(capture().samples, ALOHA)
    ranges = {(s.config.scheme.has_packets, suspects.for_trial(s).carrier_range) for s in trials}
    assert ranges == {(True, 0.25), (False, 0.1)}


def test_a_setting_of_the_receiver_is_named(capture, decode):
    capture("testbed", frames=2).samples.tofile("x")
    outcome = decode(f"x --scheme testbed {RIGHT} --timing aligned")
    assert mend_in(outcome.notes) == "--timing left out"


def test_a_recording_too_short_as_it_is_read_is_diagnosed(capture, decode):
    capture().samples.tofile("x")
    outcome = decode("x --scheme aloha --antennas 4 --sps 40")
    assert (outcome.status, mend_in(outcome.notes)) == (1, "--samples-per-symbol 4")


@pytest.fixture
def trials(monkeypatch):
    """The suspects that were tried. None of them decodes."""
    tried = []
    monkeypatch.setattr(search, "_sure_payloads", lambda suspect, _: tried.append(suspect))
    return tried


@pytest.mark.parametrize("antennas", [1, 8])
@pytest.mark.parametrize("passband", [0.999, 0.8])
def test_an_idle_band_costs_no_trial(decode, trials, antennas, passband):
    idle = signal.lfilter(signal.firwin(31, passband), 1, noise(40_000, antennas), axis=0)
    (idle * np.geomspace(1, 3, antennas) + 0.5).astype("c8").tofile("x")
    assert "noise alone" in decode(f"x --scheme aloha --sps 4 --antennas {antennas}").notes
    assert not trials


def test_a_frame_that_is_cut_off_costs_no_trial(capture, decode, trials):
    air = capture("testbed", frames=2)
    air.samples[: air.frame_samples + air.lead // 2].tofile("x")
    assert "less than a frame before the end" in decode(f"x --scheme testbed {RIGHT}").notes
    assert not trials


def test_a_cut_off_frame_shows_amid_the_noise_beside_its_band(capture, decode, trials):
    air = capture("testbed", frames=2)
    cut = air.samples[: air.frame_samples + air.lead // 2]
    wide = signal.resample_poly(cut, 24, 1, window=signal.firwin(1501, 1.2 / 96))
    (wide + 5 * wide.std() * noise(*wide.shape)).astype("c8").tofile("x")
    notes = decode("x --scheme testbed --antennas 4 --sps 96").notes
    assert "less than a frame before the end" in notes
    assert not trials


ALOHA = StreamConfig(mu.Scheme.preset("aloha"), 4, Waveform(4), 4e5)


def test_what_no_trial_mends_is_described_and_not_called_proven(capture, trials):
    hint = diagnose(turned(capture().samples, 0.3), ALOHA)
    assert not hint.is_proven
    assert not hint.mends
    assert re.search(r"width 1?[09]\d.*at 1[12]\d.*expects 100 kHz, centred at 0", hint.remark)
    assert len(trials) > 5


@pytest.fixture
def slow_steps(monkeypatch):
    """A clock that only the trials' steps move, by their columns. No trial ever ends by itself."""
    clock = SimpleNamespace(seconds=0.0, columns=set())

    class Endless(StreamReceiver):
        def step(self):
            clock.columns.add(self.config.scheme.codebook.size)
            clock.seconds += self.config.scheme.codebook.size * clock.a_column
            return True

    monkeypatch.setattr(search, "StreamReceiver", Endless)
    monkeypatch.setattr(allowance, "thread_time", lambda: clock.seconds)
    return clock


@pytest.mark.parametrize("a_column", [1e-4, 5e-4, 2e-3])
def test_no_step_is_begun_that_would_pass_the_time(capture, slow_steps, monkeypatch, a_column):
    monkeypatch.setattr(allowance, "_SECONDS_A_TRIAL", 0.3)
    slow_steps.a_column = a_column
    assert not diagnose(capture().samples, ALOHA).is_proven
    assert slow_steps.seconds <= 12
    assert len(slow_steps.columns) > 1


@pytest.mark.parametrize("early", [Diagnosis.prove, lambda diagnosis: diagnosis.poll(paused=True)])
def test_an_early_diagnosis_and_the_last_share_the_time(capture, slow_steps, early):
    slow_steps.a_column, diagnosis = 1e-4, Diagnosis(ALOHA)
    diagnosis.observe(capture().samples)
    assert early(diagnosis) is None
    diagnosis.observe(capture().samples)
    assert not diagnosis.explain().is_proven
    diagnosis.close()
    assert 8 < slow_steps.seconds <= 12


@pytest.mark.parametrize("ratio", [3, 12, 20, 40])
@pytest.mark.parametrize("level", [10, 1000])
def test_one_signal_is_one_band(ratio, level):
    symbols = ALOHA.scheme.encode([bytes([n] * 12) for n in range(3)]).reshape(-1, 1)
    wave = turned(PulseShaper(Waveform(ratio)).shape(symbols), 0.1)
    (band,) = find_bands((level * wave + np.sqrt(ratio / 2) * noise(len(wave), 1)).astype("c8"))
    assert band == pytest.approx((0.1, 1 / ratio), rel=0.12)


def test_a_long_stream_is_diagnosed_by_its_loudest_piece(capture, monkeypatch):
    monkeypatch.setattr("massiveura.diagnosis.pieces._PIECE_VALUES", 1)
    quiet = 0.02 * noise(60_000, 4)
    diagnosis = Diagnosis(ALOHA)
    for block in np.array_split(np.vstack([quiet, capture().samples.conj(), quiet]), 50):
        diagnosis.observe(block)
    assert "Complex Conjugate" in diagnosis.explain().for_block()


def test_a_long_file_is_read_again_around_its_loudest_piece(capture, tmp_path, monkeypatch):
    monkeypatch.setattr("massiveura.diagnosis.pieces._PIECE_VALUES", 1)
    monkeypatch.setattr("massiveura.recordings.recording._BLOCK_VALUES", 1 << 12)
    quiet = 0.002 * noise(100_000, 4)
    np.vstack([quiet, capture().samples, quiet]).tofile(tmp_path / "x")
    with open_recording(tmp_path / "x", 16) as recording:
        config = StreamConfig(ALOHA.scheme, 16, ALOHA.waveform)
        diagnosis = Diagnosis(config, partial(Rereader, recording))
        for _, samples in recording.blocks():
            diagnosis.observe(samples)
        hint = diagnosis.explain()
    assert hint.is_proven and "--antennas 4" in hint.for_command()


def test_the_diagnosis_takes_its_earlier_arguments_under_its_earlier_name(capture):
    setup = earlier.Setup(ALOHA.scheme, Waveform(4), 4e5, others={"threads": 1})
    diagnosis = earlier.Diagnosis(setup, 4)
    diagnosis.observe(capture().samples.conj())
    assert "--swap-iq" in diagnosis.explain().for_command()


def test_a_long_file_gets_its_hint_long_before_its_end(capture, tmp_path, monkeypatch):
    monkeypatch.setattr("massiveura.radio.runner._FRAMES_AHEAD", 4)
    monkeypatch.setattr("massiveura.recordings.recording._BLOCK_VALUES", 1 << 15)
    np.tile(capture().samples.conj(), (9, 1)).tofile(tmp_path / "x")
    done = []
    with open_recording(tmp_path / "x", 4) as recording:
        events = decode_recording(recording, Description(ALOHA.scheme, 4e5, 4), done.append)
        hint = next(event for event in events if getattr(event, "kind", "") == "hint")
        events.close()
    assert "--swap-iq" in hint.message
    assert sum(done) < recording.length / 2


def test_a_live_stream_gets_its_hint_once(capture):
    diagnosis = Diagnosis(ALOHA)
    diagnosis.observe(capture().samples.conj())
    deadline = time.monotonic() + 120
    while (hint := diagnosis.poll(paused=True)) is None and time.monotonic() < deadline:
        time.sleep(0.01)
    assert hint.is_proven
    diagnosis.observe(capture().samples.conj())
    assert diagnosis.poll(paused=True) is diagnosis.explain() is None
    diagnosis.close()


@pytest.mark.parametrize(
    "name", ["cf32", "cf64", "cf32_be", "ci16", "ci16_be", "cu8", "ci8", "ci32"]
)
@pytest.mark.parametrize("level", [2 / 128, 0.1, 0.3])
@pytest.mark.parametrize("bits", [8, 12, 24])
def test_the_sample_type_is_told_from_the_bytes(name, level, bits):
    steps = 2.0 ** (bits - 1)
    kind = Datatype.parse(name, name)
    data, _ = kind.pack(np.round(noise(2000, 1) * level * steps) / steps)
    is_ambiguous = bits == 8 and kind.is_integer or name == "ci32" and bits == 12
    assert kind in likely_datatypes(data)[:2] or is_ambiguous and name not in ("cu8", "ci8")


@pytest.mark.parametrize("fill", [0.0, -0.0, np.nan])
def test_no_sample_type_is_told_from_silence(fill):
    assert likely_datatypes(np.full(4000, fill, "f4").tobytes()) == []


@pytest.mark.parametrize(
    "option", ["--timing aligned", "--receiver list", "--noise-variance 1", ""]
)
def test_an_option_that_packets_do_not_use_is_named(capture, decode, option):
    capture().samples.tofile("file")
    outcome = decode(f"file --scheme aloha --antennas 4 --sps 4 {option}")
    assert outcome.payloads == capture().sent
    assert (f"{option.split(' ')[0]} is for frames" in outcome.notes) == bool(option)


@pytest.mark.parametrize("step, is_retuned", [(0.004, False), (-2e5, True)])
def test_a_retune_in_the_metadata_is_reported(capture, decode, tmp_path, step, is_retuned):
    capture().samples.tofile("x.sigmf-data")
    captures = [{"core:sample_start": 900 * n, "core:frequency": 915e6 + n * step} for n in (0, 1)]
    fields = {"core:datatype": "cf32_le", "core:num_channels": 4, "core:version": "1.0.0"}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    notes = decode("x.sigmf-meta --scheme aloha --sps 4").notes
    assert ("retuned by" in notes) == ("-200000 Hz at sample 900" in notes) == is_retuned


@pytest.mark.parametrize("lag", [0, 40])
def test_a_crowd_that_decodes_shows_whether_its_antennas_are_in_step(decode, monkeypatch, lag):
    looks, rng, scheme = [], np.random.default_rng(1), mu.Scheme.preset("testbed")
    monkeypatch.setattr(suspects.channels, "find_skew", lambda *arguments: looks.append(lag))
    sent = scheme.encode([rng.bytes(12) for _ in range(80)])
    symbols = sent.T @ (rng.normal(size=(80, 16, 2)) @ [0.2, 0.2j]) + 0.7 * noise(1600, 16)
    delayed(symbols, [0] * 15 + [lag]).astype("c8").tofile("x")
    assert len(decode("x --scheme testbed --antennas 16 --timing aligned").payloads) == 80
    assert looks == [lag] * bool(lag)


def test_the_slow_guesses_are_made_once_and_only_on_a_band_of_the_expected_width(
    capture, monkeypatch
):
    def codebooks_tried(look, samples):
        kinds.clear()
        diagnosis.observe(samples)
        look()
        return "sphere" in kinds

    kinds, diagnosis, ours = [], Diagnosis(ALOHA), capture().samples
    monkeypatch.setattr(
        search,
        "_sure_payloads",
        lambda suspect, _: kinds.append(suspect.config.scheme.codebook.kind),
    )
    assert not codebooks_tried(diagnosis.prove, ours) and kinds
    assert codebooks_tried(diagnosis.explain, ours)
    assert not codebooks_tried(diagnosis.explain, ours) and kinds
    diagnosis = Diagnosis(ALOHA)
    assert not codebooks_tried(diagnosis.explain, signal.resample_poly(ours, 3, 1)) and kinds


@pytest.mark.parametrize("lag", [0, 40])
def test_a_crowd_of_pilots_shows_whether_its_antennas_are_in_step(lag):
    book, rng = mu.Codebook.generate("dft", 100, 2000), np.random.default_rng(0)
    slots = [book.columns(rng.choice(2000, 40)) @ fading for fading in 0.25 * noise(330, 40, 8)]
    samples = delayed(np.vstack(slots) + 0.7 * noise(33_000, 8)[::-1], [0] * 7 + [lag]).astype("c8")
    config = mu.radio.StreamConfig(mu.air.pilots.Pilots(book), 8, mu.radio.Waveform(1))
    assert suspects.Symptoms(suspects.Suspect(samples, config)).is_in_step_as_stated == (not lag)
