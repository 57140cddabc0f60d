import numpy as np
import pytest
from scipy import stats

import massiveura as mu
from massiveura.radio import Waveform
from massiveura.radio.frames.peakiness import Peakiness
from massiveura.radio.frames.slot_search import EqualSpacingSearch, offset_grid
from massiveura.radio.frontend.buffer import SampleBuffer
from massiveura.radio.frontend.window import Alignment, Window


@pytest.mark.parametrize("sps", [2, 5.3, 8])
def test_the_window_returns_the_sent_symbols_at_any_ratio_drift_and_offset(sps):
    waveform, at = Waveform(sps), Alignment(100.37 * sps, sps * (1 + 2e-4), -0.09)
    sent = np.exp(2j * np.pi * np.random.default_rng(0).random((600, 2)))
    places = np.arange(int(800 * sps))[:, None]
    samples = waveform.pulse((places - at.first) / at.spacing - np.arange(600)) @ sent
    buffer = SampleBuffer(2)
    buffer.write(0, (samples * np.exp(2j * np.pi * at.offset / sps * places)).T)
    window = Window(buffer, waveform, at, 600, remove_tones=False)
    heard = window.symbols(at, 600, np.arange(2)) * window.scale
    carrier_phase = np.vdot(sent, heard) / sent.size
    assert abs(carrier_phase) == pytest.approx(1, abs=2e-3)
    assert abs(heard - carrier_phase * sent).max() < 0.02


@pytest.mark.parametrize("backend", ["native", "numpy"])
@pytest.mark.parametrize("slots", [1, 3])
def test_the_fast_search_is_the_variance_of_the_matched_filter_energies(backend, slots):
    book = mu.Codebook.generate("dft", 16, 61)
    rng = np.random.default_rng(0)
    symbols = rng.standard_normal((16 * (slots + 1), 3, 2)).view(complex)[..., 0]
    offsets = offset_grid(0.1, 16, 0.5)
    expected = np.zeros((len(offsets), 16))
    for row, start in np.ndindex(len(offsets), 16 * slots):
        turn = np.exp(-2j * np.pi * offsets[row] * np.arange(16))[:, None]
        slot = symbols[start : start + 16] * turn
        energies = np.sum(abs(book.matrix().conj().T @ slot) ** 2, axis=1)
        covariance = slot @ slot.conj().T
        each_with_itself = np.sum(abs(covariance - np.diag(np.diag(covariance))) ** 2)
        expected[row, start % 16] += (energies.var() - each_with_itself) / 4
    scores = EqualSpacingSearch(book, offsets, backend).scores(symbols.astype(np.complex64))
    assert scores == pytest.approx(expected - expected.mean(axis=1, keepdims=True), abs=0.01)


def test_dc_and_tones_are_removed_on_both_sides_of_a_hole():
    noise = np.random.default_rng(0).normal(0, 0.5**0.5, (4000, 3, 2)).view(complex)[..., 0]
    places = np.arange(4000)[:, None]
    tones = 50 + [30, -20j, 5] * np.exp(0.31234j * places) + 2 * np.exp(-1.777j * places)
    buffer, at = SampleBuffer(3), Alignment(0, 1, 0)
    buffer.write(0, (noise + tones)[:1000].T)
    buffer.skip(100)
    buffer.write(1100, (noise + tones)[1100:].T)
    noise[1000:1100] = 0
    window = Window(buffer, Waveform(1), at, 4000, remove_tones=True)
    left = window.symbols(at, 4000, np.arange(3)) * window.scale - noise
    assert np.mean(abs(left) ** 2) < 0.02
    assert window.missing(at, 4000) == 100


@pytest.mark.parametrize("kind, antennas", [("dft", 3), ("sphere", 3), ("sphere", 40)])
def test_peakiness_scores_the_matched_filter_energies(kind, antennas):
    book = mu.Codebook.generate(kind, 16, 300)
    slots = np.random.default_rng(0).standard_normal((5, 16, antennas, 2)).view(complex)[..., 0]
    energies = np.sum(abs(book.matrix().conj().T @ slots) ** 2, axis=2)
    expected = np.sum(np.maximum(stats.zscore(energies, axis=1) - 2.5, 0) ** 2, axis=1)
    assert expected.any()
    assert Peakiness(book)(slots.astype(np.complex64)) == pytest.approx(expected, abs=1e-3)
