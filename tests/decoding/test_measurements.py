"""What the diagnosis measures of a signal, against what was made."""

import numpy as np
import pytest

import massiveura as mu
from massiveura.diagnosis import channels, pieces, spectrum
from massiveura.diagnosis.hints import Suspect
from massiveura.diagnosis.suspects import Symptoms, stretch_to_try
from massiveura.gaussians import complex_gaussian
from massiveura.radio import PulseShaper, StreamConfig, Waveform

LENGTH = 1 << 15


def signal(rng, samples_per_symbol, centre):
    symbols = np.exp(2j * np.pi * rng.random((round(LENGTH / samples_per_symbol) + 40, 1)))
    shaped = PulseShaper(Waveform(samples_per_symbol)).shape(symbols.astype("c8"))[:LENGTH]
    return shaped / shaped.std() * np.exp(2j * np.pi * centre * np.c_[:LENGTH])


def heard(rng, *signals, antennas=4):
    gains = np.exp(2j * np.pi * rng.random((len(signals), antennas)))
    return (np.hstack(signals) @ gains + 0.5 * complex_gaussian(rng, LENGTH, antennas)).astype("c8")


@pytest.mark.parametrize(("ratio", "centre"), [(2.5, 0), (7.3, -0.2), (12, 0.49), (20, 0.1)])
def test_a_band_has_the_carrier_and_the_symbol_rate_of_its_signal(ratio, centre):
    rng = np.random.default_rng(0)
    samples = heard(rng, signal(rng, ratio, centre))
    band = spectrum.find_bands(samples)[0]
    assert band.centre == pytest.approx(centre, abs=0.03 / ratio)
    assert band.width == pytest.approx(1 / ratio, rel=0.06)
    line = spectrum.symbol_rate(samples, band)
    assert line.samples_per_symbol == pytest.approx(ratio, rel=line.doubt)
    assert line.doubt == pytest.approx(ratio / LENGTH, rel=1)


def test_two_signals_are_two_bands_and_noise_with_a_tone_is_none():
    rng = np.random.default_rng(1)
    two = heard(rng, 0.3 * signal(rng, 16, 0.3), signal(rng, 8, -0.2))
    assert [band.centre for band in spectrum.find_bands(two)] == pytest.approx(
        [-0.2, 0.3], abs=0.01
    )
    idle = heard(rng, 0.3 * np.exp(0.7j * np.c_[:LENGTH]))
    assert spectrum.find_bands(idle) == spectrum.find_bands(two[:50]) == []
    assert spectrum.symbol_rate(idle, spectrum.Band(-0.3, 0.1)) is None


@pytest.mark.parametrize("centre", [-0.2, 0.31])
def test_the_steep_edges_of_a_loud_narrow_band_are_not_taken_for_tones(centre):
    rng = np.random.default_rng(0)
    band = spectrum.find_bands(heard(rng, 10 * signal(rng, 120, centre)))[0]
    assert band.centre == pytest.approx(centre, abs=0.05 / 120)
    assert band.width == pytest.approx(1 / 120, rel=0.2)


def test_the_loudest_stretch_is_found_overall_and_within_a_band():
    rng, time = np.random.default_rng(2), np.c_[:LENGTH]
    loud, wanted = 3 * signal(rng, 8, 0.3) * (time // 4096 == 1), signal(rng, 8, -0.2)
    samples = heard(rng, loud, wanted * (time // 4096 == 5))
    for piece, start in [
        (pieces.loudest(samples, 4096, 500), 4096),
        (spectrum.loudest_in(samples, spectrum.Band(-0.2, 1 / 8), 4096, 500), 5 * 4096),
    ]:
        assert len(piece) == 4096 + 2 * 500
        first = np.flatnonzero(samples[:, 0] == piece[0, 0])[0]
        assert first == pytest.approx(start - 500, abs=400)


def test_of_a_long_stream_the_loudest_piece_is_kept_with_its_place():
    watcher = pieces.LoudestPiece(antennas=1 << 21, frame_samples=10)
    stream = np.c_[[1, 2, 1, 7, 9, 8, 6, 1, 3, 1]].repeat(8, axis=0).astype("c8")
    for block in np.split(stream, 10):
        watcher.observe(block)
    start, samples = watcher.take()
    assert (start, samples.tolist(), watcher.take()) == (24, stream[24:56].tolist(), None)


@pytest.mark.parametrize("scale", [1e-30, 1e-3, 1e30])
def test_samples_of_any_scale_are_brought_to_about_one(scale):
    samples = complex_gaussian(np.random.default_rng(3), 500, 2).astype(complex)
    ratios = pieces.tamed(scale * samples) / samples
    assert ratios == pytest.approx(ratios[0, 0], rel=1e-5) and 1 < ratios[0, 0].real < 2.5


@pytest.mark.parametrize("skew", [(0, 0, 0), (0, 3, 0), (900, 0, 41)])
def test_channels_that_are_out_of_step_are_measured_to_the_sample(skew):
    rng, band = np.random.default_rng(4), spectrum.Band(0.1, 1 / 4)
    samples = heard(rng, signal(rng, 4, 0.1), antennas=3)
    late = np.stack([np.roll(each, lag) for each, lag in zip(samples.T, skew, strict=True)], 1)
    assert channels.find_skew(late, band) == (skew if any(skew) else None)
    assert channels.are_in_step(channels.related_pairs(late, band)) == (max(skew) < 4)


def test_the_band_as_wide_as_the_stated_signal_is_tried_before_a_clearer_one():
    rng = np.random.default_rng(5)
    samples = heard(rng, 0.3 * signal(rng, 16, 0.3), signal(rng, 8, -0.2))
    for ratio, centre in ((16, 0.3), (8, -0.2)):
        config = StreamConfig(mu.Scheme.preset("testbed"), 4, Waveform(ratio))
        first = Symptoms(Suspect(samples, config, ())).bands[0]
        assert first.centre == pytest.approx(centre, abs=0.01)


def test_a_trial_gets_the_loudest_frame_with_its_neighbours_and_no_more():
    rng, config = (
        np.random.default_rng(6),
        StreamConfig(mu.Scheme(32, 8, (0, *[4] * 15)), 4, Waveform(4)),
    )
    frame = round(config.frame_samples)
    samples = heard(rng, signal(rng, 4, 0) * (np.c_[:LENGTH] // frame == 7))
    stretch = stretch_to_try(Suspect(samples, config, ()))
    first = np.flatnonzero(samples[:, 0] == stretch[0, 0])[0]
    assert 5.5 < first / frame <= 6 and 9 <= (first + len(stretch)) / frame < 9.5
