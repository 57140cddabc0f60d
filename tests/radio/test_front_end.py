import numpy as np
import pytest
from scipy import stats

import massiveura as mu
from massiveura.radio import Waveform
from massiveura.radio.frames.column_energies import ColumnEnergies
from massiveura.radio.frames.first_slot import rate_first_slots
from massiveura.radio.frames.slot_search import EqualSpacingSearch
from massiveura.radio.frontend.buffer import SampleBuffer
from massiveura.radio.frontend.cleaning import Cleaner
from massiveura.radio.frontend.decimator import polyphase, polyphase_of_rows
from massiveura.radio.frontend.tones import remove_tones
from massiveura.radio.frontend.window import Alignment, BufferExcerpt, SampleWindow


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_the_window_returns_the_sent_symbols_at_any_drift_and_offset(backend):
    sps = 2
    waveform, at = Waveform(sps), Alignment(100.37 * sps, sps * (1 + 2e-4), -0.09)
    sent = np.exp(2j * np.pi * np.random.default_rng(0).random((600, 2)))
    places = np.arange(int(800 * sps))[:, None]
    samples = waveform.pulse((places - at.first) / at.spacing - np.arange(600)) @ sent
    buffer = SampleBuffer(2)
    buffer.write(0, (samples * np.exp(2j * np.pi * at.offset / sps * places)).T)
    stretch = BufferExcerpt.around(buffer, waveform, at.first, at.place(600))
    window = SampleWindow(stretch, waveform, None, backend)
    heard = window.symbols(at, 600, np.arange(2)) * window.scale
    carrier_phase = np.vdot(sent, heard) / sent.size
    assert abs(carrier_phase) == pytest.approx(1, abs=2e-3)
    assert abs(heard - carrier_phase * sent).max() < 0.02


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("slots", [1, 18])
def test_the_fast_search_is_the_variance_of_the_matched_filter_energies(backend, slots):
    book = mu.Codebook.generate("dft", 16, 61)
    rng = np.random.default_rng(0)
    symbols = rng.standard_normal((16 * (slots + 1), 3, 2)).view(complex)[..., 0]
    search = EqualSpacingSearch(book, 0.02)
    offsets, columns = search.offsets, book.matrix()
    expected = np.zeros((len(offsets), 16))
    for row, start in np.ndindex(len(offsets), 16 * slots):
        turn = np.exp(-2j * np.pi * offsets[row] * np.arange(16))[:, None]
        slot = symbols[start : start + 16] * turn
        energies = np.sum(abs(columns.conj().T @ slot) ** 2, axis=1)
        covariance = slot @ slot.conj().T
        each_with_itself = np.sum(abs(covariance - np.diag(np.diag(covariance))) ** 2)
        expected[row, start % 16] += (energies.var() - each_with_itself) / 4
    scores = search.evidence([symbols.astype(np.complex64)], backend).scores
    assert scores == pytest.approx(
        expected - expected.mean(axis=1, keepdims=True), abs=0.01 * slots
    )


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_dc_and_tones_are_removed_on_both_sides_of_a_hole(backend):
    noise = np.random.default_rng(0).normal(0, 0.5**0.5, (4000, 3, 2)).view(complex)[..., 0]
    places = np.arange(4000)[:, None]
    tones = 50 + [30, -20j, 5] * np.exp(0.31234j * places) + 2 * np.exp(-1.777j * places)
    buffer, at = SampleBuffer(3), Alignment(0, 1, 0)
    buffer.write(0, (noise + tones)[:1000].T)
    buffer.skip(100)
    buffer.write(1100, (noise + tones)[1100:].T)
    noise[1000:1100] = 0
    stretch = BufferExcerpt.around(buffer, Waveform(1), 0, 4000)
    window = SampleWindow(stretch, Waveform(1), Cleaner(1600, 4, True), backend)
    left = window.symbols(at, 4000, np.arange(3)) * window.scale - noise
    assert np.mean(abs(left) ** 2) < 0.02
    assert stretch.missing(at, 4000) == 100


@pytest.mark.parametrize("kind, antennas", [("dft", 3), ("sphere", 3), ("sphere", 40)])
def test_peakiness_scores_the_matched_filter_energies(kind, antennas):
    book = mu.Codebook.generate(kind, 16, 300)
    slots = np.random.default_rng(0).standard_normal((5, 16, antennas, 2)).view(complex)[..., 0]
    energies = np.sum(abs(book.matrix().conj().T @ slots) ** 2, axis=2)
    expected = np.sum(np.maximum(stats.zscore(energies, axis=1) - 2.5, 0) ** 2, axis=1)
    assert expected.any()
    peakiness = ColumnEnergies(book).peakiness(slots.astype(np.complex64))
    assert peakiness == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("backend", ["native", "numpy"])
def test_a_wide_beam_rates_each_first_slot_by_the_best_of_all_codewords(backend):
    code = mu.Scheme(8, 5, (0, 2, 3, 5, 4)).tree_code
    scores = np.random.default_rng(0).standard_normal((9, 32), np.float32)
    words = code.encode((np.arange(1 << 11)[:, None] >> np.arange(11)) & 1)
    expected = [scores[first + np.arange(5), words].sum(axis=1).max() for first in range(5)]
    assert rate_first_slots(
        code, scores, 2048, mu.ReceiverSettings(backend=backend)
    ) == pytest.approx(expected, abs=1e-5)
    widths = np.array([9, 5, 3, 3, 2])
    narrow = rate_first_slots(code, scores, widths, mu.ReceiverSettings(backend=backend))
    assert narrow == pytest.approx(
        rate_first_slots(code, scores, widths, mu.ReceiverSettings(backend="numpy"))
    )
    assert narrow.sum() < sum(expected)


@pytest.mark.parametrize("length", [1, 37, 3001])
@pytest.mark.parametrize("is_thorough", [False, True])
def test_the_back_ends_remove_tones_alike_around_a_burst(length, is_thorough):
    rng, held = np.random.default_rng(length), np.arange(length) % 900 < 850
    heard = rng.standard_normal((3, 2 * length)).view(complex)
    heard[:, length // 2 : 2 * length // 3] *= 30
    heard += 0.01 + np.outer([40, 5j, 0], np.exp(0.7j * np.arange(length)))
    ours, theirs = ((heard * held).astype("F") for _ in range(2))
    remove_tones(ours, held, 4, is_thorough, "native")
    remove_tones(theirs, held, 4, is_thorough, "numpy")
    assert ours == pytest.approx(theirs, abs=2e-3)
    assert length < 100 or np.mean(abs(ours[:, :800]) ** 2) < 3


@pytest.mark.parametrize("antennas", [1, 3, 4, 7, 12])
@pytest.mark.parametrize("phases", [1, 5])
@pytest.mark.parametrize("is_tuned", [False, True])
def test_the_polyphase_filter_is_a_convolution(antennas, phases, is_tuned):
    rng = np.random.default_rng(antennas)
    samples = rng.standard_normal((99, 2 * antennas), "f").view("F")
    oscillator = np.exp(0.3j * np.arange(99 * is_tuned)).astype("F")
    bank, ticks = rng.standard_normal((phases, 32), "f"), rng.integers(68 * phases, size=21)
    tuned = samples * oscillator[:, None] if is_tuned else samples
    expected = [bank[tick % phases] @ tuned[tick // phases :][:32] for tick in ticks]
    pick, rest = mu.backend.kernels("native").pick, (oscillator, np.repeat(bank, 2, axis=1), ticks)
    for filtered in pick(polyphase)(samples, *rest).T, pick(polyphase_of_rows)(samples.T, *rest):
        assert pytest.approx(np.array(expected), abs=1e-4) == filtered
