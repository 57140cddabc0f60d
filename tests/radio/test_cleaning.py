"""One antenna in a band with pulses and narrow signals; converters that clip; faults anywhere."""

import numpy as np
import pytest
from scipy import signal

import massiveura as mu
from massiveura.channel import PacketChannel, Traffic, random_payloads
from massiveura.radio import StreamReceiver, Waveform
from massiveura.radio.frontend.cleaning import blank_pulses, notch
from massiveura.radio.health import ClipWatch

SPS = 4
ALOHA, TESTBED = map(mu.Scheme.preset, ("aloha", "testbed"))


def gaussian(rng, *shape):
    return rng.normal(scale=0.5**0.5, size=(*shape, 2)).view(complex)[..., 0]


@pytest.fixture(params=[TESTBED, ALOHA], ids=["frames", "packets"])
def link(request, record, receive):
    """`link(antennas, ebn0)` gives samples with noise of power SPS, and a way to count errors."""

    def make(antennas, ebn0, seed=0, count=6):
        rng, scheme = np.random.default_rng(seed), request.param
        if scheme is TESTBED:
            capture = record(
                scheme, [1] * count, 1, 200, SPS, 700, 0.03, fading="static", seed=seed
            )
            clean, sent, starts = capture.samples, capture.sent, capture.peaks
        else:
            sent = [[payload] for payload in random_payloads(rng, scheme, count)]
            starts = 700 + 2100 * np.arange(count)
            channel = PacketChannel(scheme, antennas=1, gains=scheme.snr(200))
            clean, starts = channel.receive(Traffic(sum(sent, []), starts)), SPS * starts
        clean = clean[:, 0] / np.sqrt(np.mean(abs(clean[int(starts[0]) + 99 :][:5000]) ** 2))
        samples = (
            np.outer(clean, np.exp(2j * np.pi * rng.random(antennas))) * scheme.snr(ebn0) ** 0.5
        )
        samples += SPS**0.5 * gaussian(rng, *samples.shape)

        def hear(*parts, **settings):
            receiver = StreamReceiver(scheme, antennas, Waveform(SPS), threads=1, **settings)
            outcome = receive(receiver, *parts)
            outcome.status, outcome.sent, outcome.starts = receiver.status, sent, starts
            outcome.pe = outcome.error_rate(sent)
            return outcome

        return samples.astype(np.complex64), hear

    return make


def narrow_fsk(rng, count, centre=0.16, width=0.04):
    """At shares of the symbol rate, with unit power."""
    bits = np.repeat(rng.choice([-1, 1], count), round(SPS / width))[:count]
    shifts = signal.lfilter(np.hanning(60) / 30, 1, bits) * width / 2
    return np.exp(2j * np.pi * np.cumsum(centre + shifts) / SPS)


@pytest.mark.parametrize("level_db, length", [(35, 25), (25, 100), (60, 3)])
def test_one_antenna_survives_pulses(link, level_db, length):
    (samples, hear), rng = link(1, 14), np.random.default_rng(1)
    for start in range(100, len(samples) - length, 1500):
        samples[start : start + length] += 2 * 10 ** (level_db / 20) * gaussian(rng, length, 1)
    assert hear(samples).pe == 0
    assert hear(samples, condition=False).pe > 0.3


@pytest.mark.parametrize(
    "level_db, centre, width", [(25, 0.16, 0.04), (15, -0.3, 0.08), (35, 0, 0.02)]
)
def test_one_antenna_survives_a_narrow_signal(link, level_db, centre, width):
    samples, hear = link(1, 16)
    other = narrow_fsk(np.random.default_rng(1), len(samples), centre, width)
    samples[:, 0] += 10 ** (level_db / 20) * other
    assert hear(samples).pe < 0.2  # one of six: about 1 in 20 is lost at this Eb/N0
    assert hear(samples, condition=False).pe > 0.3


@pytest.mark.parametrize(
    "kind, level_db", [("narrow", 40), ("wide", 10), ("keyed", 25), ("bursts", 40)]
)
def test_a_device_that_is_on_from_the_start_costs_four_antennas_nothing(link, kind, level_db):
    (samples, hear), rng = link(4, 10), np.random.default_rng(2)
    other = narrow_fsk(rng, len(samples), width=0.4 if kind in ("wide", "bursts") else 0.04)
    if kind == "keyed":
        other = (
            np.exp(0.2j * np.arange(len(other)))
            * np.repeat(rng.integers(2, size=9999), 230)[: len(other)]
        )
    if kind == "bursts":
        other *= np.arange(len(other)) % 9000 < 6000
    samples += 10 ** (level_db / 20) * np.outer(other, gaussian(rng, 4))
    assert hear(samples).pe == 0


@pytest.mark.parametrize("ebn0", [20, 70])
def test_wanted_signals_are_neither_blanked_nor_notched(link, ebn0):
    samples = signal.resample_poly(link(1, ebn0)[0], 1, 2).astype(np.complex64).T
    for start in range(0, samples.shape[1] - 3072, 401):
        piece = samples[:, start : start + 3072].copy()
        assert not notch(piece)
        held = blank_pulses(piece, np.ones(3072, bool), 128)
        assert np.count_nonzero(~held[70:-70]) <= 14  # a piece cuts a signal short at its ends


def test_clipping_is_named_and_is_no_interference(link):
    samples, hear = link(2, 50)
    whole = hear(samples)
    assert not whole.reports("clipping") and not whole.status.clipped_frames
    parts = samples.view(np.float32)
    parts[:, 2:] = np.rint(np.clip(parts[:, 2:] * 2.5, -128, 127)) / 2.5
    outcome = hear(samples)
    (report,) = outcome.reports("clipping")
    assert report.message.startswith("antenna 1 clips")
    assert outcome.status.clipped_frames >= 5
    assert not outcome.reports("interference") + outcome.reports("overload")


@pytest.mark.parametrize("counts", [0.3, 1, 3, 12, 30, 100])
@pytest.mark.parametrize("kind", ["noise", "tone", "tone in noise"])
def test_what_stays_within_the_converter_does_not_clip(kind, counts):
    rng, watch = np.random.default_rng(3), ClipWatch(1, 2)
    noise, tone = gaussian(rng, 50_000, 1), np.exp(0.3123j * np.arange(50_000))[:, None]
    wave = {"noise": noise / 3, "tone": tone, "tone in noise": tone + 0.03 * noise}[kind]
    watch.observe(0, np.rint(counts * wave))
    assert watch.between(0, np.inf) == []


@pytest.mark.parametrize("seed", range(8))
def test_faults_anywhere_cost_only_the_messages_that_they_touch(link, seed):
    rng = np.random.default_rng(seed)
    samples, hear = link(int(rng.choice([1, 2, 4])), 18, seed, count=9)
    places = np.sort(rng.integers(0, len(samples), 3))
    bad, step, gap = rng.permutation(places)
    samples[bad : bad + rng.choice([1, 40]), : rng.choice([1, 9])] = rng.choice(
        [np.nan, np.inf, 3e38]
    )
    with np.errstate(over="ignore", invalid="ignore"):
        samples[step:] *= np.float32(rng.choice([1e-20, 0.01, 30, 1e20]))
    outcome = hear(samples[:gap], 700, samples[gap + 700 :])
    heard = [payload for frame in outcome.frames for payload in frame.result.payloads]
    assert len(heard) == len(set(heard)) and set(heard) <= set(sum(outcome.sent, []))
    for start, (payload,) in zip(outcome.starts, outcome.sent, strict=True):
        is_touched = any((places > start - 800) & (places < start + 2000 * SPS + 100))
        assert is_touched or payload in heard
